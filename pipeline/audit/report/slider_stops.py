"""Where the report's sliders stop: at simulated values if those are few, and otherwise at round ones."""

import math

import numpy as np
import pandas as pd

from ....models.systems import parameters

Box = dict[str, tuple[float, float]]
LOADS = ("rho", "rate", "clients")
ROUND_LOADS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
CURVE_STOPS, MOST_STOPS, FEWEST_ROUND_LOADS = 10, 11, 7
# A wide range of SCVs is cut down to this one, in which most systems lie.
USUAL_SCVS = 0.25, 8


def slider_stops(box: Box, places: pd.DataFrame, most_curves: int, is_k_free: bool) -> dict[str, list[float]]:
    """By axis, with the load first and K last. The axes come in the order of their importance, and get stops in it."""
    varied = [axis for axis, (low, high) in box.items() if high > low]
    across = next((axis for axis in (*LOADS, *varied) if axis in varied and axis != parameters.FAMILY), None)
    counts = {axis: 1 for axis in box if axis != across}
    shared = [axis for axis in varied if axis != across and not (is_k_free and axis == "k")]
    for axis in shared * MOST_STOPS:
        is_full = counts[axis] >= len(_stops(axis, *box[axis], places[axis], MOST_STOPS))
        if not is_full and math.prod(counts.values()) // counts[axis] * (counts[axis] + 1) <= most_curves:
            counts[axis] += 1
    counts |= dict.fromkeys(set(varied) - {across, *shared}, MOST_STOPS)
    stops = (
        {across: sorted({*_curve_stops(across, *box[across]), *_nodes(places[across], *box[across])})} if across else {}
    )
    return stops | {
        axis: _stops(axis, *box[axis], places[axis], counts[axis]) for axis in sorted(counts, key="k".__eq__)
    }


def _nodes(simulated: pd.Series, low: float, high: float) -> list[float]:
    """The values that a design had, if they are few."""
    seen = sorted({float(f"{each:.10g}") for each in simulated if low - 1e-9 <= each <= high + 1e-9})
    return seen if len(seen) <= MOST_STOPS else []


def _curve_stops(axis: str, low: float, high: float) -> list[float]:
    loads = [load for load in ROUND_LOADS if low - 1e-9 <= load <= high + 1e-9]
    if axis == "rho" and len(loads) >= FEWEST_ROUND_LOADS:
        return loads
    return _even(axis, low, high, CURVE_STOPS - 1, 3)


def _stops(axis: str, low: float, high: float, simulated: pd.Series, count: int) -> list[float]:
    if low == high:
        return [float(low)]
    seen = _nodes(simulated, low, high)
    if axis == parameters.FAMILY or len(seen) > 1:
        return _spread(seen or [low], count)
    if parameters.kind_of(axis).endswith("scv") and low <= USUAL_SCVS[0] and high >= USUAL_SCVS[1]:
        usual = [1, 4, 0.25, 2, 0.5, 8, *[each for each in (16, 0) if low <= each <= high]]
        return sorted(map(float, usual[:count]))
    powers = [float(2**power) for power in range(20) if low <= 2**power <= high]
    return _spread(powers, count) if axis == "k" and len(powers) > 4 else _even(axis, low, high, count, 2)


def _spread(values: list[float], count: int) -> list[float]:
    places = np.linspace(0, len(values) - 1, count) if count > 1 else [len(values) // 2]
    return [values[place] for place in sorted({round(each) for each in places})]


def _even(axis: str, low: float, high: float, count: int, digits: int) -> list[float]:
    values = [
        parameters.at_share(axis, low, high, share) for share in (np.linspace(0, 1, count) if count > 1 else [0.5])
    ]
    if not parameters.scale_of(axis).is_count:
        rounded = (float(f"{each:.{digits}g}") for each in values)
        values = [short if low <= short <= high else each for short, each in zip(rounded, values, strict=True)]
    return sorted({float(f"{each:.10g}") for each in values})
