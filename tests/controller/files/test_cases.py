"""The inputs in cases/, through the command line."""

import json
import shlex
import tomllib
from pathlib import Path

import pytest

from mamove.cli import main
from support.files import advice

FOLDER = Path(__file__).with_name("cases")
CASES = tomllib.loads((FOLDER / "cases.toml").read_text())


@pytest.mark.parametrize("name", CASES)
def test_the_answer_is_right_or_the_advice_leads_to_it(name, capsys, monkeypatch):
    case = CASES[name]
    monkeypatch.chdir(FOLDER / name)
    arguments = ["solve", *shlex.split(case["args"]), "-n", "2", "--min-spacing", "20mm", "--json"]
    status = main(arguments)
    if status == 2 and case.get("may_refuse"):
        flag, value = advice(capsys.readouterr().err)[0]
        status = main([*arguments, f"--{flag.replace('_', '-')}", value])
    output = capsys.readouterr()
    assert status == 0, output.err
    answer = json.loads(output.out)
    assert answer["gain_db"] == pytest.approx(-27.46, abs=0.005)
    assert answer["positions_m"] == pytest.approx(case.get("positions_m", [0.01, 0.04]))
