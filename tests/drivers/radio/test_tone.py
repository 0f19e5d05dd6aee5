import numpy as np
import pytest

from mamove.drivers.instrument.tone import Tracker, excursion, waveform

RATE, COUNT, OFFSET, SEARCH = 500e3, 5000, 110e3, 80e3
TIMES = np.arange(COUNT) / RATE


def tone(amplitude, error=0.0):
    return amplitude * np.exp(2j * np.pi * (OFFSET + error) * TIMES)[None]


def noise(rng):
    """Leaves a variance of 1 in a reading."""
    return rng.normal(scale=np.sqrt(COUNT / 2), size=(1, 2 * COUNT)).view(complex)


def locked(rng, error=7330.0):
    tracker = Tracker(RATE, OFFSET, SEARCH)
    assert tracker.measure(tone(100, error) + noise(rng), 0.0).seen
    return tracker


@pytest.mark.parametrize("error", [0, 25, 50, 100, 5e3, -79_975, 79_950])
def test_frequency_error_costs_nothing(error):
    tracker = Tracker(RATE, OFFSET, SEARCH)
    estimate = tracker.measure(tone(0.01, error), 0.0)
    assert estimate.powers[0] == pytest.approx(1e-4, rel=1e-3)
    assert abs(estimate.amplitudes[0]) == pytest.approx(0.01, rel=1e-3)
    assert tracker.frequency == pytest.approx(OFFSET + error, abs=0.1)


def test_dc_and_the_mirror_image_are_not_the_tone():
    samples = tone(1e-4, 333) + 0.5 + np.conj(tone(1e-3, 333))
    assert Tracker(RATE, OFFSET, SEARCH).measure(samples, 0.0).powers[0] == pytest.approx(1e-8, rel=0.02)


@pytest.mark.parametrize(("power", "most"), [(0, 0.4), (4, 4.5), (10, 11), (25, 26.5), (100, 103)])
def test_a_fade_is_not_filled_in_by_noise(power, most):
    rng = np.random.default_rng(power)
    tracker = locked(rng)
    captures = [tone(np.sqrt(power), 7330) + noise(rng) for _ in range(200)]
    mean = np.mean([tracker.measure(each, 0.01 * n).powers[0] for n, each in enumerate(captures)])
    assert 0.9 * power - 0.4 < mean < most
    if power == 0:
        peak_search = np.mean([(np.abs(np.fft.fft(each) / COUNT) ** 2).max() for each in captures])
        assert peak_search > 8


def test_noise_alone_is_never_a_tone_and_has_no_power_on_average():
    rng = np.random.default_rng(1)
    estimates = [Tracker(RATE, OFFSET, SEARCH).measure(noise(rng), 0.0) for _ in range(200)]
    assert not any(estimate.seen for estimate in estimates)
    assert abs(np.mean([estimate.powers[0] for estimate in estimates])) < 0.4
    assert np.mean([estimate.noise[0] for estimate in estimates]) == pytest.approx(1, rel=0.02)


def test_a_spur_does_not_stand_in_for_a_faded_tone():
    rng = np.random.default_rng(2)
    tracker = locked(rng)
    assert tracker.measure(tone(10, 50e3) + noise(rng), 1.0).powers[0] < 10
    assert tracker.frequency == pytest.approx(OFFSET + 7330, abs=5)


def test_a_lock_on_a_spur_ends_when_the_tone_appears():
    rng = np.random.default_rng(3)
    tracker = Tracker(RATE, OFFSET, SEARCH)
    tracker.measure(tone(10, 50e3) + noise(rng), 0.0)
    assert tracker.measure(tone(10, 50e3) + tone(100, -9e3) + noise(rng), 1.0).powers[0] == pytest.approx(1e4, rel=0.1)


def test_a_weak_tone_is_followed_as_it_drifts():
    rng = np.random.default_rng(4)
    tracker = locked(rng)
    for second in range(1, 11):
        assert tracker.measure(tone(10, 7330 + 400 * second) + noise(rng), second).powers[0] > 50


def test_wander_within_a_long_reading_costs_little():
    times = np.arange(50_000) / RATE
    samples = np.exp(2j * np.pi * (OFFSET + 200 * times) * times)[None]
    estimate = Tracker(RATE, OFFSET, SEARCH).measure(samples, 0.0)
    assert abs(estimate.amplitudes[0]) ** 2 < 0.7
    assert estimate.powers[0] == pytest.approx(1, abs=0.01)


def test_the_waveform_repeats_without_a_seam():
    samples, frequency = waveform(-300_033, 1_999_999)
    assert frequency == pytest.approx(-300_033, abs=50)
    assert np.roll(samples, -1) / samples == pytest.approx(np.exp(2j * np.pi * frequency / 1_999_999))


def test_i_and_q_clip_apart():
    assert excursion(np.array([[0.8 + 0.8j, 0.1], [0.1, -1j]])).tolist() == [0.8, 1.0]
