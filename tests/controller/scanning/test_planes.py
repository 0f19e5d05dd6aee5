"""The quick scans of a plane."""

import pytest
from jobs import map_error_db, read_directly

from mamove.controller import estimate_scan, load_run, place, resume, scan
from support.rigs import on_bench, strike, when_past

SMALL = {"rail": {"start": "90 mm", "y_start": "90 mm"}, "scan": {"points": 13}}


@pytest.fixture
def plane(request):
    with on_bench("sim-plane", sim=getattr(request, "param", {}), **SMALL) as (rig, bench):
        read_directly(rig, bench.world)
        yield rig, bench


@pytest.mark.parametrize("strategy", ["sparse", "fly"])
def test_a_quick_scan_maps_a_plane_in_the_time_that_it_estimated(plane, strategy):
    rig, bench = plane
    estimate, grid = estimate_scan(rig, strategy=strategy), estimate_scan(rig)
    run = scan(rig, strategy=strategy)
    assert run.strategy == strategy
    assert run.rig_time_s == pytest.approx(estimate.rig_time_s, rel=0.1)
    assert run.rig_time_s < grid.rig_time_s / 3
    assert map_error_db(run, bench.world) < 0.3
    assert place(rig, run, 4).trusted


@pytest.mark.parametrize("strategy", ["sparse", "fly"])
def test_a_quick_scan_of_a_plane_resumes_and_mends_a_slip_across_its_rows(plane, strategy):
    rig, bench = plane

    def stop():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        scan(rig, strategy=strategy, progress=when_past(0.3, stop))
    run = resume(rig, load_run(), progress=when_past(0.6, lambda: strike(bench, kind="slip", antenna=2)))
    assert (run.trusted, run.strategy) == (True, strategy)
    assert any("Steps were lost" in warning for warning in run.warnings)
    assert map_error_db(run, bench.world) < 0.3


@pytest.mark.parametrize("plane", [{"roughness": "-6 dB"}], indirect=True)
@pytest.mark.parametrize("strategy", ["sparse", "fly"])
def test_a_plane_that_waves_do_not_explain_falls_back_to_its_grid(plane, strategy):
    run = scan(plane[0], strategy=strategy)
    assert (run.strategy, run.points, run.trusted) == ("grid", 13 * 13, True)


def test_a_plane_too_large_to_rebuild_is_scanned_by_grid():
    with on_bench("sim-plane", frequency="60 GHz") as (rig, _):
        estimate = estimate_scan(rig, strategy="auto")
    assert estimate.strategy == "grid"
    assert "too many wavelengths" in estimate.reason
