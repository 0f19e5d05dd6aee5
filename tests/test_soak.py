"""A few jobs of the soak, and that its judge notices each fault that is planted in mamove."""

import sys
from unittest import mock

import pytest
import soak
from jobs import variant
from soak_jobs import Job

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="some faults cannot be acted out on Windows")


@pytest.mark.parametrize("seed", [0, 1, 5, 6, 9, 12, 16, 21])
def test_a_job_of_the_soak(seed):
    outcome = soak.run_job(seed)
    assert outcome.violations == []
    assert outcome.readings > 20


@pytest.mark.parametrize(
    ("planted", "violation"),
    list(zip(soak.PLANTED, ["wrong positions", "wrong map", "lost reading", "wrong gain"], strict=True)),
)
def test_the_soak_fails_on_a_planted_fault(planted, violation):
    slips = [{"kind": "slip", "distance": "5 mm", "share": 0.55, "later": 0.0}] * (violation == "wrong map")
    job = Job(variant("sim", rail={"start": "180 mm"}, scan={"points": 25}), antennas=3, faults=slips)
    with mock.patch.object(*soak.PLANTED[planted]):
        assert any(text.startswith(violation) for text in soak.run_job(0, job).violations)
