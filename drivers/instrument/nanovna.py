"""The NanoVNA V2 and the LiteVNA. They keep no sweep for a computer, so the rig file gives one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mamove.clock import Clock
from mamove.config.instrument import InstrumentConfig
from mamove.drivers.instrument.nanovna_session import Point, Session, Sweep, Versions
from mamove.drivers.protocols import InstrumentInfo, Reading
from mamove.drivers.retry import retry
from mamove.errors import HardwareError, InputError, LinkError, suggest
from mamove.units import hertz

T = TypeVar("T")

_LOWEST = 50e3
_MOST_SWEEPS = 4
"""To wait for one that comes whole."""


@dataclass(frozen=True)
class _Model:
    name: str
    rated: float
    highest: float
    """Its firmware goes this far."""


_V2 = _Model("NanoVNA V2", 3e9, 4.4e9)
_PLUS4 = _Model("NanoVNA V2 Plus4", 4.4e9, 4.4e9)
_LITEVNA = _Model("LiteVNA", 6.3e9, 6.3e9)
_MODELS = {"v2": _V2, "plus4": _PLUS4, "litevna": _LITEVNA}


def create(config: InstrumentConfig, clock: Clock) -> "NanoVna":
    return NanoVna(config, clock)


class NanoVna:
    """Every sweep starts with a lead-in point below the first one wanted, which is thrown away.

    That point may have been begun before it was asked for, and old firmware misreads S21 at the start of a sweep.
    """

    def __init__(self, config: InstrumentConfig, clock: Clock) -> None:
        self._config, self._clock = config, clock
        if config.dialect and config.dialect.lower() not in _MODELS:
            advice = suggest(config.dialect, _MODELS)
            raise InputError(f'instrument.dialect: this driver has no dialect "{config.dialect}". {advice}')
        self._session = Session(config.port, config.timeout, clock)
        self._name = self._session.name
        self._versions: Versions | None = None
        self._sweep: Sweep | None = None
        self._is_borrowed = False
        """The unit has left its own sweep for ours, and its screen is locked."""

    def connect(self, frequency: float, parameters: Sequence[str]) -> InstrumentInfo:
        self._check_parameters(parameters)
        self._sweep = None
        self._session.close()
        versions = self._retry(self._open)
        model, sweep = self._model(versions), self._plan(frequency)
        frequencies = np.array(sorted(set(sweep.frequencies[1:])), dtype=float)
        if sweep.start < _LOWEST or frequencies[-1] > model.highest:
            raise InputError(
                f"{self._name} is a {model.name}, which reaches from {hertz(_LOWEST)} to {hertz(model.highest)}, not "
                f"{hertz(sweep.start if sweep.start < _LOWEST else frequencies[-1])}. Change frequency or "
                f"instrument.span. If it is another model, name that as instrument.dialect: {', '.join(_MODELS)}."
            )
        warnings = []
        if frequencies[-1] > model.rated:
            warnings.append(
                f"{self._name} is a {model.name}, which is rated up to {hertz(model.rated)}. "
                "Expect more noise and leakage above that, or lower frequency."
            )
        self._sweep = sweep
        begun = self._clock.now()
        self.read(parameters)
        return InstrumentInfo(
            identity=f"{model.name}, hardware {versions.hardware}, firmware {versions.major}.{versions.minor}",
            frequencies=frequencies,
            has_phase=True,
            reading_time=self._clock.now() - begun,
            settings={"points": sweep.points - 1, "step_hz": sweep.step, "correction": False},
            warnings=tuple(warnings),
        )

    def read(self, parameters: Sequence[str]) -> Reading:
        if (sweep := self._sweep) is None:
            raise LinkError(f"{self._name} is not connected.")
        self._check_parameters(parameters)
        lead_in, *points = self._retry(lambda: self._measure(sweep))
        values = np.array([[point.values[name.upper()] for point in points] for name in parameters])
        return Reading(values if sweep.step else values.mean(axis=1, keepdims=True), lead_in.time, points[-1].time)

    def close(self) -> None:
        self._sweep = None
        try:
            if self._is_borrowed:
                self._retry(self._hand_back)
                self._is_borrowed = False
        except LinkError as error:
            raise HardwareError(f"{error} So its screen may stay locked: switch it off and on.") from None
        finally:
            self._versions = None
            self._session.close()

    def _retry(self, action: Callable[[], T]) -> T:
        return retry(action, self._session.close, self._clock, LinkError)

    def _open(self) -> Versions:
        if not self._session.is_open:
            versions = self._session.open()
            if self._versions not in (None, versions):
                raise HardwareError(f"{self._name} is no longer the same unit. Check instrument.port.")
            self._versions = versions
        assert self._versions
        return self._versions

    def _hand_back(self) -> None:
        self._open()
        self._session.hand_back()

    def _model(self, versions: Versions) -> _Model:
        if self._config.dialect:
            return _MODELS[self._config.dialect.lower()]
        if versions.hardware >= 4:
            return _PLUS4
        # A LiteVNA passes for the V2's second board, whose own firmware stayed at version 1.
        return _LITEVNA if versions.hardware == 2 and versions.major >= 2 else _V2

    def _plan(self, frequency: float) -> Sweep:
        """In whole hertz, with the rig's frequency in the middle."""
        points = self._config.points
        step = round(self._config.span / (points - 1)) if self._config.span else 0
        return Sweep(start=round(frequency) - step * (points // 2 + 1), step=step, points=points + 1)

    def _measure(self, sweep: Sweep) -> list[Point]:
        """One unbroken sweep. The unit sweeps on by itself, and drops points if its queue is not emptied in time."""
        self._open()
        self._is_borrowed = True
        self._session.begin(sweep)
        kept: list[Point] = []
        fetched = 0
        while len(kept) < sweep.points:
            if fetched > _MOST_SWEEPS * sweep.points:
                raise LinkError(
                    f"{self._name} gave no whole sweep in {_MOST_SWEEPS} tries. Close other programs that keep this "
                    "computer busy, or lower instrument.points."
                )
            for point in self._session.fetch(sweep.points - len(kept)):
                fetched += 1
                if point.index != len(kept):
                    kept = []
                if point.index == len(kept):
                    kept.append(point)
        return kept

    def _check_parameters(self, parameters: Sequence[str]) -> None:
        if not parameters or not {name.upper() for name in parameters} <= {"S11", "S21"}:
            raise InputError(
                f"{self._name} measures only S21 and S11, not {', '.join(parameters)[:60]}. Change parameter in the "
                "rig file, and tell antennas apart with a [switch]."
            )
