import numpy as np
import pytest
from scipy.special import j0

from mamove import InputError, Traces
from mamove.model import Multipath
from mamove.optimizer import optimal
from mamove.optimizer.alignment import align
from mamove.optimizer.field import Waves, fit_field
from mamove.optimizer.interpolate import MOST_UNEXPLAINED, interpolate
from mamove.units import SPEED_OF_LIGHT

WAVELENGTH = 0.06
FINE = np.arange(0.0075, 0.36001, 0.0005)
SPARSE = np.append(np.linspace(0.0075, 0.36, 15), 0.171)


def readings(seed, positions, snr_db=30, wavelength=WAVELENGTH):
    rng = np.random.default_rng(seed)
    paths, noise = Multipath.draw(rng), 10 ** (-snr_db / 10)
    kicks = rng.normal(scale=np.sqrt(noise / 2), size=(2, len(positions)))
    return paths, paths.response(positions, wavelength) + kicks[0] + 1j * kicks[1], np.full(len(positions), noise)


def traces(positions, values):
    return Traces(positions, values[:, None, None], frequency=SPEED_OF_LIGHT / WAVELENGTH)


def test_the_kernel_on_a_line_is_the_bessel_function():
    design = Waves.over(FINE, WAVELENGTH, True).at(FINE)
    assert design @ design[0] == pytest.approx(j0(2 * np.pi * (FINE - FINE[0]) / WAVELENGTH), abs=1e-6)


def test_sixteen_readings_place_nearly_as_well_as_the_truth_and_the_uncertainty_is_honest():
    positions, losses, scores = SPARSE, [], []
    for seed in range(60):
        paths, values, variances = readings(seed, positions)
        field, truth = fit_field(positions, values, WAVELENGTH, variances), paths.response(FINE, WAVELENGTH)
        assert field.misfit < MOST_UNEXPLAINED
        true_gains = np.abs(truth) ** 2
        best, chosen = (optimal(FINE, gains, 8, 0.03) for gains in (true_gains, np.abs(field.at(FINE)) ** 2))
        losses.append(10 * np.log10(true_gains[best].sum() / true_gains[chosen].sum()))
        scores.append(np.mean(np.abs(field.at(FINE) - truth) ** 2 / field.variance(FINE)))
    assert np.mean(losses) < 0.01
    assert 0.8 < np.mean(scores) < 1.25


def test_a_field_with_finer_detail_than_waves_can_have_is_noticed():
    positions = SPARSE
    fits = [fit_field(positions, v, WAVELENGTH, s) for _, v, s in (readings(n, positions, 30, 0.02) for n in range(40))]
    assert np.mean([fit.misfit > MOST_UNEXPLAINED for fit in fits]) > 0.8


@pytest.mark.parametrize("snr_db", [15, 30])
def test_noise_is_estimated_from_the_fit(snr_db):
    _, values, variances = readings(1, FINE[::5], snr_db)
    assert fit_field(FINE[::5], values, WAVELENGTH).noise == pytest.approx(variances[0], rel=0.3)


def test_power_is_rebuilt_from_twice_the_density_without_inventing_phase():
    positions = np.linspace(0.0075, 0.36, 31)
    paths, values, _ = readings(2, positions, 40)
    channel = interpolate(traces(positions, np.abs(values) ** 2)).flatten()
    truth = np.abs(paths.response(channel.positions, WAVELENGTH)) ** 2
    assert channel.response is None
    assert np.abs(channel.gains - truth).max() < 0.05 * truth.max()


@pytest.mark.parametrize("wavelengths", [2.0, 2.6, 3.34, 4.0, 4.6])
def test_a_wave_that_runs_along_a_plane_of_any_size_is_rebuilt_as_well_as_stated(wavelengths):
    def square(count):
        side = np.linspace(0, wavelengths * WAVELENGTH, count)
        return np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)

    def wave(points):
        return np.exp(2j * np.pi * points[:, 0] / WAVELENGTH)

    stops, between = square(int(wavelengths / 0.42) + 2), square(31)
    field = fit_field(stops, wave(stops), WAVELENGTH, np.full(len(stops), 5e-4))
    assert np.mean(np.abs(field.at(between) - wave(between)) ** 2) < 4 * field.variance(between).mean()


def test_a_plane_is_rebuilt():
    axis = np.linspace(0, 0.18, 10)
    positions = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    paths, values, _ = readings(3, positions, 40)
    channel = interpolate(traces(positions, values)).flatten()
    truth = paths.response(channel.positions, WAVELENGTH)
    assert len(truth) > 1000
    assert np.mean(np.abs(channel.response - truth) ** 2) < 0.005 * np.mean(np.abs(truth) ** 2)


def test_nothing_is_invented_across_a_wide_gap():
    positions = np.concatenate([np.linspace(0, 0.1, 12), np.linspace(0.5, 0.6, 12)])
    channel = interpolate(traces(positions, readings(4, positions)[1])).flatten()
    assert np.isnan(channel.gains[np.abs(channel.positions - 0.3) < 0.08]).all()
    assert np.isfinite(channel.gains[channel.positions < 0.1]).all()
    assert any("unknown" in note for note in channel.notes)


def test_rebuilding_needs_a_frequency():
    with pytest.raises(InputError, match="--frequency"):
        interpolate(Traces(FINE, np.ones((len(FINE), 1, 1))))


def test_a_shift_and_a_gain_between_two_groups_are_told_apart():
    positions, second = np.tile(FINE[::15], 2), np.repeat([0.0, 1.0], len(FINE[::15]))
    _, values, variances = readings(5, positions + 0.7e-3 * second, 40)
    fit = align(
        positions, values * np.exp(second * (0.1 + 0.3j)), WAVELENGTH, variances, second[:, None], second[:, None]
    )
    assert fit.shifts[0] == pytest.approx(0.7e-3, abs=min(4 * fit.shift_errors[0], 1e-4))
    assert fit.gains[0] == pytest.approx(0.1 + 0.3j, abs=0.01)


def test_too_few_readings_of_a_level_channel_raise_no_peaks_without_a_warning():
    positions = np.array([0, 21, 66, 81, 84, 93, 117, 123, 171, 192]) / 1000
    channel = interpolate(traces(positions, np.exp(0.05j * np.arange(10) ** 2))).flatten()
    assert any("in doubt" in note for note in channel.notes)
    assert np.nanmax(channel.gains - 3 * channel.gain_errors) < 1
