"""What sets Grbl 1.1, grblHAL and FluidNC apart: their texts, their settings and a few habits."""

from collections.abc import Mapping
from dataclasses import dataclass

from mamove.config.stage import SimStage
from mamove.drivers.sim.motor import Motor
from mamove.errors import InputError

PULL_OFF = 1.0
_COMMON = {0: 10, 1: 255, 2: 0, 3: 0, 4: 0, 5: 0, 6: 0, 10: 1, 11: 0.01, 12: 0.002, 13: 0, 20: 1, 21: 1, 22: 1, 23: 0}
_COMMON |= {24: 200.0, 25: 500.0, 26: 25, 27: PULL_OFF, 30: 1000, 31: 0, 32: 0}


@dataclass(frozen=True)
class Build:
    name: str
    banner: str
    letters: str
    """The most axes that it can have."""
    boot_time: float
    alarm_pause: float
    """After an ALARM line, during which it is deaf to a reset."""
    unknown_axis: int
    help: str = "[HLP:$$ $# $G $I $N $x=val $Nx=line $J=line $SLP $C $X $H ~ ! ? ctrl-x]"


BUILDS = {
    "grbl": Build("grbl", "Grbl 1.1h ['$' for help]", "XYZ", 1.0, 0.5, 20),
    "grblhal": Build("grblhal", "GrblHAL 1.1f ['$' or '$HELP' for help]", "XYZABCUV", 0.3, 0.1, 36),
    "fluidnc": Build(
        "fluidnc",
        "Grbl 3.9 [FluidNC v3.9.1 (noradio) '$' for help]",
        "XYZABCUVW",
        1.0,
        0.5,
        20,
        "HLP:$$ $+ $# $S $L $G $I $N $x=val $Nx=line $J=line $SLP $C $X $H $F $E=err ~ ! ? ctrl-x",
    ),
}


def stored_settings(sim: SimStage, motors: Mapping[str, Motor]) -> dict[int, float]:
    """Those of a board that is well set up for these motors, with the rig file's changes."""
    settings: dict[int, float] = dict(_COMMON)
    first = next(iter(motors.values()))
    settings[23] = sum(motor.home_low << index for index, motor in enumerate(motors.values()))
    settings[25] = round(first.max_speed * 6e4, 3)
    if sim.firmware == "grblhal":
        settings |= {4: 7, 10: 511, 22: 3, 44: 4, 45: 3, 46: (1 << len(motors)) - 8}
        if len(motors) > 3:
            settings[376] = min((1 << len(motors) - 3) - 1, 7)
    if not sim.switches:
        settings |= {20: 0, 21: 0, 22: 0}
    values = (1e-3 / first.step, first.max_speed * 6e4, first.acceleration * 1e3, (first.high - first.low) * 1e3)
    for base, value in zip((100, 110, 120, 130), values, strict=True):
        settings |= {base + index: round(value, 6) for index in range(len(motors))}
    for key, value in sim.settings.items():
        if not key.removeprefix("$").isdecimal() or (number := int(key.removeprefix("$"))) not in settings:
            raise InputError(f'sim.stage.settings: the emulated {sim.firmware} has no setting "{key}".')
        settings[number] = type(settings[number])(value)
    return dict(sorted(settings.items()))


def listed(build: Build, settings: Mapping[int, float]) -> list[str]:
    """The answer to `$$`."""
    shown = [key for key in settings if build.name != "fluidnc" or key >= 100 or key in (10, 20, 21, 22, 23, 30, 32)]
    return [
        f"${key}={settings[key]:.3f}" if type(settings[key]) is float else f"${key}={settings[key]}" for key in shown
    ]


def build_info(build: Build, letters: str, options: str) -> list[str]:
    """The answer to `$I`."""
    if build.name == "grblhal":
        axes = f"[AXS:{len(letters)}:{letters}]"
        return ["[VER:1.1f.20260817:]", f"[OPT:VNML+,100,1024,{len(letters)},0]", axes, "[FIRMWARE:grblHAL]"]
    if build.name == "fluidnc":
        return ["[VER:3.9 FluidNC v3.9.1:]", "[OPT:PHS]", "[MSG: Machine: Emulated]"]
    return ["[VER:1.1h.20190830:]", f"[OPT:V{options},15,128]"]


def configuration(settings: Mapping[int, float], letters: str) -> dict[str, str]:
    """FluidNC's items, by path, worked out from the numbered settings that the emulator runs on."""
    items = {"13": f"{settings[13]}", "/stepping/idle_ms": f"{settings[1]}"}
    for index, letter in enumerate(letters):
        travel, pull_off, low = settings[130 + index], settings[27], int(settings[23]) >> index & 1
        axis: dict[str, object] = {
            "steps_per_mm": settings[100 + index],
            "max_rate_mm_per_min": settings[110 + index],
            "acceleration_mm_per_sec2": settings[120 + index],
            "max_travel_mm": travel - 2 * pull_off,
            "soft_limits": bool(settings[20]),
            "motor0/pulloff_mm": pull_off,
        }
        if settings[22]:
            axis["homing/cycle"] = 1 if letter == "Z" else 2 if letter in "XY" else 3
            axis["homing/allow_single_axis"] = True
            axis["homing/positive_direction"] = not low
            axis["homing/seek_mm_per_min"], axis["homing/feed_mm_per_min"] = settings[25], settings[24]
            axis["homing/mpos_mm"] = pull_off - travel if low else -pull_off
        for path, value in axis.items():
            items[f"/axes/{letter.lower()}/{path}"] = f"{value:.3f}" if type(value) is float else str(value).lower()
    return items
