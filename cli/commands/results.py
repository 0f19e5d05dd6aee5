"""report, export and reproduce."""

from pathlib import Path
from typing import Annotated

from typer import Option

from mamove.cli import flags, objective_flags
from mamove.cli.terminal import SIMULATED, result, say, table
from mamove.controller import load_run
from mamove.errors import InputError


def report(
    run: flags.RunArgument = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="The page. Default: report.html in the run.")] = None,
    antennas: Annotated[int | None, Option("--antennas", "-n", metavar="N", help="Solve for N afresh.")] = None,
    objective: Annotated[str | None, Option("--objective", metavar="O", help="Solve afresh for an objective.")] = None,
    snr: objective_flags.Snr = None,
    transmit_snr: objective_flags.TransmitSnr = None,
    as_json: flags.Json = False,
) -> None:
    """Write one self-contained HTML page on a run, and its figures as PDF and PNG."""
    from mamove.cli.report import write_report

    if objective is None and (snr or transmit_snr):
        raise InputError("--snr and --transmit-snr are for solving afresh. Add --objective.")
    goal = None if objective is None else objective_flags.objective(objective, snr, transmit_snr)
    loaded = load_run(run)
    page = out or loaded.path / "report.html"
    figures = write_report(loaded, page, antennas, goal)
    lines = [f"Report: {page}", f"Figures: {figures[0].parent}", *([SIMULATED] if loaded.simulated else [])]
    result(as_json, {"report": page, "figures": figures, "simulated": loaded.simulated}, lines)


def export(
    format: Annotated[str, Option(metavar="F", help="csv, mat, npz or touchstone.")],
    out: Annotated[Path, Option(metavar="PATH", help="The file to write; for touchstone, the folder.")],
    run: flags.RunArgument = None,
    as_json: flags.Json = False,
) -> None:
    """Write a run's measured points, corrected for drift and calibration, in a form that `solve` reads back."""
    loaded = load_run(run)
    loaded.export(out, format)
    for warning in loaded.warnings:
        say(f"Warning: {warning}")
    if loaded.strategy != "grid":
        say("These are the points as measured. To solve on them as `place` does, add --interpolate.")
    lines = [f"Wrote {out}", *([SIMULATED] if loaded.simulated else [])]
    result(as_json, {"out": out, "format": format, "simulated": loaded.simulated}, lines)


def reproduce(
    trials: Annotated[int, Option(metavar="K", help="Channels for each point.")] = 1000,
    out: Annotated[Path, Option(metavar="DIR", help="Where the figures and their numbers go.")] = Path("figures"),
    seed: Annotated[int, Option(help="Another seed draws other channels.")] = 0,
    as_json: flags.Json = False,
) -> None:
    """Draw the five result figures of Mei et al. from their channel model, and print the numbers."""
    from mamove.cli.pictures.canvas import make_folder, save_for_print
    from mamove.cli.pictures.paper import METHODS, paper_figures
    from mamove.optimizer import experiments

    make_folder(out)
    found = experiments.reproduce(trials, seed)
    figures = [path for name, figure in paper_figures(found).items() for path in save_for_print(figure, out, name)]
    header = ["figure", "x", *METHODS]
    cells = [[row["figure"], f"{row['x']:g}", *(f"{row[method]:.2f}" for method in METHODS)] for row in found.rows]
    (out / "results.csv").write_text("".join(",".join(row) + "\n" for row in [header, *cells]), encoding="utf-8")
    lines = [f"Received SNR in dB, over {trials} modelled channels:", *table(header, cells), f"Figures: {out}"]
    result(as_json, {"rows": found.rows, "trials": trials, "figures": figures}, lines)
