"""An open rig: its devices, its calibration, and what it does when they fail."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

from mamove.calibration import Noise, Settle, store
from mamove.calibration.store import Calibration
from mamove.config import RigConfig, load_rig
from mamove.config.load import RigSource
from mamove.controller.hardware import zero
from mamove.controller.hardware.clearance import Errors
from mamove.controller.hardware.devices import Devices
from mamove.controller.hardware.geometry import Geometry, Positions
from mamove.controller.hardware.homing import homing_calls, side_effects
from mamove.controller.hardware.homing_time import homed_position, homing_time
from mamove.controller.hardware.locks import hold_devices
from mamove.controller.hardware.tracing import NotHomed, trace_of_a_rig
from mamove.drivers.sim.bench import Bench
from mamove.errors import HardwareError, HomingFailed, InputError, LinkError, MamoveError, PositionLost
from mamove.units import mm

log = logging.getLogger("mamove")

T = TypeVar("T")
Confirm = Callable[[str], bool]

_DEFAULT_SETTLE = 0.15
_OFF_RAIL = 0.01
_MOST_FAULTS = 5
_MOST_LOSSES = 3
"""In a row, with no new reading between them. A carriage that keeps hitting something must not keep trying."""


class Rig:
    """Get one from `open_rig`. Public: `config`, `simulated`, `position`, `home`, `move` and `declare`."""

    def __init__(self, config: RigConfig, devices: Devices, confirm: Confirm | None, measuring: bool) -> None:
        self.config, self.devices = config, devices
        self.clock, self.motion, self.meter = devices.clock, devices.motion, devices.meter
        self.simulated = devices.simulated
        self._confirm, self._measuring = confirm, measuring
        policies = {stage.homing for stage in config.stages.values()}
        self.zeroed_by_user, self.homes_freely = "never" in policies, policies == {"auto"}
        self._permitted = False
        self._left_at = zero.recall(config) if self.zeroed_by_user else None
        self.motion.before_first_move = partial(zero.forget, config)
        self._measured = Errors()
        """The latest that is known of the rig's errors, whether or not they are being corrected."""
        self.use(Calibration())

    @property
    def position(self) -> Positions | None:
        """In metres on the rail: one for each carriage, or x and y on a plane. None until it is known."""
        return self.motion.position if self.motion.known else None

    @property
    def geometry(self) -> Geometry:
        return self.motion.geometry

    def home(self) -> None:
        if self.zeroed_by_user:
            raise InputError('This rig has homing = "never". Say where the carriages stand: `mamove home --at 0mm`.')
        with self.clock.interrupting("when safe"):
            self.motion.home()

    def move(self, positions: Sequence[float]) -> Positions:
        """Go to these positions, homing first if need be, and return the position read back."""
        layout = self._whole(positions)
        self.geometry.check(layout)
        for doubt in self.geometry.doubts(layout):
            log.warning("%s", doubt)
        self.ask_to_move()
        with self.clock.interrupting("when safe"):
            return self.persist(lambda: self.motion.move(layout))

    def move_one(self, axis: int, position: float) -> Positions:
        """Move one carriage. Its neighbours make way if they must."""
        low, high = self.geometry.reach[axis]
        if not low <= position <= high:
            raise InputError(
                f"Antenna {axis + 1} cannot go to {mm(position)}: it can stand from {mm(low)} to {mm(high)}."
                + self.geometry.way_to_more_reach()
            )
        self.ask_to_move()
        with self.clock.interrupting("when safe"):
            return self.persist(
                lambda: self.motion.move(self.geometry.complete({axis: position}, self.motion.position))
            )

    def declare(self, positions: Sequence[float]) -> None:
        """For a rig without home switches: say where the carriages stand."""
        if not self.zeroed_by_user:
            raise InputError('--at is for rigs with homing = "never". This one finds its position by homing.')
        layout = self._whole(positions)
        width = self.config.rail.carriage_width or 0.0
        if self.geometry.shared and any(layout[n + 1] - layout[n] < width for n in range(len(layout) - 1)):
            raise InputError(f"Carriages stand in order and at least {mm(width)} apart, so those positions are wrong.")
        for axis, wiring, x, (start, stop) in zip(
            self.geometry.axes, self.config.axes, layout, self.geometry.spans, strict=True
        ):
            low, high = wiring.travel or (start - _OFF_RAIL, stop + _OFF_RAIL)
            if not low <= x <= high:
                raise InputError(
                    f"{axis.title} cannot be at {mm(x)}, outside {mm(low)} to {mm(high)}. "
                    "If it really is, say how far it can go with `travel` in the rig file."
                )
        with self.clock.interrupting("when safe"):
            trailing = [False] * len(layout)
            self.motion.declare(self.geometry.drives_for(layout, trailing), trailing)

    def use(self, calibration: Calibration, *, correcting: bool = True) -> None:
        """Apply these corrections to every later move. Without `correcting`, they only widen the clearance."""
        self._measured = Errors.of(calibration)
        self._correct_by(calibration if correcting else Calibration())

    @contextlib.contextmanager
    def using(self, calibration: Calibration) -> Iterator[None]:
        """Other corrections for a while, such as those of an earlier run. The clearance allows for both."""
        usual = self.calibration
        self._correct_by(calibration)
        try:
            yield
        finally:
            self._correct_by(usual)

    def _correct_by(self, calibration: Calibration) -> None:
        settle, noise = calibration.get(Settle), calibration.get(Noise)
        self.motion.use(Geometry(self.config, self.motion.infos, Errors.of(calibration), self._measured))
        measured = settle.wait_s if settle else _DEFAULT_SETTLE
        self.motion.settle = max(measured if s.settle is None else s.settle for s in self.config.stages.values())
        self.averages = self.config.scan.averages or (noise.averages if noise else 1)
        self.calibration = calibration

    def job_time(self) -> float:
        """Seconds since the first connection began."""
        return self.clock.now() - self.devices.began

    def homing_time(self) -> float:
        """About how long the homing will take that must come before any move; 0 if none must."""
        return 0.0 if self.motion.known or self.zeroed_by_user else homing_time(self.geometry, self.motion.infos)

    def start(self) -> Positions:
        """Where the next move will start from, as far as can be told before homing."""
        return self.position or (self._left_at.layout if self._left_at else homed_position(self.geometry))

    def snapshot(self) -> dict[str, Any]:
        """Each device's identity and the settings read from it."""
        settings = {name: info.settings for name, info in self.motion.infos.items()}
        settings["instrument"] = self.meter.info.settings
        return {
            name: {"identity": identity, "settings": dict(settings.get(name, {}))}
            for name, identity in self.devices.identities.items()
        }

    def cautions(self) -> list[str]:
        """What the devices and the calibration have to say against a measurement."""
        found = self.devices.warnings()
        settle = self.calibration.get(Settle)
        if settle and settle.wait_s > self.motion.settle:
            found.append(f"The rig file's settle is shorter than the {settle.wait_s:.2f} s measured. Remove the key.")
        return found + self.calibration.old()

    def ask_to_move(self) -> None:
        """Make sure that the position is known, or may be found. Moves nothing."""
        if self.motion.known or self._permitted:
            return
        if self.zeroed_by_user:
            left_at, self._left_at = self._left_at, None
            advice = "Measure where the carriages stand, and say so with `mamove home --at`."
            if left_at is None:
                raise NotHomed(f"The position is unknown, and this rig has no home switches. {advice}")
            places = ", ".join(map(mm, left_at.layout))
            if not (self._confirm and self._confirm(f"The rig was left at {places}. Is it still there?")):
                self._left_at = left_at
                raise InputError(f"The rig was left at {places}. If it is still there, add --yes. Otherwise: {advice}")
            # An older file has only rail positions, which were written under the saved calibration.
            saved = Geometry(self.config, self.motion.infos, self._measured, self._measured)
            machine = left_at.machine or saved.drives_for(left_at.layout, left_at.trailing)
            with self.clock.interrupting("when safe"):
                self.motion.declare(machine, left_at.trailing)
            return
        if failure := self.motion.homing_failure:
            raise HomingFailed(f"{failure} It is not tried again unasked: mend the cause, then home.")
        homing_calls(self.geometry, self.motion.infos)
        question = ["The position is unknown.", *side_effects(self.geometry, self.motion.infos), "Home the rig now?"]
        if not (self.homes_freely or (self._confirm and self._confirm(" ".join(question)))):
            raise NotHomed('The position is unknown, and homing needs your consent. Add --yes, or set homing = "auto".')
        self._permitted = True

    def may_home_unasked(self) -> bool:
        return not self.zeroed_by_user and (self.homes_freely or self._confirm is always)

    def may_home(self, question: str) -> bool:
        with self.clock.interrupting("at once"):
            return not self.zeroed_by_user and (self.homes_freely or bool(self._confirm and self._confirm(question)))

    def persist(
        self,
        work: Callable[[], T],
        progress: Callable[[], int] = lambda: 0,
        on_fault: Callable[[HardwareError, bool], None] = lambda error, _: log.warning("%s Trying again.", error),
    ) -> T:
        """Do `work` from a known position, and again after a fault that reconnecting or homing mends.

        `on_fault` hears of each, and whether the instrument had to be reconnected.
        """
        faults, losses, reached = 0, 0, progress()
        while True:
            try:
                if not self.motion.known:
                    self.ask_to_move()
                if not self.motion.known:
                    self._permitted = False
                    self.motion.home()
                return work()
            except HomingFailed:
                raise
            except (LinkError, PositionLost) as error:
                if progress() > reached:
                    faults, losses, reached = 0, 0, progress()
                faults, losses = faults + 1, losses + isinstance(error, PositionLost)
                if faults > _MOST_FAULTS or losses >= _MOST_LOSSES:
                    raise type(error)(f"{error} Giving up after {faults} faults in a row.") from error
                reconnected = "instrument" in self.meter.disconnected
                self._reconnect(error)
                if not self.motion.known and not self.may_home_unasked():
                    raise PositionLost(f"{error} The position is unknown, so the rig stays where it is.") from error
                on_fault(error, reconnected)

    def close(self) -> None:
        if self.zeroed_by_user and self.motion.known:
            zero.remember(self.config, self.motion.position, self.motion.trailing, self.motion.machine)

    def _reconnect(self, cause: HardwareError) -> None:
        deadline, pause = self.clock.now() + self.config.scan.reconnect_time, 0.5
        while failures := self.devices.connect(self._measuring):
            lasting = [failure for failure in failures if not isinstance(failure, LinkError)]
            if lasting or self.clock.now() >= deadline:
                raise HardwareError(f"{cause} Reconnecting failed. {(lasting or failures)[0]}") from cause
            self.clock.sleep(pause)
            pause = min(2 * pause, 8.0)

    def _whole(self, positions: Sequence[float]) -> Positions:
        if len(positions) != len(self.config.axes):
            wanted = (
                "x and y" if self.config.is_plane else f"one position for each of {len(self.config.axes)} carriages"
            )
            raise InputError(f"Give {wanted}, not {len(positions)}.")
        return tuple(map(float, positions))


