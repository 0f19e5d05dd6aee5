"""The flags that settle what a file leaves open. The command line builds its help from this, so it stays light."""

from dataclasses import dataclass, field


def _flag(text: str) -> dict[str, str]:
    return {"help": text}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """One field a flag (`position_unit` is `--position-unit`), each holding the flag's text as typed."""

    position: str | None = field(
        default=None,
        metadata=_flag('Position column, by name or number; "x,y" for a plane. In a folder also "scan_{x}mm_*".'),
    )
    position_table: str | None = field(
        default=None, metadata=_flag("For a folder: the table that lists each file's name and position.")
    )
    position_unit: str | None = field(
        default=None, metadata=_flag("Unit of positions that carry none: m, cm, mm, um, in or lambda.")
    )
    step: str | None = field(
        default=None, metadata=_flag('Distance between points that have only an index: "7.5mm", "0.5 lambda".')
    )
    value: str | None = field(default=None, metadata=_flag('Value columns, by name or number: "z", "2,3", "5-66".'))
    holds: str | None = field(
        default=None,
        metadata=_flag("What the values are: re-im, or mag, power, db, dbm or loss; add -deg or -rad for a phase."),
    )
    parameter: str | None = field(
        default=None, metadata=_flag('S-parameter or receiver to read (default S21); "S21,S31" for several.')
    )
    frequency_column: str | None = field(
        default=None, metadata=_flag("Column or array that holds the frequencies, by name or number.")
    )
    frequency_unit: str | None = field(
        default=None, metadata=_flag("Unit of the file's frequencies, if they carry none: Hz, kHz, MHz or GHz.")
    )
    where: str | None = field(
        default=None, metadata=_flag('Keep only these rows: "y=0mm,run=2", "x=0..150", "block=2", "file=*_H".')
    )
    repeats: str | None = field(
        default=None, metadata=_flag("What only counts repeats, which are then averaged: a column, block or file.")
    )
    decimal: str | None = field(default=None, metadata=_flag("The file's decimal mark: point or comma."))
    sheet: str | None = field(default=None, metadata=_flag("Sheet of a workbook, by name or number."))
    variable: str | None = field(
        default=None,
        metadata=_flag('Array to read from a .mat, .npz or HDF5 file; "a,b" for a pair such as re and im.'),
    )
    axes: str | None = field(
        default=None,
        metadata=_flag(
            "What each axis of an array runs over: x, y, frequency, subcarrier, receiver, transmitter, repeat or "
            'column; "y,x".'
        ),
    )
