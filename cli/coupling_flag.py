"""`--coupling`, for the commands that solve or place."""

from typing import Annotated

from typer import Option

Coupling = Annotated[
    str,
    Option(
        "--coupling",
        metavar="KIND",
        help="auto: an array finds it from its readings. dipole: place for half-wave dipoles. none: leave it out.",
    ),
]
