"""What a placement found of coupling, as values, as JSON and in words."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from mamove.channel import Complexes
from mamove.controller.placing.tour import CHOSEN
from mamove.optimizer import Objective, mrt_weights
from mamove.optimizer.objectives import GAIN
from mamove.optimizer.objectives.objective import precoder_json


@dataclass(frozen=True)
class Attempt:
    """One layout that was driven to and read, on the way to the last. The gains are as read."""

    layout_m: tuple[float, ...]
    """Every carriage."""
    is_plain: bool
    predicted_db: float
    """Before it was read."""
    measured_db: float
    gained_db: float
    """Over the round before, or for the first over the plain layout, by the model as it stood in the end."""


@dataclass(frozen=True, eq=False)
class AtWork:
    """A layout's channel as the rig reads it and with every port matched, each (F, R, N), by the model."""

    as_read: Complexes
    working: Complexes
    uncertainty_db: float
    """Of the difference between their gains."""

    def given(self, measured: Complexes | None) -> Complexes:
        """The working channel, with only the model's difference taken on trust."""
        if measured is None:
            return self.working
        turn = np.exp(1j * np.angle((self.as_read.conj() * measured).sum(axis=-1, keepdims=True)))
        return np.asarray(measured + turn * (self.working - self.as_read))


@dataclass(frozen=True, eq=False)
class Coupling:
    assumed: bool
    """It is that of dipoles, taken on trust, since the readings cannot show it."""
    level_db: float
    """What an antenna of the working array picks up from one neighbour at the least spacing."""
    strength: float
    """Against that of matched, resonant dipoles."""
    unexplained_db: float | None
    """What the model leaves of the readings, against the signal."""
    gained_db: float
    """Over the plain layout: the one that is best if coupling is left out."""
    layout_m: tuple[float, ...]
    """Every carriage, the idle ones too."""
    rounds: tuple[Attempt, ...] = ()
    at_work: Mapping[str, AtWork] = field(default_factory=dict)
    """Under `CHOSEN` and each baseline's name. Empty where the rig reads the working array itself."""

    def as_json(
        self, objective: Objective, measured: Mapping[str, Complexes | None], uncertainty_db: float | None
    ) -> dict[str, Any]:
        """`measured` has the keys of `at_work`. `uncertainty_db` is that of the chosen layout's gain as read."""
        content = {name: value for name, value in vars(self).items() if name != "at_work"}
        content |= {"rounds": [asdict(each) for each in self.rounds], "working": None}
        if self.at_work:
            h = self.at_work[CHOSEN].given(measured.get(CHOSEN))
            baselines = {name: each for name, each in self.at_work.items() if name != CHOSEN}
            # Like is compared with like: a baseline that was not measured, with the prediction.
            leads = {
                name: objective.value(h if measured.get(name) is not None else self.at_work[CHOSEN].working)
                - objective.value(each.given(measured.get(name)))
                for name, each in baselines.items()
            }
            weights = mrt_weights(h[0, 0]).tolist() if h.shape[:2] == (1, 1) else None
            content["working"] = {
                "gain_db": GAIN.value(h),
                "uncertainty_db": float(np.hypot(uncertainty_db or 0.0, self.at_work[CHOSEN].uncertainty_db)),
                "value": objective.value(h),
                "over": leads,
                "weights": weights and [[weight.real, weight.imag] for weight in weights],
                "precoder": precoder_json(objective.precoder(h)),
            }
        return content


def describe_coupling(summary: Mapping[str, Any]) -> list[str]:
    """From the JSON of a placement or a solution."""
    found = summary.get("coupling")
    if not found:
        is_virtual = summary.get("virtual", summary.get("carriages") is None)
        if len(summary["positions_m"]) < 2 or (not is_virtual and summary.get("reached_m")):
            return []
        if not is_virtual:
            return ["This leaves out coupling, which a scan alone may not show. `mamove place` finds out on the rig."]
        on_a_rail = np.ndim(summary["positions_m"]) == 1
        return ["This leaves out the coupling between real antennas" + (": see --coupling." if on_a_rail else ".")]
    source = "as assumed for matched half-wave dipoles"
    if not found["assumed"]:
        source = f"{found['strength']:.2f} times that of matched dipoles"
    lines = [f"Coupling: {found['level_db']:.1f} dB between neighbours at the least spacing, {source}."]
    for number, each in enumerate(found["rounds"], 1):
        remarks = [", the plain layout"] * each["is_plain"] + [", kept"] * (each["layout_m"] == found["layout_m"])
        lines.append(
            f"Round {number}{''.join(remarks)}: {each['predicted_db']:.2f} dB predicted, {each['measured_db']:.2f} dB "
            f"read, {each['gained_db']:+.2f} dB gained."
        )
    if summary["method"] in ("optimal", "graph"):
        lines.append(
            f"Allowing for coupling gained {found['gained_db']:.2f} dB. The layout is the best found, not proven."
        )
    if working := found["working"]:
        unit = f" {summary['unit']}".rstrip()
        value = "" if working["value"] == working["gain_db"] else f", and {working['value']:.2f}{unit}"
        leads = "".join(f"; {lead:+.2f}{unit} over {name}" for name, lead in working["over"].items())
        gain = f"{working['gain_db']:.2f} +/- {max(working['uncertainty_db'], 0.01):.2f} dB"
        lines.append(f"The working array, with every port matched: {gain}{value}{leads}.")
        if "verified" in summary:
            lines.append("That rests on the model. The table is of the array as this rig reads it.")
    return lines
