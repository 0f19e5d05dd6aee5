"""What an emulated Grbl board prints about its state."""

from collections.abc import Mapping

from mamove.drivers.sim.stage.grbl_core import Core


class Reporter:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._offset_in = self._overrides_in = 0

    def restart(self) -> None:
        self._offset_in = self._overrides_in = 0

    def status(self, full: bool = False) -> str:
        core, mask = self._core, int(self._core.settings[10])
        is_hal = core.build.name == "grblhal"
        position, offset = core.millimetres(core.gantry.steps()), core.work_offset()
        work = {letter: position[letter] - offset[letter] for letter in position}
        fields = [core.state, f"MPos:{self._axes(position)}" if mask & 1 else f"WPos:{self._axes(work)}"]
        if mask & 2:
            slots, buffer = (100, 1023) if is_hal else (15, 128)
            fields.append(f"Bf:{slots - len(core.gantry.queue)},{buffer}")
        fields.append(f"FS:{self._rate(core.gantry.speed() * 60)},0")
        if closed := core.closed_switches():
            fields.append(f"Pn:{closed}")
        # Offsets and overrides come only now and then, and more rarely in motion.
        busy = core.state not in ("Idle", "Alarm")
        self._offset_in -= 1
        if self._offset_in < 0 or core.offset_changed or full:
            self._offset_in, core.offset_changed = 29 if busy else 9, False
            self._overrides_in = self._overrides_in or 1
            if full or not is_hal or mask & 32:
                fields.append(f"WCO:{self._axes(offset)}")
        self._overrides_in -= 1
        if self._overrides_in < 0:
            self._overrides_in = 19 if busy else 9
            fields += ["Ov:100,100,100", "A:"] if is_hal else ["Ov:100,100,100"]
        if full:
            fields += [f"H:{core.all_homed():d}", "FW:grblHAL"]
        return f"<{'|'.join(fields)}>"

    def modes(self) -> str:
        modes = self._core.modes
        codes = " ".join(f"G{code}" for code in modes.codes.values())
        return f"[GC:{codes} M5 M9 T0 F{self._rate(modes.feed)} S0]"

    def parameters(self) -> list[str]:
        offsets, zero = self._core.offsets, dict.fromkeys(self._core.letters, 0.0)
        lines = [f"[G{code}:{self._axes(offsets.get(code, zero))}]" for code in (*range(54, 60), 28, 30, 92)]
        return [*lines, f"[TLO:{self._axes({'Z': 0.0})}]", f"[PRB:{self._axes(zero)}:0]"]

    def _axes(self, values: Mapping[str, float]) -> str:
        inches = self._core.settings[13]
        return ",".join(
            f"{value / 25.4:.4f}" if inches and letter not in "ABC" else f"{value:.3f}"
            for letter, value in values.items()
        )

    def _rate(self, rate: float) -> str:
        return f"{rate / 25.4:.1f}" if self._core.settings[13] else f"{rate:.0f}"
