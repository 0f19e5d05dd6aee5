"""The one physical world that all the emulators share. Only they and the tests see it."""

import itertools
import math

import numpy as np

from mamove.channel import Complexes, Floats
from mamove.config.rig import RigConfig
from mamove.drivers.sim.antennas import IDLE_LOADS, Antennas, Dipoles, Independent
from mamove.drivers.sim.motor import Motor
from mamove.drivers.sim.occupants import Bursts, People
from mamove.drivers.sim.room import RoomField
from mamove.drivers.sim.scheduler import Scheduler
from mamove.errors import InputError

SERIAL_NUMBER = "MAMOVE-SIMULATED"
"""In every emulated instrument's identity, so that its readings are marked whatever the rig file says."""

_LEAST_SAMPLES = 5
_FLEX_GOING_DOWN = 1.3
"""A cable bends otherwise when it is pushed than when it is pulled."""


def _points(positions: Floats) -> Floats:
    """(M,) on a rail, (M, 2) on a plane."""
    return positions[:, 0] if positions.ndim == 2 and positions.shape[1] == 1 else positions


class World:
    """Carriages, cables and the room. Antennas and receivers count from 0; positions are on the rail."""

    def __init__(self, config: RigConfig, scheduler: Scheduler) -> None:
        assert config.sim
        self.config, self.sim, self.scheduler = config, config.sim, scheduler
        sim, count = self.sim, len(config.antennas)
        self.rng = np.random.default_rng([sim.seed, 1_000, sim.noise_seed])
        """The source of noise."""
        self.noise_power = 10 ** ((sim.level - sim.snr) / 10)
        """Of one reading, on the scale of the channel's gain."""
        self.switch_port: str | None = None
        """The port that the RF switch has closed."""
        gains, phases = np.array(sim.path_gains or [0.0] * count), np.array(sim.path_phases or [0.0] * count)
        self.cables: Complexes = 10 ** (gains / 20) * np.exp(1j * phases)
        self._rooms = [[RoomField(config, sim, receiver)] for receiver in range(len(config.parameters(0)))]
        is_occupied = (sim.people is not None or sim.walks) and not sim.through
        self._people = [People(sim, receiver) for receiver in range(len(self._rooms))] if is_occupied else []
        self.bursts = Bursts(sim, config.frequency)
        turns = np.random.default_rng([sim.seed, 1_004]).uniform(0, 2 * np.pi, size=(count, 3))
        self._flex_starts = turns[:, :2]
        leak = 10 ** (sim.leakage / 20) if sim.leakage is not None and config.switch and count > 1 else 0.0
        self._leaks = leak * np.exp(1j * turns[:, 2])
        self.antennas: Antennas = Dipoles() if sim.coupling and count > 1 and not sim.through else Independent()
        """A benchmark may put a field solver here."""
        if sim.idle_ports != "matched" and not config.switch:
            raise InputError("sim.idle_ports is for a rig with a [switch]. Without one, every port is matched.")
        if len(sim.path_delays) not in (0, count):
            raise InputError(f"sim.path_delays needs {count} values.")
        self.room_changes: list[float] = []
        self._signs = [-1.0 if axis.reversed else 1.0 for axis in config.axes]
        self._offsets = [*sim.offsets, *[0.0] * len(config.axes)]
        self.motors = self._build_motors()
        """One for each of `config.axes`."""

    def motors_of(self, stage: str) -> dict[str, Motor]:
        """By axis name, in upper case."""
        pairs = zip(self.config.axes, self.motors, strict=True)
        return {axis.axis.upper(): motor for axis, motor in pairs if axis.stage == stage}

    def spare_motor(self, like: Motor) -> Motor:
        """For an axis of a board that carries no antenna."""
        position = like.low + 0.005 if like.home_low else like.high - 0.005
        return Motor(self.scheduler, self.sim, like.low, position, like.home_low, 0.0)

    def route(self, parameter: str) -> tuple[int, int] | None:
        """The antenna and the receiver that an instrument's `parameter` joins just now, if any."""
        for antenna, wiring in enumerate(self.config.antennas):
            names = [name.upper() for name in self.config.parameters(antenna)]
            if wiring.switch_port == self.switch_port and parameter.upper() in names:
                return antenna, names.index(parameter.upper())
        return None

    def field(self, parameter: str, frequencies: Floats, start: float, end: float) -> Complexes:
        """What a sweep from `start` to `end` sees, without the instrument's own noise. Call it at `end` or later.

        Each frequency has its turn, wherever the antenna then is. An open port reads zero.
        """
        route = self.route(parameter)
        if route is None:
            return np.zeros(len(frequencies), dtype=complex)
        antenna, receiver = route
        each = math.ceil(_LEAST_SAMPLES / len(frequencies))
        times = start + (end - start) * (np.arange(len(frequencies) * each) + 0.5) / (len(frequencies) * each)
        knots, middle, tones = np.linspace(start, end, _LEAST_SAMPLES), (start + end) / 2, np.repeat(frequencies, each)
        room = self.room(receiver, middle)

        def free_field(points: Floats) -> Complexes:
            field = room.response(points, tones)
            return field + self._people[receiver].field(room, points, tones, times) if self._people else field

        track = np.array([self.antenna_position(antenna, time - self.sim.reading_lag) for time in knots])
        points = _points(np.column_stack([np.interp(times, knots, axis) for axis in track.T]))
        if self._leaks.any() or not isinstance(self.antennas, Independent):
            tracks = np.repeat(self.carriage_positions(middle - self.sim.reading_lag)[:, None], len(times), axis=1)
            tracks[antenna] = points
            ports = self.antennas.deliver(free_field, tracks, tones, IDLE_LOADS[self.sim.idle_ports])
            shares = np.where(np.arange(len(ports)) == antenna, 1, self._leaks)
            heard = np.flatnonzero(shares).tolist()
            values = np.sum([shares[n] * ports[n] * self._cable(n, tracks[n], tones, middle) for n in heard], axis=0)
        else:
            values = free_field(points) * self._cable(antenna, points, tones, middle)
        values = (values * self.drift(middle)).reshape(-1, each).mean(axis=1)
        if self.sim.bursts and not self.sim.through:
            values = values + self.bursts.noise(frequencies, start) * self.cables[antenna]
        return np.asarray(values)

    def measure(self, parameter: str, frequencies: Floats, start: float, end: float) -> Complexes:
        """`field`, with the noise of one reading."""
        noise = self.rng.normal(scale=math.sqrt(self.noise_power / 2), size=(2, len(frequencies)))
        return np.asarray(self.field(parameter, frequencies, start, end) + noise[0] + 1j * noise[1])

    def truth(
        self,
        positions: Floats,
        antenna: int = 0,
        time: float | None = None,
        frequencies: Floats | None = None,
        receiver: int = 0,
    ) -> Complexes:
        """What an antenna alone would deliver at each position, cable and drift included. By default, now.

        The room is empty of people and bursts, and the carriage has come up the rail.
        """
        time = self.scheduler.now if time is None else time
        points, room = _points(positions), self.room(receiver, time)
        tones = np.array([self.config.frequency]) if frequencies is None else frequencies
        return np.asarray(room.response(points, tones) * self._cable(antenna, points, tones) * self.drift(time))

    def array_truth(
        self,
        layout: Floats,
        time: float | None = None,
        frequency: float | None = None,
        receiver: int = 0,
        as_read: bool = False,
    ) -> Complexes:
        """As `truth`, for every antenna of a rail at once, with the carriages at `layout` and their coupling.

        This is the working array, with every port matched. `as_read` has the idle ports as the switch leaves them.
        """
        time = self.scheduler.now if time is None else time
        room, tones = self.room(receiver, time), np.array([frequency or self.config.frequency])
        tracks, idle = np.asarray(layout)[:, None], IDLE_LOADS[self.sim.idle_ports if as_read else "matched"]
        ports = self.antennas.deliver(lambda points: room.response(points, tones), tracks, tones, idle)
        cables = np.array([self._cable(n, track, tones) for n, track in enumerate(tracks)])
        return np.asarray((ports * cables)[:, 0] * self.drift(time))

    def room(self, receiver: int, time: float) -> RoomField:
        return self._rooms[receiver][sum(change <= time for change in self.room_changes)]

    def drift(self, time: float) -> complex:
        sim = self.sim
        share = time / sim.drift_time
        if sim.drift_shape == "warm-up":
            share = math.expm1(-share) / math.expm1(-1)
        return complex(10 ** (share * sim.drift_gain / 20) * np.exp(1j * share * sim.drift_phase))

    def change_room(self) -> None:
        """Someone has moved the receiver."""
        self.room_changes.append(self.scheduler.now)
        for receiver, rooms in enumerate(self._rooms):
            rooms.append(RoomField(self.config, self.sim, receiver, len(rooms)))

    def antenna_position(self, antenna: int, time: float) -> list[float]:
        """One coordinate on a rail, two on a plane."""
        axes = (0, 1) if self.config.is_plane else (antenna,)
        return [self._truly(axis, self.motors[axis].antenna(time)) for axis in axes]

    def carriage_positions(self, time: float | None = None) -> Floats:
        """One for each of `config.axes`."""
        time = self.scheduler.now if time is None else time
        return np.array([self._truly(axis, motor.carriage(time)) for axis, motor in enumerate(self.motors)])

    def closest_approach(self) -> float:
        """The least distance that there has ever been between two neighbouring carriages."""
        least = math.inf
        for lower in range(len(self.config.antennas) - 1):
            below, above = self.motors[lower : lower + 2]

            def gap(time: float, lower: int = lower, below: Motor = below, above: Motor = above) -> float:
                return self._truly(lower + 1, above.carriage(time)) - self._truly(lower, below.carriage(time))

            times = sorted({min(time, self.scheduler.now) for time in below.breakpoints() + above.breakpoints()})
            least = min(least, gap(0.0), gap(self.scheduler.now))
            for start, end in itertools.pairwise(times):
                # Between breakpoints the gap is a parabola, so its least value is at an end or at the vertex.
                first, middle, last = gap(start), gap((start + end) / 2), gap(end)
                bend = first - 2 * middle + last
                vertex = min(max((first - last) / (2 * bend), -1), 1) if bend > 1e-12 else 0
                least = min(least, first, middle, last, gap(start + (end - start) * (1 + vertex) / 2))
        return least

    def overrun(self) -> float:
        """The furthest that any drive has ever been past one of its switches."""
        return max(
            max(motor.low - shaft, shaft - motor.high, 0.0)
            for motor in self.motors
            for shaft in (motor.shaft(min(time, self.scheduler.now)) for time in motor.breakpoints())
        )

    def _cable(self, antenna: int, points: Floats, frequencies: Floats, time: float | None = None) -> Complexes:
        """With the carriage at each of the points, having come as it had at `time`, or else up the rail."""
        sim = self.sim
        cable = np.full(len(points), self.cables[antenna])
        if sim.path_delays:
            cable *= np.exp(-2j * np.pi * (frequencies - self.config.frequency) * sim.path_delays[antenna])
        if sim.flex_gain or sim.flex_phase:
            depth = _FLEX_GOING_DOWN if time is not None and self._went_down(antenna, time) else 1.0
            angles = 2 * np.pi * points.reshape(len(points), -1).sum(axis=1) / sim.flex_period
            gain, phase = depth * np.sin(angles + self._flex_starts[antenna, :, None])
            cable *= 10 ** (gain * sim.flex_gain / 20) * np.exp(1j * phase * sim.flex_phase)
        return cable

    def _went_down(self, axis: int, time: float) -> bool:
        motor = self.motors[axis]
        earlier = sorted((moment for moment in motor.breakpoints() if moment < time), reverse=True)
        moves = (self._signs[axis] * (motor.shaft(time) - motor.shaft(moment)) for moment in earlier)
        return next((move < 0 for move in moves if abs(move) > 1e-9), False)

    def _truly(self, axis: int, machine: float) -> float:
        """On the rail, with the lead screw's error, which is nil at the home switch."""
        sim, motor = self.sim, self.motors[axis]
        run = machine - (motor.low if motor.home_low else motor.high)
        error = sim.screw_scale * run + sim.screw_error * math.sin(2 * math.pi * run / sim.screw_lead)
        return self._on_rail(axis, machine + error)

    def _on_rail(self, axis: int, machine: float) -> float:
        return self._signs[axis] * (machine - self.config.axes[axis].origin) + self._offsets[axis]

    def _build_motors(self) -> list[Motor]:
        config, sim = self.config, self.sim
        rng = np.random.default_rng([sim.seed, 1_001])
        # Grbl's machine space runs from minus the travel to zero; the others' from zero up.
        lows = [-sim.travel if config.stages[axis.stage].driver == "grbl" else 0.0 for axis in config.axes]
        spans = np.sort([[self._on_rail(n, low + 0.002), self._on_rail(n, low + sim.travel - 0.002)]
                         for n, low in enumerate(lows)])  # fmt: skip
        positions = np.array(sim.positions) if sim.positions else self._scatter(rng, spans)
        motors = []
        for n, (axis, sign) in enumerate(zip(config.axes, self._signs, strict=True)):
            machine = round((axis.origin + sign * (positions[n] - self._offsets[n])) / sim.step) * sim.step
            home_low = (sim.home == "start") != axis.reversed
            # A carriage that is driven up the rail is where it should be; driven down, it trails by the backlash.
            motors.append(Motor(self.scheduler, sim, lows[n], machine, home_low, sign * sim.backlash))
        return motors

    def _scatter(self, rng: np.random.Generator, spans: Floats) -> Floats:
        """Anywhere that the carriages can stand, as someone might have left them."""
        if self.config.is_plane:
            return rng.uniform(spans[:, 0], spans[:, 1])
        pitch = (self.config.rail.carriage_width or 0.0) + self.config.rail.clearance + self.sim.backlash
        room = pitch * np.arange(len(spans))
        lows = np.maximum.accumulate(spans[:, 0] - room)
        highs = np.minimum.accumulate((np.minimum(spans[:, 1], self.config.rail.stop) - room)[::-1])[::-1]
        if (lows > highs).any():
            raise InputError("The simulated carriages do not fit on the rail. Check sim.travel and each origin.")
        return np.asarray(np.sort(rng.uniform(lows, highs)) + room)
