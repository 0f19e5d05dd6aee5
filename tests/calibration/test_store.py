import json
from pathlib import Path

import pytest

from mamove import InputError
from mamove.calibration import Backlash, Noise, Settle, store
from mamove.controller import open_rig, scan
from support.rigs import write_rig

FILE = Path("rig.calibration/backlash-5GHz.json")


@pytest.fixture(autouse=True)
def _calibrated(_scratch_folder):
    with open_rig(write_rig()) as rig:
        for result in (
            Backlash(backlash_m=[3e-4], uncertainty_m=[1e-5]),
            Settle(wait_s=0.4, uncertainty_s=0.01, ringing_m=[1e-3]),
            Noise(floor_db=-80, uncertainty_db=0.2, snr_db=25, repeatability_db=0.02, averages=3),
        ):
            store.save(rig.config, result, rig.devices.identities, rig.simulated)


def edit(**changes):
    FILE.write_text(json.dumps(json.loads(FILE.read_text()) | changes))


def test_later_runs_apply_and_record_what_was_saved():
    with open_rig() as rig:
        run = scan(rig, points=4)
        assert (rig.geometry.axes[0].backlash, rig.motion.settle) == (3e-4, 0.4)
    assert set(run.history.taken.values()) == {3}
    assert run.manifest["calibration"]["settle"]["result"]["wait_s"] == 0.4


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"frequency": "5.05 GHz"}, "measured at 5 GHz, not 5.05 GHz"),
        ({"antennas": [{"stage": "main", "axis": "Y", "origin": "-371 mm"}]}, "another rig"),
        ({"sim": {"instrument": {"model": "ena"}}}, "another rig"),
    ],
)
def test_a_result_from_another_rig_or_frequency_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause), open_rig(write_rig(**changes)):
        pass
    with open_rig(calibrated=False) as rig:
        assert not rig.calibration.records


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format": 2}, "newer"),
        ({"simulated": False}, "real rig"),
        ({"result": {}}, "damaged"),
        ({"result": {"backlash_m": [-1.0], "uncertainty_m": [0.0]}}, "damaged"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(changes, cause):
    edit(**changes)
    with pytest.raises(InputError, match=cause), open_rig():
        pass


def test_an_old_result_is_flagged_in_the_run():
    edit(date="2020-01-01T00:00:00Z")
    with open_rig() as rig:
        assert "days old" in scan(rig, points=4).warnings[0]
