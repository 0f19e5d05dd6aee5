"""Only repeats are averaged, and every flag is obeyed or refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mamove import InputError
from support.files import DECIBELS, SCAN, advice, assert_is_the_scan, notes, read, read_as_advised, read_table, save

MEAN = (10 ** (np.array(DECIBELS) / 10) + 10**-0.5) / 2


def two_values(column, first, second):
    """The scan, and at each position a second reading that differs in one column."""
    return f"{column},position_mm,gain_db\n" + "".join(f"{first},{x},{db}\n{second},{x},-5\n" for x, db in SCAN)


def rows(other=False):
    return "".join(f"{x},{-5 if other else db}\n" for x, db in SCAN)


SETTINGS = [
    ("antennaindex", 1, 2),
    ("Rx Port", 0, 1),
    ("config", "A", "B"),
    ("id", 7, 9),
    ("test", "LOS", "NLOS"),
    ("sweep", 2.4, 5.8),
    ("farads", 7e-16, 8e-16),
    ("SN", 1, 2),
    ("sweep", 2400, 5800),
    ("noise_source", "on", "off"),
    ("phase_shift_deg", 0, 90),
    ("", "0.5", "0.25"),
    ("note", "H pol", "V pol"),
    ("tx_power_dbm", 0, 10),
    ("channel", 1, 6),
    ("Time (ns)", 0, 5),
    ("serial", 1000000000001, 1000000000002),
    ("epc", "3000E2000017221101441890", "3000E2000017221101441891"),
    ("code", "3000E400", "3000E401"),
    ("label", '"left, near"', "right"),
]


@pytest.mark.parametrize("setting", SETTINGS, ids=lambda setting: setting[0])
def test_a_column_of_recurring_values_is_not_averaged_over(setting):
    path = save("scan.csv", two_values(*setting))
    assert_is_the_scan(read_as_advised(path))
    with pytest.raises(InputError) as refusal:
        read(path)
    assert_allclose(read(path, repeats=dict(advice(str(refusal.value)))["repeats"]).values.ravel(), MEAN)


@pytest.mark.parametrize(
    "repeat",
    [
        ("run", 1, 2),
        ("Sweep No.", 1, 2),
        ("sample_idx", 0, 1),
        ("trial", "t1", "t2"),
        ("started", "2024-01-05 09:00", "2024-01-05 15:00"),
        ("time_s", 0, 0.5),
        ("timestamp", "12:00:01", "12:00:02"),
        ("Temp (C)", 23.1, 23.2),
        ("snr_db", 20, 21),
    ],
    ids=lambda repeat: repeat[0],
)
def test_a_counter_a_time_or_a_temperature_leaves_repeats(repeat):
    assert_allclose(read_table(two_values(*repeat)).values.ravel(), MEAN)


def test_an_unknown_column_that_drifts_or_seldom_differs_leaves_repeats():
    body = "".join(f"{x},{db},{x + 0.1},ok\n{x},-5,{x + 0.2},{'ok' if x else 'retried'}\n" for x, db in SCAN)
    assert_allclose(read_table("position_mm,gain_db,motor,status\n" + body).values.ravel(), MEAN)


def test_a_note_on_some_readings_leaves_repeats_but_a_setting_at_some_places_does_not():
    noted = "".join(f"{x},{db},ok\n{x},-5,{'ok' if x % 20 else 'noisy'}\n" for x, db in SCAN)
    assert_allclose(read_table("position_mm,gain_db,note\n" + noted).values.ravel(), MEAN)
    added = rows().replace("\n", ",A\n") * 2 + "10,-5,B\n20,-5,B\n"
    assert_is_the_scan(read_as_advised(save("scan.csv", "position_mm,gain_db,cfg\n" + added)))


@pytest.mark.parametrize("name", ["power_dbm", "att_dB", "Pin (mW)"])
def test_a_level_that_is_dialled_is_a_setting_and_one_that_is_measured_is_not(name):
    assert_is_the_scan(read_as_advised(save("scan.csv", two_values(name, 1, 10).replace("gain_db", "S21_db"))))
    body = "".join(f"{x},{db},{x % 20 + 1}\n{x},-5,{x % 20 + 2}\n" for x, db in SCAN)
    assert_allclose(read_table(f"x_mm,S21_db,{name}\n{body}").values.ravel(), MEAN)


def test_short_codes_are_not_compared_as_numbers():
    others = "".join(f"{tag},0,-5\n" for tag in ("0A01", "0B01") * 9)
    assert_is_the_scan(read_table(two_values("tag", "0E01", "0E02") + others, where="tag=0E01"))


def test_advice_adds_to_the_flags_already_given():
    body = "".join(f"{x},{a},{p},{db if (a, p) == (1, 'H') else -5}\n" for x, db in SCAN for a in (1, 2) for p in "HV")
    assert_is_the_scan(read_as_advised(save("scan.csv", "x_mm,ant,pol,gain_db\n" + body)))


@pytest.mark.parametrize("name", ["carrier_hz", "FREQ1.HZ", "stim", ""])
def test_an_unknown_frequency_column_is_asked_about(name):
    for x, db in SCAN:
        save(f"scan/{x}mm.csv", f"{name},gain_db\n4.9e9,-5\n5e9,{db}\n")
    assert_is_the_scan(read_as_advised("scan", 5e9), 5e9)


def test_s_parameters_in_a_column_of_any_name_are_picked():
    assert_is_the_scan(read_table(two_values("trace", "S21", "S11")))


HEADER = "position_mm,gain_db\n"
BLOCKS = {
    "header again": HEADER + rows() + HEADER + rows(True),
    "remark": HEADER + rows() + "# door open\n" + rows(True),
    "blank line": HEADER + rows() + "\n" + rows(True),
    "setting": "# antenna 1\n" + HEADER + rows() + "# antenna 2\n" + rows(True),
    "title": "Horn\n" + HEADER + rows() + "\nDipole\n" + HEADER + rows(True),
    "another header": HEADER + rows() + "position_mm,level_db,temp\n" + rows(True).replace("\n", ",23\n"),
}


@pytest.mark.parametrize("text", BLOCKS.values(), ids=BLOCKS)
def test_another_block_is_another_measurement(text):
    path = save("scan.csv", text)
    assert_is_the_scan(read_as_advised(path))
    with pytest.raises(InputError) as refusal:
        read(path)
    assert_allclose(read(path, repeats=dict(advice(str(refusal.value)))["repeats"]).values.ravel(), MEAN)


def test_blocks_that_a_counter_tells_apart_are_repeats():
    assert_allclose(read_table(f"{HEADER}# run 1\n{rows()}# run 2\n{rows(True)}").values.ravel(), MEAN)


@pytest.mark.parametrize(
    ("first", "second", "flags"), [("S11", "S21", {}), ("# 2.4 GHz", "# 5 GHz", {"frequency": 5e9})]
)
def test_a_block_is_picked_by_its_title(first, second, flags):
    traces = read_table(f"{first}\n{HEADER}{rows(True)}{second}\n{HEADER}{rows()}", **flags)
    assert_is_the_scan(traces, flags.get("frequency"))


def test_blocks_may_give_their_position_in_a_remark():
    assert_is_the_scan(read_table("".join(f"# x = {x} mm\nf_hz,gain_db\n1,-5\n2,{db}\n" for x, db in SCAN)), 2)


@pytest.mark.parametrize(
    ("one", "other"), [("H", "V"), ("ant1", "ant2"), ("a", "a_door"), ("a1", "a1_door"), ("n41", "n78")]
)
def test_another_word_in_the_name_is_another_measurement(one, other):
    save(f"scan/{one}.csv", HEADER + rows())
    save(f"scan/{other}.csv", HEADER + rows(True))
    assert_is_the_scan(read_as_advised("scan"))
    assert_allclose(read("scan", repeats="file").values.ravel(), MEAN)


@pytest.mark.parametrize(
    ("one", "other"), [("run1", "run2"), ("a", "a (2)"), ("a_20240105_120000", "a_20240105_130500"), ("1", "2")]
)
def test_a_counter_or_a_time_in_the_name_leaves_repeats(one, other):
    save(f"scan/{one}.csv", HEADER + rows())
    save(f"scan/{other}.csv", HEADER + rows(True))
    assert_allclose(read("scan").values.ravel(), MEAN)


@pytest.mark.parametrize(
    ("one", "other", "flags"),
    [
        ("S21", "S11", {}),
        ("S11", "S21", {"parameter": "S11"}),
        ("5_8GHz", "2_4GHz", {"frequency": 5.8e9}),
        ("5p8GHz", "2400MHz", {"frequency": 5.8e9}),
    ],
)
def test_a_file_is_picked_by_what_its_name_says(one, other, flags):
    for x, db in SCAN:
        save(f"scan/{x}mm_{one}.csv", f"gain_db\n{db}\n")
        save(f"scan/{x}mm_{other}.csv", "gain_db\n-5\n")
    assert_is_the_scan(read("scan", **flags), flags.get("frequency"))


@pytest.mark.parametrize(
    "flags",
    [
        {"parameter": "S21"},
        {"frequency_unit": "GHz"},
        {"variable": "h"},
        {"axes": "x"},
        {"repeats": "run"},
        {"position_table": "a.csv"},
        {"where": "block=2"},
    ],
    ids=lambda flags: next(iter(flags)),
)
def test_a_flag_with_nothing_to_act_on_is_refused(flags):
    with pytest.raises(InputError, match=f"--{next(iter(flags)).replace('_', '-')}"):
        read_table(HEADER + rows(), **flags)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("scan_2.4GHz.csv", HEADER + rows()),
        ("scan.csv", "position_mm,gain_db,carrier_MHz\n" + rows().replace("\n", ",2400\n")),
        ("scan.csv", "# Frequency: 2.4 GHz\n" + HEADER + rows()),
        ("scan.csv", "Carrier (MHz),2400\nFrequency,10,Hz\n" + HEADER + rows()),
        ("scan.csv", "# mamove.frequency_hz: 2.4e9\n" + HEADER + rows()),
    ],
)
def test_a_frequency_that_the_file_speaks_against_is_refused(name, text):
    with pytest.raises(InputError, match=r"77 GHz.*--frequency"):
        read(save(name, text), 77e9)
    assert_is_the_scan(read(name, 2.437e9))


def test_a_frequency_that_nothing_confirms_is_told():
    assert "names no frequency" in notes(read_table(HEADER + rows(), frequency=77e9))
