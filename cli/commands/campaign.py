"""campaign."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mamove.cli import flags
from mamove.cli.terminal import SIMULATED, consent, messages, result, say, table, wait_for_enter
from mamove.controller.campaigns.campaign import Campaign
from mamove.controller.campaigns.results import Group, groups_of, write_table
from mamove.errors import HardwareError, MamoveError
from mamove.units import duration, hertz

_COLUMNS = {"measured_db": "Measured", "over_selection_db": "Over selection", "over_fixed_db": "Over fixed"}


def campaign(
    file: Annotated[Path, Argument(metavar="FILE", help="A TOML list of scans and placements.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="Default: FILE's name with -results.")] = None,
    rig: Annotated[str | None, Option("--rig", metavar="RIG", help="Instead of the rig that FILE names.")] = None,
    dry_run: flags.DryRun = False,
    yes: flags.Yes = False,
    no_calibration: flags.NoCalibration = False,
    as_json: flags.Json = False,
) -> None:
    """Check a campaign, run it, and sum it up in a table and a plot. The same command resumes it."""
    from mamove.cli.pictures.campaign import distribution_figure
    from mamove.cli.pictures.canvas import save_for_print

    work = Campaign(file, out=out, rig=rig, confirm=consent(yes), calibrated=not no_calibration)
    with messages():
        seconds = work.check()
        plan = f"{len(work.jobs)} scans, {sum(len(job.antennas) for job in work.jobs)} placements"
        plan += f": about {duration(seconds)} of rig time to go, without homing and pauses."
        if dry_run:
            result(as_json, {"scans": len(work.jobs), "rig_time_s": seconds, "status": "dry-run"}, [plan])
            return
        say(plan)
        try:
            rows = work.run(wait_for_enter)
        except (MamoveError, KeyboardInterrupt) as error:
            error.__notes__ = [f"What is done so far is safe in {work.out}. Give the same command again to continue."]
            raise
    groups, simulated, listing = groups_of(rows), any(row.simulated for row in rows), work.out / "results.csv"
    try:
        write_table(rows, listing)
    except OSError as error:
        raise HardwareError(f"Cannot write {listing}: {error.strerror}. Mend that, and run this again.") from None
    picture = save_for_print(distribution_figure(groups, simulated), work.out, "gain")[0]
    lines = table(["Scan", "Frequency", "N", "Placements", *_COLUMNS.values()], map(_cells, groups))
    lines.append("Means in dB, with 95% confidence intervals.")
    if any(row.baselines == "predicted" for row in rows):
        lines.append("Gains over the baselines are predicted from the scans, except where compare = true.")
    lines += [f"Table: {listing}", f"Picture: {picture}", *([SIMULATED] if simulated else [])]
    summary = [
        {
            "entry": g.entry,
            "label": g.label,
            "frequency_hz": g.frequency_hz,
            "antennas": g.antennas,
            "count": len(g.rows),
        }
        | {column: dict(zip(("mean", "ci95"), g.mean(column), strict=True)) for column in _COLUMNS}
        for g in groups
    ]
    content = {"out": work.out, "status": "complete", "rows": list(map(asdict, rows)), "summary": summary}
    result(as_json, content | {"table": listing, "picture": picture, "simulated": simulated}, lines)
    if unsound := sum(group.left_out for group in groups):
        raise MamoveError(f"{unsound} of {len(rows)} placements failed verification or are in doubt, and are left out.")


def _cells(group: Group) -> list[str]:
    means = [group.mean(column) for column in _COLUMNS]
    figures = ["-" if m is None else f"{m:.2f}" + ("" if half is None else f" +/- {half:.2f}") for m, half in means]
    label = "".join(c if c.isprintable() else " " for c in group.label)
    return [f"{group.entry} {label}", hertz(group.frequency_hz), str(group.antennas), str(len(group.rows)), *figures]
