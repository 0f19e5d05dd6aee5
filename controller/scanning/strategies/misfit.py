"""Whether waves explain a quick scan's readings. If not, the field between them cannot be rebuilt."""

from mamove.channel import Traces, nearest_frequency
from mamove.controller.runs.noise import neighbours
from mamove.controller.scanning.steps import FallBack
from mamove.optimizer.interpolate import MOST_UNEXPLAINED, fit_column
from mamove.units import wavelength_of

_MOST_COLUMNS = 10


def fall_back_on_misfit(traces: Traces, with_neighbours: bool) -> FallBack | None:
    """Few readings leave little to spare, and `with_neighbours` tries the frequencies round the rig's own too."""
    assert traces.frequencies is not None
    assert traces.frequency
    near = neighbours(traces.frequencies, traces.frequency)
    columns = {nearest_frequency(traces.frequencies, traces.frequency)}
    if with_neighbours:
        columns |= set(near[:: max(len(near) // _MOST_COLUMNS, 1)].tolist())
    worst = max(
        fit_column(traces, receiver, column, wavelength_of(traces.frequencies[column])).misfit
        for receiver in range(len(traces.receivers))
        for column in columns
    )
    if worst <= MOST_UNEXPLAINED:
        return None
    return FallBack(f"waves of this frequency leave {min(worst, 1):.1%} of the readings unexplained")
