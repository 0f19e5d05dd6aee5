"""Placing: solve, drive there, and measure again."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mamove.calibration import Noise
from mamove.calibration.store import Calibration
from mamove.channel import Traces
from mamove.config import RigConfig
from mamove.controller.hardware.rig import Rig
from mamove.controller.placing.placement import Measurement, Placement, VerificationFailed
from mamove.controller.placing.verdict import judge
from mamove.controller.runs.folder import PLACEMENTS
from mamove.controller.runs.history import History, Record, noise_of
from mamove.controller.runs.plan import Stop
from mamove.controller.runs.recorder import Recorder
from mamove.controller.runs.run import Run
from mamove.errors import HardwareError, InputError
from mamove.optimizer import Layout, solve
from mamove.storage import timestamp


def predict(
    run: Run,
    config: RigConfig,
    antennas: int | None = None,
    *,
    method: str = "optimal",
    min_spacing: float | None = None,
    frequency: float | None = None,
    band: tuple[float, float] | None = None,
    weights: Sequence[float] | None = None,
    interpolate: bool | None = None,
    time_limit: float = 30.0,
) -> Placement:
    """The placement that `place` would drive to."""
    count = antennas_to_place(config, antennas)
    channel = run.channel(frequency, band=band, weights=weights, interpolate=interpolate)
    spacing = config.rail.min_spacing if min_spacing is None else min_spacing
    solution = solve(channel, count, spacing, method=method, time_limit=time_limit)
    warnings = [note.removeprefix("Warning: ") for note in channel.notes if note.startswith("Warning: ")]
    return Placement(
        solution, channel, len(config.antennas) == 1, run.simulated, warnings=tuple(warnings), trusted=run.trusted
    )


def antennas_to_place(config: RigConfig, antennas: int | None) -> int:
    carriages = len(config.antennas)
    count = config.place.antennas if antennas is None else antennas
    if count is None and carriages == 1:
        raise InputError("How many antennas? Give -n, or set antennas under [place] in the rig file.")
    return carriages if count is None else count


def place(
    rig: Rig,
    run: Run,
    antennas: int | None = None,
    *,
    method: str = "optimal",
    compare: bool = False,
    label: str = "",
    min_spacing: float | None = None,
    frequency: float | None = None,
    band: tuple[float, float] | None = None,
    weights: Sequence[float] | None = None,
    interpolate: bool | None = None,
    time_limit: float = 30.0,
) -> Placement:
    """Solve on a run, move there and measure. Raises `VerificationFailed` if the gain falls well short.

    With `compare`, the two baselines are measured as well, between two measurements of the chosen layout.
    `label` is kept with the placement.
    """
    run.check_rig(rig)
    # The map's positions mean what they meant during the scan, so its paths stay in force.
    paths = {name: record for name, record in run.calibration.records.items() if name == "paths"}
    with run.locked(), rig.using(Calibration({**rig.calibration.without("paths").records, **paths})):
        placement = predict(
            run,
            rig.config,
            antennas,
            method=method,
            min_spacing=min_spacing,
            frequency=frequency,
            band=band,
            weights=weights,
            interpolate=interpolate,
            time_limit=time_limit,
        )
        solution = placement.solution
        baselines = {name: layout for name, layout in solution.baselines.items() if layout and compare}
        for layout in (solution, *baselines.values()):
            for stop in _stops(rig, layout):
                rig.geometry.check(stop.layout)
        rig.ask_to_move()
        history = History.load(run.path / PLACEMENTS)
        with (
            rig.clock.interrupting("when safe"),
            contextlib.closing(Recorder(rig, run.path / PLACEMENTS, history)) as recorder,
        ):
            try:
                recorder.start(run.manifest["created"])
                visitor = _Visitor(recorder, run, frequency, band, weights)
                placement = judge(rig, visitor.measure_all(placement, baselines))
                spacing = rig.config.rail.min_spacing if min_spacing is None else min_spacing
                request = {"label": label, "frequency_hz": frequency, "band_hz": band, "receiver_weights": weights}
                request |= {"interpolate": interpolate, "min_spacing_m": spacing}
                calibration = rig.calibration.as_json()
                recorder.event("placement", date=timestamp(), **request, **placement.as_json(), calibration=calibration)
            except BaseException as error:
                with contextlib.suppress(HardwareError):
                    recorder.event("stopped", reason=str(error) or type(error).__name__)
                raise
    if placement.failures:
        raise VerificationFailed(placement)
    return placement


def _stops(rig: Rig, layout: Layout) -> list[Stop]:
    """One stop for an array; one for each position of a virtual array."""
    if layout.carriages is None:
        return [Stop(tuple(np.atleast_1d(position).tolist()), (0,)) for position in layout.positions]
    wanted = dict(zip(layout.carriages, layout.positions.tolist(), strict=True))
    near = rig.position or [low for low, _ in rig.geometry.reach]
    return [Stop(rig.geometry.complete(wanted, near), layout.carriages)]


class _Visitor:
    """Drives to layouts and reads them as the map was read."""

    def __init__(
        self,
        recorder: Recorder,
        run: Run,
        frequency: float | None,
        band: tuple[float, float] | None,
        weights: Sequence[float] | None,
    ) -> None:
        self._recorder, self._rig, self._run = recorder, recorder.rig, run
        self._frequency, self._band, self._weights = frequency, band, weights
        quick = self._rig.meter.info.reading_time < 0.1
        self._count = max(self._rig.averages, 8 if quick else 4)

    def measure_all(self, placement: Placement, baselines: dict[str, Layout]) -> Placement:
        solution, rig = placement.solution, self._rig
        measured = self._measure(solution)
        compared = {name: self._measure(layout) for name, layout in baselines.items()}
        if compared:
            # The mean of before and after stands at the same time as the baselines, so drift favours neither.
            again = self._measure(solution)
            errors = np.hypot(measured.errors, again.errors) / 2
            change = (again.gains.sum() - measured.gains.sum()) / 2 / np.sqrt(3 * len(errors))
            measured = replace(again, gains=(measured.gains + again.gains) / 2, errors=np.hypot(errors, change))
        if placement.virtual:
            strongest = _stops(rig, solution)[int(np.argmax(measured.gains))]
            rig.persist(lambda: rig.motion.move(strongest.layout), on_fault=self._on_fault)
        return replace(placement, measured=measured, compared=compared)

    def _measure(self, layout: Layout) -> Measurement:
        rig, recorder = self._rig, self._recorder
        done: dict[int, list[Record]] = {}

        def visit() -> None:
            stops = _stops(rig, layout)
            # Phases from before and after a reconnection cannot be combined into weights.
            if any(records[0].epoch != recorder.history.epoch for records in done.values()):
                done.clear()
            for index, stop in enumerate(stops):
                if index not in done:
                    recorder.go(stop, self._run.history.plan)
                    done[index] = recorder.read(layout.method, stop.antennas, self._count)

        rig.persist(visit, lambda: len(done), self._on_fault)
        records = [record for index in sorted(done) for record in done[index]]
        keys = dict.fromkeys((record.visit, record.antenna) for record in records)
        groups = [[record for record in records if (record.visit, record.antenna) == key] for key in keys]
        return self._summarise(sorted(groups, key=lambda group: group[0].antenna))

    def _summarise(self, groups: list[list[Record]]) -> Measurement:
        manifest = self._run.manifest
        means = np.array([np.mean([record.values for record in group], axis=0) for group in groups])
        noise = noise_of(groups)
        assert noise is not None
        variances = noise / self._count if np.iscomplexobj(means) else 4 * noise * (means + noise) / self._count
        reached = np.array([group[0].position for group in groups])
        traces = Traces(
            reached[:, 0] if reached.shape[1] == 1 else reached,
            means,
            self._run.frequencies,
            tuple(manifest["receivers"]),
            manifest["frequency_hz"],
            variances=variances,
        )
        channel = traces.channel(self._frequency, band=self._band, weights=self._weights)
        assert channel.gain_errors is not None
        repeats = self._rig.calibration.get(Noise)
        arrival = channel.gains * (10 ** (repeats.repeatability_db / 10) - 1) if repeats else 0.0
        return Measurement(channel.positions, channel.gains, np.hypot(channel.gain_errors, arrival), channel.response)

    def _on_fault(self, error: HardwareError, reconnected: bool) -> None:
        if reconnected:
            self._recorder.event("reconnect")
        self._recorder.warn(f"Recovered from a fault. {error}")
