import re
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

from mamove import InputError
from mamove.controller.files import ReadOptions, read_traces

# One small scan, which the tests write in many ways.
MILLIMETRES = [0, 10, 20, 30, 40, 50]
DECIBELS = [-40, -31, -45, -36, -30, -42]
SCAN = list(zip(MILLIMETRES, DECIBELS, strict=True))


def read(path, frequency=None, **flags):
    return read_traces(Path(path), ReadOptions(**flags), frequency)


def save(name, text, encoding="utf-8"):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


def read_table(text, **flags):
    return read(save("scan.csv", text), **flags)


def notes(traces):
    return " ".join(traces.notes)


def advice(message):
    """The flags that a message spells out with their values, in its order."""
    return [
        (flag.replace("-", "_"), value) for flag, value in re.findall(r'--([a-z-]+)(?:, as in)? "([^"]+)"', message)
    ]


def read_as_advised(path, frequency=None, **flags):
    """Reads as a user would who takes the first advice of each refusal. There must be one at least."""
    refusals = []
    while True:
        try:
            traces = read(path, frequency, **flags)
        except InputError as error:
            refusals.append(str(error))
        else:
            assert refusals, "it was read without a question"
            return traces
        assert len(refusals) < 4, refusals
        flags |= dict(advice(refusals[-1])[:1])


def assert_is_the_scan(traces, frequency=None, millimetres=MILLIMETRES):
    channel = traces.channel(frequency)
    assert_allclose(channel.positions * 1e3, millimetres, atol=1e-9)
    assert_allclose(10 * np.log10(channel.gains), DECIBELS, atol=1e-6)
