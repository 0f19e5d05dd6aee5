"""The manual's links lead somewhere, and its examples run."""

import re
from pathlib import Path

import pytest

from mamove.config import load_rig
from mamove.controller.campaigns.campaign import Campaign

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    text = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.is_file(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_python_examples_run():
    names = {}
    for code in blocks("python.md", "python") + blocks("optimiser.md", "python"):
        exec(code, names)
    assert names["placement"].verified
    assert len(names["best"].positions) == 8


def test_the_toml_examples_load():
    Path("rig.toml").write_text(blocks("rig-file.md", "toml")[0])
    Path("study.toml").write_text(blocks("campaigns.md", "toml")[0])
    assert load_rig().rail.stop == 0.36
    assert len(Campaign("study.toml").jobs) == 10