def always(_question: str) -> bool:
    """The answer of `--yes`."""
    return True


@contextlib.contextmanager
def open_rig(source: RigSource = None, *, confirm: Confirm | bool = False, calibrated: bool = True) -> Iterator[Rig]:
    """Connect to a rig, given as for `load_rig`. However the block ends, the bench is left safe.

    `confirm` answers questions such as whether to home: a function that asks the user, or True for yes to all.
    """
    with connected(load_rig(source), confirm=confirm, calibrated=calibrated) as rig:
        yield rig


@contextlib.contextmanager
def held(config: RigConfig, bench: Bench | None = None) -> Iterator[Devices]:
    """A rig's devices, locked but not yet connected, and closed at the end."""
    if len({stage.homing == "never" for stage in config.stages.values()}) > 1:
        raise InputError('Either every stage has homing = "never", or none has.')
    with contextlib.ExitStack() as stack:
        if bench is None and config.sim:
            bench = stack.enter_context(Bench(config))
        if bench is None:
            stack.enter_context(hold_devices(config))
        devices = Devices(config, bench, stack.enter_context(trace_of_a_rig()))
        stack.enter_context(devices.clock.installed())
        try:
            yield devices
        finally:
            with devices.clock.interrupting("never"):
                try:
                    devices.meter.close()
                except HardwareError as error:
                    log.warning("The instrument may not have its settings back, and RF may still be on. %s", error)
                finally:
                    devices.motion.close()


@contextlib.contextmanager
def connected(
    config: RigConfig,
    *,
    confirm: Confirm | bool = False,
    calibrated: bool = True,
    measuring: bool = True,
    bench: Bench | None = None,
) -> Iterator[Rig]:
    """`open_rig`, with a bench that outlives it, or without the instrument."""
    with held(config, bench) as devices:
        with devices.clock.interrupting("when safe"):
            if failures := devices.connect(measuring):
                kind: type[MamoveError] = (
                    InputError if all(isinstance(f, InputError) for f in failures) else HardwareError
                )
                raise kind("\n".join(map(str, failures)))
            rig = Rig(config, devices, always if confirm is True else confirm or None, measuring)
            calibration, refusals = store.load(config, devices.identities, rig.simulated)
            if refusals and calibrated:
                raise InputError("\n".join(refusals))
            rig.use(calibration, correcting=calibrated)
            rig.motion.look()
        try:
            yield rig
        finally:
            rig.close()
