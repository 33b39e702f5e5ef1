"""Columns whose cells are each the total over several calls, and no single time."""

import numpy as np

from . import names
from .names import Meaning, meaning
from .preview import columns_holding, shown_numbers
from .readers.source import Source
from .values.cells import is_amount


def calls_behind(source: Source, main: int, given: int | None) -> int | None:
    """The column of the calls that ``main`` adds up, if it does. ``given`` is the user's column of counts."""
    if meaning(source.names[main]) is Meaning.STATISTIC:
        return None
    for count in columns_holding(source, is_amount) if given is None else [given]:
        name = source.names[count]
        if count == main or not (given is not None or names.is_tally(name) or names.counts_calls(name)):
            continue
        totals, calls = shown_numbers(source, main), shown_numbers(source, count)
        is_known = (totals > 0) & (calls > 0) & np.isfinite(totals + calls)
        if not is_known.any() or (calls[is_known] == 1).all():
            continue
        is_named = bool({"total", "sum", "cumulative", "tottime", "cumtime"} & set(names.words(source.names[main])))
        # Batches of more iterations take longer in step; the averages of batches do not.
        totals, calls = np.log(totals[is_known]), np.log(calls[is_known])
        grows = len(totals) > 2 and (totals - calls).var() < totals.var() / 4
        is_sum = is_named and (given is not None or "sum" in names.words(source.names[main]))
        if has_its_mean(source, main, count) or is_sum or (names.counts_calls(name) and (is_named or grows)):
            return count
    return None


def has_its_mean(source: Source, main: int, count: int) -> bool:
    """Whether a column that is named like a mean is ``main`` over ``count``."""
    calls = shown_numbers(source, count)
    each = shown_numbers(source, main)[calls > 1] / calls[calls > 1]
    means = [
        index
        for index in columns_holding(source, is_amount)
        if (names.statistic_in(source.names[index]) or [""])[0] == "mean"
    ]
    return len(each) > 0 and any(
        np.mean(np.isclose(shown_numbers(source, index)[calls > 1], each, 0.05, 0)) > 0.8 for index in means
    )
