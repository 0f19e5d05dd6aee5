"""The flags that choose an objective, and the reading of their text."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from mamove.cli.flags import quantity

if TYPE_CHECKING:
    from mamove.optimizer import Objective

Name = Annotated[
    str, Option("--objective", metavar="O", help="What to maximise: gain, capacity, zf, max-min, secrecy or wideband.")
]
Snr = Annotated[
    str | None, Option("--snr", metavar="DB", help="For a rate: one antenna's SNR at an average point. Default: 10dB.")
]
TransmitSnr = Annotated[
    str | None,
    Option("--transmit-snr", metavar="DB", help="Or all the power over the noise, on the instrument's scale: 60dB."),
]


def objective(name: str, snr: str | None, transmit_snr: str | None) -> "Objective":
    from mamove.optimizer import objective_of

    return objective_of(name, snr_db=_level("--snr", snr), transmit_snr_db=_level("--transmit-snr", transmit_snr))


def _level(flag: str, text: str | None) -> float | None:
    return None if text is None else quantity(flag, text, "ratio")
