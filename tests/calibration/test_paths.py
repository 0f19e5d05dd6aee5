"""`paths` among antennas and switches that are not ideal. test_procedures.py runs it through the drivers."""

import nec
import numpy as np
import pytest

from mamove.calibration import CannotReveal
from mamove.calibration.paths import measure_paths
from mamove.calibration.systematic import Systematic
from support.arrays import InstantProbe, three

DIPOLES = {"coupling": "dipole"}


def probe_of(has_phase=True, frequency="5 GHz", **sim):
    return InstantProbe(has_phase, **three(sim=sim, frequency=frequency))


def assert_covered(found, world, sigmas):
    sim = world.sim
    for values, errors, truth in (
        (found.gain_db, found.gain_uncertainty_db, sim.path_gains),
        (found.phase_deg, found.phase_uncertainty_deg, np.degrees(sim.path_phases)),
        (found.offset_m, found.offset_uncertainty_m, sim.offsets),
    ):
        assert values is None or (np.abs(np.subtract(values, truth)) <= sigmas * np.array(errors)).all()


def assert_right(found, world):
    assert_covered(found, world, sigmas=4)
    assert max(found.gain_uncertainty_db) < 0.1
    assert max(found.offset_uncertainty_m) < 0.2e-3


@pytest.mark.parametrize("sim", [{}, DIPOLES | {"idle_ports": "short"}, DIPOLES | {"leakage": "-30 dB"}])
def test_cables_and_offsets_are_told_from_coupling_and_leakage(sim):
    probe = probe_of(**sim)
    found = measure_paths(probe)
    assert_right(found, probe.world)
    assert (found.interaction is None) == (not sim)
    if sim:
        assert found.interaction.leakage_db == pytest.approx(-30, abs=4) or "leakage" not in sim
        assert found.interaction.leakage_db < -45 or "leakage" in sim


def test_someone_walking_by_costs_a_few_readings():
    probe = probe_of(**DIPOLES, walks=["10 s"])
    assert_right(measure_paths(probe), probe.world)


@pytest.mark.skipif(not nec.PROGRAM, reason="nec2c is not installed")
def test_the_readings_of_a_field_solver_give_the_coupling_of_matched_dipoles():
    probe = probe_of()
    probe.world.antennas = nec.NecDipoles()
    found = measure_paths(probe)
    assert_right(found, probe.world)
    assert complex(*found.interaction.coupling[0]) == pytest.approx(1, abs=0.1)


@pytest.mark.skipif(not nec.PROGRAM, reason="nec2c is not installed")
@pytest.mark.parametrize("room", [{}, {"people": "-30 dB"}, {"walks": ["139 s"]}])  # the walk is at the last stops
def test_the_uncertainties_cover_antennas_that_the_model_does_not_describe(room):
    probe = probe_of(seed=4, **room)  # were the model's error taken for noise, a value would be four uncertainties out
    probe.world.antennas = nec.NecDipoles(post=0.25)
    found = measure_paths(probe)
    assert_covered(found, probe.world, sigmas=3)
    assert max(found.gain_uncertainty_db) < 0.6


@pytest.mark.parametrize("sim", [DIPOLES, {"snr": "12 dB"}, {"people": "-30 dB", "seed": 2}])
def test_dipoles_noise_and_people_are_not_taken_for_the_models_error(sim, monkeypatch):
    found = measure_paths(probe_of(**sim))
    monkeypatch.setattr(Systematic, "overcount", 1.0)
    plain = measure_paths(probe_of(**sim))
    assert found.offset_m == plain.offset_m
    # How much a room moves is known only roughly, so a little of it may pass for the model's error.
    assert found.gain_uncertainty_db == pytest.approx(plain.gain_uncertainty_db, rel=0.3 if "people" in sim else 1e-9)


def test_power_alone_shows_no_phase():
    probe = probe_of(has_phase=False)
    found = measure_paths(probe)
    assert found.phase_deg is None
    assert_right(found, probe.world)


@pytest.mark.parametrize("has_phase", [True, False])
def test_an_offset_of_over_a_quarter_wavelength_is_found_unless_the_field_repeats(has_phase):
    far = {"frequency": "28 GHz", "offsets": ["0 mm", "4 mm", "0 mm"]}
    probe = probe_of(has_phase, **far)
    assert_right(measure_paths(probe), probe.world)
    with pytest.raises(CannotReveal, match="field repeats"):
        measure_paths(probe_of(has_phase, **far, paths=2))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"paths": 1}, "too flat"),
        ({"path_gains": ["0 dB", "-60 dB", "0 dB"]}, "Antenna 2 shows no signal"),
        ({"people": "-10 dB"}, "keep still"),
        (DIPOLES | {"has_phase": False}, "They couple"),
    ],
)
def test_a_refusal_names_its_cause(changes, cause):
    with pytest.raises(CannotReveal, match=cause):
        measure_paths(probe_of(**changes))


def slipping(probe, after, size, antenna=1):
    """That antenna loses `size` metres, once, on leaving stop number `after`."""
    sizes = [size]

    def slip():
        if probe.stops > after and sizes:
            probe.lost[antenna] = sizes.pop()

    probe.on_stop = slip
    return probe


@pytest.mark.parametrize("may_home", [True, False])
def test_lost_steps_are_told_from_coupling(may_home):
    probe = slipping(probe_of(**DIPOLES), after=8, size=2e-3)
    if not may_home:
        probe.home_again = lambda: False
    with pytest.raises(CannotReveal, match="antenna 2 reads as if it stood elsewhere"):
        measure_paths(probe)


@pytest.mark.parametrize(("has_phase", "snr"), [(True, "17 dB"), (False, "20 dB")])
def test_a_slip_in_much_noise_is_refused(has_phase, snr):
    with pytest.raises(CannotReveal, match="antenna 2 reads as if it stood elsewhere"):
        measure_paths(slipping(probe_of(has_phase, snr=snr, seed=7), after=5, size=1e-3))


def test_a_slip_too_small_to_prove_widens_that_antennas_uncertainty():
    probe = slipping(probe_of(snr="20 dB", seed=7), after=5, size=0.3e-3)
    found = measure_paths(probe)
    assert_covered(found, probe.world, sigmas=3)
    _, slipped, other = found.offset_uncertainty_m
    assert slipped > 1.3 * other


def test_a_slip_so_large_that_the_fit_drops_its_readings_is_refused():
    with pytest.raises(CannotReveal, match="antenna 2 reads as if it stood elsewhere"):
        measure_paths(slipping(probe_of(), after=8, size=10e-3))
