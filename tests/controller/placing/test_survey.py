"""The statistics of placing, on made-up looks whose truth is known."""

import numpy as np
import pytest

from mamove.controller.placing.survey import Survey
from mamove.controller.placing.tour import CHOSEN, Call
from mamove.controller.placing.uncertainty import Variants
from mamove.controller.placing.visitor import Look
from mamove.controller.runs.plan import Stop
from mamove.optimizer.objectives import GAIN

CALL = Call(CHOSEN, Stop((0.0,) * 6, tuple(range(6))))
TRUTH = np.array([1.2, 1.0j, -1.5, 0.8 - 0.8j, 1.1, -0.9j])
TRUE_DB = 10 * np.log10(np.sum(abs(TRUTH) ** 2))


def normal(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def survey_of(rng, fields, *, noise=0.03, phase=True):
    """One pass for each row of `fields`, with eight readings an antenna."""
    readings = np.array(fields)[..., None] + noise * normal(rng, len(fields), len(TRUTH), 8)
    readings = readings if phase else abs(readings) ** 2 - noise**2

    def look(values):
        return Look((0.0,), values.mean().reshape(1, 1), values.var(ddof=1).reshape(1, 1), [None] * len(values))

    return Survey([CALL], [{CALL: [look(values) for values in each]} for each in readings])


def share_covered(variants):
    gains = [each.of(GAIN.values) for each in variants]
    return np.mean([abs(gain.value - TRUE_DB) < 2 * gain.uncertainty for gain in gains])


@pytest.mark.parametrize("phase", [True, False])
def test_two_sigma_cover_the_gain_even_where_the_room_moves_all_antennas_together(phase):
    rng = np.random.default_rng(11)
    rooms = [TRUTH * (1 + 0.07 * normal(rng, 5, 1)) + 0.05 * normal(rng, 5, 6) for _ in range(300)]
    assert 0.91 < share_covered(Variants.from_passes(survey_of(rng, r, phase=phase), 0.0) for r in rooms) < 0.98


@pytest.mark.parametrize("phase", [True, False])
def test_two_sigma_cover_the_gain_in_a_still_room_at_10_db(phase):
    rng = np.random.default_rng(2)
    surveys = (survey_of(rng, [TRUTH], noise=0.32, phase=phase) for _ in range(300))
    assert 0.91 < share_covered(Variants.from_noise(s, np.zeros((1, 1)), 0.0) for s in surveys) < 0.98


def test_the_error_of_a_floor_adds_up_over_the_antennas():
    survey = survey_of(np.random.default_rng(3), [TRUTH], noise=1e-4, phase=False)
    gain = Variants.from_noise(survey, np.zeros((1, 1)), floor_error=0.01).of(GAIN.values)
    assert gain.uncertainty == pytest.approx(10 * np.log10(1 + 6 * 0.01 / np.sum(abs(TRUTH) ** 2)), rel=0.01)


@pytest.mark.parametrize("phase", [True, False])
def test_movement_is_told_from_noise_and_from_a_drifting_phase(phase):
    rng = np.random.default_rng(4)
    drifting = [survey_of(rng, [TRUTH, TRUTH * np.exp(0.5j)], phase=phase) for _ in range(200)]
    moving = [survey_of(rng, TRUTH + 0.1 * normal(rng, 2, 6), phase=phase) for _ in range(200)]
    assert sum(survey.shows_movement for survey in drifting) <= 2
    assert sum(survey.shows_movement for survey in moving) >= 196
    assert np.mean([survey.movement for survey in moving]) == pytest.approx(0.01, rel=0.15)


def test_a_spoilt_look_is_left_out_of_the_mean():
    shadowed = TRUTH * [1, 1, 0.5, 1, 1, 1]
    survey = survey_of(np.random.default_rng(5), [TRUTH, shadowed, TRUTH])
    assert np.argwhere(survey.spoilt).tolist() == [[1, 2]]
    assert abs(survey.mean.ravel()) == pytest.approx(abs(TRUTH), abs=0.03)
    assert not survey.shows_movement


def test_a_lasting_change_spoils_the_last_pass_until_it_has_outlasted_the_old_channel():
    rng, moved = np.random.default_rng(6), TRUTH[::-1]
    assert survey_of(rng, [TRUTH] * 4 + [moved] * 2).spoilt[-1].any()
    assert abs(survey_of(rng, [TRUTH] * 2 + [moved] * 4).mean.ravel()) == pytest.approx(abs(moved), abs=0.03)
