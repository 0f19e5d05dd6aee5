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

_GAINS = ("measured_db", "over_selection_db", "over_fixed_db")
_VALUES = {
    "measured_value": "Measured",
    "over_selection_value": "Over selection",
    "over_fixed_value": "Over fixed",
    "over_sequential_value": "Over sequential",
    "over_gain_value": "Over greatest gain",
}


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
    lines = _means(groups)
    if any(row.baselines == "predicted" for row in rows):
        lines.append("Gains over the baselines are predicted from the scans, except where compare = true.")
    lines += [f"Table: {listing}", f"Picture: {picture}", *([SIMULATED] if simulated else [])]
    summary = [
        {key: getattr(g, key) for key in ("entry", "label", "frequency_hz", "antennas", "setup", "objective", "unit")}
        | {"count": len(g.rows)}
        | {column: dict(zip(("mean", "ci95"), g.mean(column), strict=True)) for column in (*_GAINS, *_VALUES)}
        for g in groups
    ]
    content = {"out": work.out, "status": "complete", "rows": list(map(asdict, rows)), "summary": summary}
    result(as_json, content | {"table": listing, "picture": picture, "simulated": simulated}, lines)
    if unsound := sum(group.left_out for group in groups):
        raise MamoveError(f"{unsound} of {len(rows)} placements failed verification or are in doubt, and are left out.")


def _means(groups: list[Group]) -> list[str]:
    """A table with only the columns that this campaign needs."""
    columns = {
        "Scan": [f"{g.entry} " + "".join(c if c.isprintable() else " " for c in g.label) for g in groups],
        "Frequency": [hertz(g.frequency_hz) for g in groups],
        "N": [str(g.antennas) for g in groups],
    }
    notes = [f"Means in {' or '.join(dict.fromkeys(g.unit for g in groups))}, with 95% confidence intervals."]
    if any(g.setup > 1 for g in groups):
        columns["Setup"] = [str(g.setup) for g in groups]
        notes.append("The rig, its calibration or its sweep changed on the way, so each setup has means of its own.")
    if of_any_rate := any(row.transmit_snr_db is not None for g in groups for row in g.rows):
        columns["Objective"] = [f"{g.objective} ({g.unit})" for g in groups]
    columns["Placements"] = [str(len(g.rows)) for g in groups]
    for column, title in list(_VALUES.items())[: None if of_any_rate else len(_GAINS)]:
        means = [g.mean(column) for g in groups]
        columns[title] = ["-" if m is None else f"{m:.2f}" + ("" if h is None else f" +/- {h:.2f}") for m, h in means]
    return [*table(list(columns), zip(*columns.values(), strict=True)), *notes]
