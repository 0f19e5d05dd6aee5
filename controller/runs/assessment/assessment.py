"""The noise, the room, the drift and the doubts of a run. It is the same during the scan and whenever it is loaded."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mamove.calibration.drift import Pair, Visit, by_point, pair_up
from mamove.channel import Complexes, Floats, Indices, nearest_frequency
from mamove.controller.runs.assessment.comparison import Comparison
from mamove.controller.runs.assessment.outliers import outliers
from mamove.controller.runs.assessment.room import Room, measure_room
from mamove.controller.runs.assessment.samples import MapSamples
from mamove.controller.runs.assessment.slips import Stretch, stretches
from mamove.controller.runs.flight import locate
from mamove.controller.runs.history import MAP_ROLES, History, Record, stays
from mamove.controller.runs.noise import Yardstick, amplitudes, neighbours, root
from mamove.drivers.instrument.floor import Floor
from mamove.units import wavelength_of

_SMALL_CHANGE = 0.05
"""A share of the signal's power. It is what two visits differ by in a room that moves at -16 dB."""
_SURELY_SPOILT = 1e-7
"""A false-alarm rate for each reading. The recorder has already taken again those that were merely suspect."""


@dataclass(frozen=True, eq=False)
class Assessment:
    """Of a log with at least one reading that stands. Make a new one when the log has grown."""

    history: History
    frequencies: Floats
    frequency: float
    cables: Complexes

    @cached_property
    def column(self) -> int:
        return nearest_frequency(self.frequencies, self.frequency)

    @property
    def wavelength(self) -> float:
        return wavelength_of(float(self.frequencies[self.column]))

    @property
    def settings(self) -> Mapping[str, Any]:
        """The instrument's, as last read from it."""
        starts = self.history.of_kind("start")
        return dict(starts[-1]["devices"].get("instrument", {}).get("settings", {})) if starts else {}

    @cached_property
    def stays(self) -> list[list[Record]]:
        return stays(self.history.good)

    @cached_property
    def flown(self) -> tuple[list[Record], Floats]:
        """The flying readings whose positions are known, and those positions."""
        return locate(self.history, self.column, self.wavelength)

    @cached_property
    def yardstick(self) -> Yardstick:
        groups = self.stays or [[record] for record in self.history.good]
        columns = neighbours(self.frequencies, self.frequency)
        yardstick = Yardstick.of(groups, columns, Floor.reported(self.settings).power)
        # The signal is the mean along the rail, however long the rig has stayed at its reference points.
        spread = list({(stay[0].antenna, stay[0].target): stay[0] for stay in groups}.values()) + self.flown[0]
        signal = np.mean(np.abs(amplitudes(spread[:: len(spread) // 1000 + 1])[:, :, yardstick.columns]) ** 2)
        return replace(yardstick, signal=float(signal))

    @cached_property
    def visits(self) -> list[Visit]:
        return self.visits_at(self.yardstick.columns, self.yardstick.noise)

    @cached_property
    def comparison(self) -> Comparison:
        """Of each visit with the one before. Small steps add up, so also of a spell's last visit with its first."""
        spells: dict[object, list[Visit]] = {}
        for index, series in enumerate(by_point(self.visits)):
            for visit in series:
                spells.setdefault((index, self.history.spell(visit.n)), []).append(visit)
        ends = [Pair(series[0], series[-1]) for series in spells.values() if len(series) > 2]
        return self.compare(pair_up(self.visits) + ends)

    @cached_property
    def heard(self) -> Room:
        """The room, from listening alone. Pairs are tested against this, since a slip would inflate any other."""
        listening = [stay for stay in self.stays if stay[0].role == "listen"]
        return measure_room(
            [self._visit(stay, self.yardstick.columns, self.yardstick.noise) for stay in listening], self.yardstick
        )

    @cached_property
    def room(self) -> Room:
        """The room, from all that is known of it."""
        comparison, heard, parts = self.comparison, self.heard, self.yardstick.parts
        if not comparison.pairs or self.has_changed or (comparison.is_consistent and not heard.share):
            return heard
        # Two visits differ by twice the room's variance, and the root of a power shows half of that.
        share = float(comparison.excess.mean()) / parts
        room = heard.pooled(share, parts * heard.patterns * math.sqrt(len(comparison.pairs)))
        return room if comparison.is_consistent else replace(room, share=max(share, heard.share))

    @cached_property
    def has_changed(self) -> bool:
        """The readings mix two channels, or two positions of the rail.

        A small change that homing has shown not to be lost steps is only more of the room's movement.
        """
        comparison, history = self.comparison, self.history
        if comparison.is_consistent:
            return False
        cleared = {history.spell(event["n"] - 1) for event in history.of_kind("home") if event.get("check")}

        def is_cleared(pair: Pair) -> bool:
            return history.spell(pair.old.n) == history.spell(pair.new.n) and history.spell(pair.old.n) in cleared

        rest = [pair for pair in comparison.pairs if not is_cleared(pair)]
        return comparison.excess.max() > _SMALL_CHANGE or not self.compare(rest).is_consistent

    @cached_property
    def stretches(self) -> list[Stretch]:
        return stretches(self.history, self.comparison, self.samples, self.wavelength)

    @property
    def shifted(self) -> list[Stretch]:
        """The stretches after which a lasting shift shows through the room's movement."""
        return [stretch for stretch in self.stretches if stretch.shift] if self.heard.share else []

    @property
    def smallest_slip(self) -> float | None:
        """In metres: a slip of this size after the first reading would have shown. None if some would not."""
        largest = max((stretch.smallest_slip for stretch in self.stretches), default=math.inf)
        return largest * self.wavelength if math.isfinite(largest) else None

    @cached_property
    def spoilt(self) -> list[Record]:
        """The readings that disagree with the others of their stay."""
        return [record for stay in self.stays for record in self.yardstick.spoilt(stay, _SURELY_SPOILT)]

    @cached_property
    def outlying(self) -> list[Record]:
        """Those that disagree with the field round them. A point that does so twice is taken at its word."""
        mapped = self.samples.only(np.flatnonzero([group[0].role in MAP_ROLES for group in self.samples.records]))
        if len(self.cables) > 1 or not mapped.records:
            return []
        first_visits = {r.target: r.visit for r in reversed(self.history.readings) if r.role == "scan"}
        odd = outliers(mapped, self.yardstick, self.wavelength)
        return [record for record in odd if record.role == "fly" or first_visits[record.target] == record.visit]

    @cached_property
    def samples(self) -> MapSamples:
        standing, (flying, flown) = [stay for stay in self.stays if stay[0].role != "listen"], self.flown
        positions = np.array([stay[0].target for stay in standing] + list(flown))
        groups = standing + [[record] for record in flying]
        samples, drift = MapSamples.of(groups, positions, self.yardstick, self.column), self.comparison.drift
        if drift is None:
            return samples
        gains = drift.gain(np.array([group[0].ended for group in groups]), np.array([g[0].epoch for g in groups]))
        factors = gains if self.yardstick.parts == 2 else np.abs(gains) ** 2
        return replace(samples, values=samples.values / factors[:, None])

    def visits_at(self, columns: Indices, noise: float) -> list[Visit]:
        """The stays at the reference points and at any others that were read again, as seen at those frequencies."""
        watched = {(record.antenna, record.target) for record in self.history.good if record.role == "reference"}
        chosen = [s for s in self.stays if (s[0].antenna, s[0].target) in watched and s[0].role != "listen"]
        return [self._visit(stay, columns, noise) for stay in chosen]

    def compare(self, pairs: Sequence[Pair]) -> Comparison:
        return Comparison(pairs, self.yardstick, self.heard, self.history.spell)

    def compare_visits(self, is_chosen: Callable[[Visit], bool]) -> Comparison:
        return self.compare(pair_up([visit for visit in self.visits if is_chosen(visit)]))

    def _visit(self, stay: Sequence[Record], columns: Indices, noise: float) -> Visit:
        first = stay[0]
        # The mean comes before the root, so that a noisy power is not biased by how often it was read.
        mean = np.mean([record.values[:, columns] for record in stay], axis=0).ravel()
        values = root(mean, self.yardstick.floor)
        time = (first.started + stay[-1].ended) / 2
        return Visit(
            first.visit, first.target, first.antenna, time, first.epoch, values, noise / len(stay), first.layout
        )
