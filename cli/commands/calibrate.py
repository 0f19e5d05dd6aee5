"""calibrate."""

from typing import Annotated

from typer import Argument, Option

from mamove import controller
from mamove.calibration import Backlash, Paths, Settle, store
from mamove.calibration.results import Interaction
from mamove.cli import flags
from mamove.cli.terminal import SIMULATED, opened, result, say, table, wait_for_enter
from mamove.config.load import load_rig, tuned
from mamove.controller.calibrating import Found


def calibrate(
    procedure: Annotated[str, Argument(help="backlash, settle, paths or noise.")],
    through: Annotated[bool, Option("--through", help="paths: join each cable to the receiver's in turn.")] = False,
    frequency: flags.Frequency = None,
    rig: flags.RigFlag = None,
    yes: flags.Yes = False,
    as_json: flags.Json = False,
) -> None:
    """Measure one of the rig's errors. The result is saved beside the rig file, and later runs apply it.

    Best in this order: settle, backlash, paths, noise.
    """
    config = tuned(load_rig(rig), flags.frequency(frequency))
    with opened(config, yes, calibrated=False) as bench:
        # A refused result must not stand in the way of its own renewal.
        bench.use(store.load(config, bench.devices.identities, bench.simulated)[0])
        say(f"Calibrating {procedure}. Keep the room still.")
        found = controller.calibrate(bench, procedure, through=_connect if through else None)
        record = bench.calibration.as_json()[procedure]
    path = store.path_of(config, procedure)
    lines = [*_describe(found), f"Saved {path}", *([SIMULATED] if bench.simulated else [])]
    result(as_json, record | {"file": path}, lines)


def _connect(antenna: int) -> None:
    wait_for_enter(f"Join antenna {antenna}'s cable straight to the receiver's, through an attenuator if need be.")


def _figures(values: list[float] | None, errors: list[float] | None, scale: float, unit: str, count: int) -> list[str]:
    if values is None or errors is None:
        return ["not shown"] * count
    return [f"{value * scale:.3f} +/- {error * scale:.3f} {unit}" for value, error in zip(values, errors, strict=True)]


def _interaction(found: Interaction) -> list[str]:
    idle = complex(*found.coupling[0])
    lines = []
    if abs(idle) > 4 * abs(complex(*found.coupling_uncertainty[0])):
        lines.append(f"The antennas couple {abs(idle):.2f} times as strongly as matched dipoles.")
    if found.leakage_db > -45:
        lines.append(f"Apart from coupling, each port picks up {found.leakage_db:.0f} dB of each other antenna.")
    return [*lines, "The cables and offsets above are free of that."] if lines else []


def _describe(found: Found) -> list[str]:
    if isinstance(found, Backlash):
        figures = _figures(found.backlash_m, found.uncertainty_m, 1e3, "mm", 0)
        return table(["Axis", "Backlash"], [[str(n), figure] for n, figure in enumerate(figures, 1)])
    if isinstance(found, Settle):
        if not found.wait_s:
            return ["Ringing is under the noise from the first reading on, so no wait is needed."]
        swing = f"The antenna swings by up to {max(found.ringing_m) * 1e3:.2f} mm."
        return [f"{swing} Wait {found.wait_s * 1e3:.0f} +/- {found.uncertainty_s * 1e3:.0f} ms after a stop."]
    if isinstance(found, Paths):
        count = len(found.gain_db)
        columns = (
            map(str, range(1, count + 1)),
            _figures(found.gain_db, found.gain_uncertainty_db, 1, "dB", count),
            _figures(found.phase_deg, found.phase_uncertainty_deg, 1, "deg", count),
            _figures(found.offset_m, found.offset_uncertainty_m, 1e3, "mm", count),
        )
        lines = table(["Antenna", "Gain", "Phase", "Offset"], zip(*columns, strict=True))
        lines += _interaction(found.interaction) if found.interaction else []
        lines += [] if found.phase_deg else ["The instrument reads power only, so it cannot show phase."]
        return lines + ([] if found.offset_m else ["A through connection cannot show where a carriage stands."])
    return [
        f"Noise floor {found.floor_db:.1f} +/- {found.uncertainty_db:.1f} dB, {found.snr_db:.1f} dB under the signal.",
        f"A point repeats to {found.repeatability_db:.3f} dB. Scans will average {found.averages} at each point.",
    ]
