from pathlib import Path

from mamove.controller.files import ReadOptions, read_traces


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
