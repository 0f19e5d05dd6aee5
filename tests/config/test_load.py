import re
from pathlib import Path

import pytest

from mamove import InputError
from mamove.config import RigConfig, load_rig
from mamove.config.load import shipped_rigs, tuned
from support.rigs import rig_table

TEXT = shipped_rigs()["grbl-vna"].read_text()


@pytest.mark.parametrize("name", shipped_rigs())
def test_every_shipped_rig_is_valid_and_only_the_simulated_run_by_name(name):
    config = load_rig(shipped_rigs()[name])
    assert (config.sim is not None) == name.startswith("sim")
    if config.sim is None:
        with pytest.raises(InputError, match=f"mamove init {name}"):
            load_rig(name)


def test_without_a_rig_nothing_is_simulated_by_accident():
    with pytest.raises(InputError, match=r"mamove init.*--rig sim"):
        load_rig()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_saved_on_windows_reads_like_a_clean_one(encoding):
    Path("rig.toml").write_bytes(("# Gr\xf6\xdfe\n" + TEXT).replace("\n", "\r\n").encode(encoding))
    assert load_rig().table == load_rig(shipped_rigs()["grbl-vna"]).table


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("min_spacing", "min_spaceing", 'Did you mean "min_spacing"'),
        ('"10 mm"', "10", "rail.start: 10 has no unit"),
        ('"10 mm"', "10 mm", "Put a quantity in quotes"),
        ('"10 mm"', "\u201c10 mm\u201d", "plain quotes"),
        ('"180 mm"', '"5 mm"', "must be above start"),
        ('stage = "main"', 'stage = "mian"', 'Did you mean "main"'),
        ('"S21"', '"S21;*RST"', "only letters, digits"),
        ("[[antennas]]", "[antennas]", "double brackets"),
        ('"ask"', '"yes"', "stages.main.homing"),
        ('frequency = "5 GHz"', "", "frequency is missing"),
        ('frequency = "5 GHz"', 'format = 2\nfrequency = "5 GHz"', "newer than this mamove"),
    ],
)
def test_a_mistake_is_named(old, new, cause):
    Path("rig.toml").write_text(TEXT.replace(old, new, 1), encoding="utf-8")
    with pytest.raises(InputError, match=re.escape(cause)):
        load_rig()


def test_an_array_must_say_how_wide_its_carriages_are():
    with pytest.raises(InputError, match="carriage_width"):
        load_rig(rig_table("sim-array", rail={"carriage_width": None}))


def test_a_huge_file_is_refused_unread():
    Path("rig.toml").write_bytes(b"#" * 1_100_000)
    with pytest.raises(InputError, match="limit"):
        load_rig()


def test_lengths_in_wavelengths_follow_the_frequency():
    config = load_rig(shipped_rigs()["grbl-vna"])
    assert tuned(config, 2.5e9).rail.min_spacing == pytest.approx(2 * config.rail.min_spacing)


def test_the_docs_name_every_key():
    def keys(model):
        for name, field in model.model_fields.items():
            yield name
            yield from (key for inner in models(field.annotation) for key in keys(inner))

    def models(annotation):
        if hasattr(annotation, "model_fields") and isinstance(annotation, type):
            yield annotation
        for argument in getattr(annotation, "__args__", ()):
            yield from models(argument)

    docs = "".join(page.read_text(encoding="utf-8") for page in (Path(__file__).parents[2] / "docs").glob("*.md"))
    assert {key for key in keys(RigConfig) if not re.search(rf"[`.\[]{key}[`.\] ]", docs)} == set()


def test_a_value_in_a_legacy_code_page_is_not_guessed_at():
    Path("rig.toml").write_bytes(TEXT.replace("/dev/ttyUSB0", "/dev/\u043f\u043e\u0440\u0442").encode("cp1251"))
    with pytest.raises(InputError, match="Save it as UTF-8"):
        load_rig()
