"""The instrument and the RF switch as one thing: something that reads antennas."""

import cmath
import functools
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from mamove.channel import Values, nearest_frequency
from mamove.config import RigConfig
from mamove.drivers import Instrument, InstrumentInfo, Reading, Switch
from mamove.errors import HardwareError, LinkError


class Sweep(Protocol):
    """A reading, fresh or from a log."""

    @property
    def values(self) -> Values: ...

    @property
    def started(self) -> float: ...

    @property
    def ended(self) -> float: ...


class Meter:
    info: InstrumentInfo
    column: int
    """The sweep point that stands for the rig's frequency."""

    def __init__(self, config: RigConfig, instrument: Instrument, switch: Switch | None) -> None:
        self._config, self._instrument, self._switch = config, instrument, switch
        self._parameters = [config.parameters(n) for n in range(len(config.antennas))]
        self.disconnected = {"instrument", "switch"} if switch else {"instrument"}
        self.identities: dict[str, str] = {}
        self._port: str | None = None
        self._by_port = functools.cache(self._group_by_port)

    def connect(self, name: str) -> None:
        if name == "switch":
            assert self._switch
            self._port = None
            ports = dict.fromkeys(str(antenna.switch_port) for antenna in self._config.antennas)
            self.identities[name] = self._switch.connect(list(ports))
        else:
            parameters = dict.fromkeys(parameter for each in self._parameters for parameter in each)
            info = self._instrument.connect(self._config.frequency, list(parameters))
            if name in self.identities and not same_sweep(info, self.info.frequencies.tolist(), self.info.has_phase):
                raise HardwareError("The instrument came back with a different sweep. Restore it, then resume.")
            self.info, self.identities[name] = info, info.identity
            self.column = nearest_frequency(info.frequencies, self._config.frequency)
        self.disconnected.discard(name)

    def read(self, antennas: Sequence[int], count: int) -> Iterator[tuple[int, Reading]]:
        """`count` fresh readings of each antenna, as they come. Antennas on ports of their own share a sweep."""
        for port, members in self._by_port(tuple(antennas)):
            if port is not None:
                self._select(port)
            for _ in range(count):
                if len(members) == 1:
                    yield members[0], self._sweep(self._parameters[members[0]])
                    continue
                wanted = list(dict.fromkeys(name for antenna in members for name in self._parameters[antenna]))
                sweep = self._sweep(wanted)
                for antenna in members:
                    rows = [wanted.index(name) for name in self._parameters[antenna]]
                    yield antenna, Reading(sweep.values[rows], sweep.started, sweep.ended)

    def sweeps(self, antennas: Sequence[int]) -> int:
        """How many sweeps it takes to read these antennas once."""
        return len(self._by_port(tuple(antennas)))

    def moment(self, reading: Reading) -> float:
        return moment_of(reading, self.column)

    def close(self) -> None:
        try:
            self._instrument.close()
        finally:
            if self._switch:
                self._switch.close()

    def _group_by_port(self, antennas: tuple[int, ...]) -> list[tuple[str | None, list[int]]]:
        groups: dict[str | None, list[int]] = {}
        for antenna in antennas:
            groups.setdefault(self._config.antennas[antenna].switch_port, []).append(antenna)
        return list(groups.items())

    def _select(self, port: str) -> None:
        assert self._switch
        if port != self._port:
            self._port = None
            try:
                self._switch.select(port)
            except HardwareError as error:
                raise self._blame("switch", error) from error
            self._port = port

    def _sweep(self, parameters: Sequence[str]) -> Reading:
        try:
            reading = self._instrument.read(parameters)
        except HardwareError as error:
            raise self._blame("instrument", error) from error
        # A lab's own driver may not keep to the protocol.
        values = reading.values
        if values.shape != (len(parameters), len(self.info.frequencies)) or not cmath.isfinite(
            sum(map(sum, values.tolist()))
        ):
            raise HardwareError(
                f"The instrument's driver returned shape {values.shape}, or values that are not finite. It must return "
                f"finite values for {len(parameters)} parameters by {len(self.info.frequencies)} frequencies."
            )
        if (values.dtype.kind == "c") != self.info.has_phase:
            raise HardwareError("The instrument's driver must return complex values if, and only if, it has phase.")
        return reading

    def _blame(self, name: str, error: HardwareError) -> HardwareError:
        if isinstance(error, LinkError):
            self.disconnected.add(name)
        return type(error)(f"The {name}: {error}")


def moment_of(sweep: Sweep, column: int) -> float:
    """When a sweep passed the frequency in `column`."""
    return sweep.started + (sweep.ended - sweep.started) * (column + 0.5) / int(sweep.values.shape[1])


def same_sweep(info: InstrumentInfo, frequencies: Sequence[float], has_phase: bool) -> bool:
    same_size = len(frequencies) == len(info.frequencies) and has_phase == info.has_phase
    return same_size and bool(np.allclose(info.frequencies, frequencies, rtol=1e-6))
