"""What the controller may count on from every instrument driver. One line of `BENCHES` adds another."""

import contextlib
import json
from functools import partial

import numpy as np
import pytest

from mamove.errors import MamoveError
from support.instruments import MODELS, desk
from support.radios import LISTEN, NO_REFERENCE, PLUTO, RadioBench

POSITIONS = [0.1, 0.115, 0.2, 0.31]
ABOVE_ONE_BIT = {"gain": "45 dB"}
"""On so quiet a bench, no noise dithers a 12-bit converter."""


@contextlib.contextmanager
def wired(model, instrument=None):
    with desk(model, instrument, averages=4, max_hold=True) as bench:
        yield bench, bench.driver


@contextlib.contextmanager
def radio(*tables, **traits):
    bench = RadioBench({key: value for table in tables for key, value in table.items()}, {"snr": "70 dB"}, **traits)
    yield bench, bench.radio


BENCHES = {
    **{model: partial(wired, model) for model in MODELS},
    "nanovna": partial(wired, "nanovna/litevna"),
    "nanovna/span": partial(wired, "nanovna/litevna", {"span": "20 MHz", "points": 3}),
    "soapy": radio,
    "soapy/listening": partial(radio, LISTEN, NO_REFERENCE),
    "pluto": partial(radio, PLUTO, ABOVE_ONE_BIT, NO_REFERENCE),
    "pluto/2r2t": partial(radio, PLUTO, ABOVE_ONE_BIT, model="pluto-2r2t"),
}


class Subject:
    """`bench` has `world`, `clock`, `connect()` and `move(position)`."""

    def __init__(self, bench, driver):
        self.bench, self.driver = bench, driver
        self.parameters = bench.world.config.parameters(0)

    def ratios(self, info):
        """Reading over truth at each position. A radio has a gain of its own, so this is constant but need not be 1."""
        column, ratios = np.abs(info.frequencies - 5e9).argmin(), []
        for position in POSITIONS:
            self.bench.move(position)
            truth = self.bench.world.truth(np.array([position]))[0]
            value = self.driver.read(self.parameters).values[0, column]
            ratios.append(value / (truth if info.has_phase else abs(truth) ** 2))
        return np.array(ratios)


@pytest.fixture(params=BENCHES)
def subject(request):
    with BENCHES[request.param]() as (bench, driver):
        yield Subject(bench, driver)
        driver.close()


def test_a_reading_is_what_the_info_promises(subject):
    info = subject.bench.connect()
    before = subject.bench.clock.now()
    reading = subject.driver.read(subject.parameters)
    assert reading.values.shape == (1, len(info.frequencies))
    assert np.isfinite(reading.values).all()
    assert np.iscomplexobj(reading.values) == info.has_phase
    assert before <= reading.started < reading.ended <= subject.bench.clock.now()
    assert info.reading_time == pytest.approx(subject.bench.clock.now() - before, rel=0.5)
    assert np.abs(info.frequencies - 5e9).min() < 1
    assert "MAMOVE-SIMULATED" in info.identity or "LiteVNA" in info.identity  # which tells no serial number
    assert json.loads(json.dumps(dict(info.settings), allow_nan=False)).keys() == info.settings.keys() != set()


def test_no_earlier_position_is_in_a_reading(subject):
    ratios = subject.ratios(subject.bench.connect())
    assert np.allclose(ratios, ratios[0], rtol=0.01, atol=0)


def test_connecting_again_changes_nothing(subject):
    first = subject.bench.connect()
    before = subject.ratios(first)
    second = subject.bench.connect()
    assert (second.identity, second.has_phase) == (first.identity, first.has_phase)
    assert np.array_equal(second.frequencies, first.frequencies)
    assert np.allclose(abs(subject.ratios(second)), abs(before), rtol=0.01, atol=0)


def test_close_may_come_at_any_time(subject):
    subject.driver.close()
    subject.bench.connect()
    subject.driver.close()
    subject.driver.close()
    with pytest.raises(MamoveError):
        subject.driver.read(subject.parameters)
    ratios = subject.ratios(subject.bench.connect())
    assert np.allclose(ratios, ratios[0], rtol=0.01, atol=0)
