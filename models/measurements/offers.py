"""What to offer when no column is plainly meant: only readings that would then pass as durations."""

import re
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from ..common import checks
from ..common.errors import InputError
from .options import flag
from .plausibility import objection
from .preview import columns_holding, shown_cells, shown_numbers
from .readers.source import Source

MOST_OFFERS = 12
LAST_PART = "([^/]*)$"
ELSEWHERE = "For a time inside a line or a cell, there is --pattern."


def compound_columns(source: Source) -> list[int]:
    """Those with cells such as 0/1/11/12: the phases of a task, and last their total."""
    found = []
    for index in columns_holding(source, re.compile(r"[-+]?\d+(/[-+]?\d+){2,}").fullmatch):
        rows = [
            [int(part) for part in cell.split("/")]
            for cell in shown_cells(source, index)
            if re.fullmatch(r"[-+]?\d+(/[-+]?\d+)+", cell)
        ]
        if len({row[-1] for row in rows}) > 1 and all(
            row[-1] >= sum(max(part, 0) for part in row[:-1]) - len(row) for row in rows
        ):
            found.append(index)
    return found


def bucket_counts(source: Source, edges: int, others: Sequence[int]) -> list[int]:
    """If one column goes up in even steps, the others that rise to a peak and die away, as a histogram's counts do."""
    steps = np.diff(shown_numbers(source, edges)[:-1])
    if len(steps) < 4 or not (steps[0] > 0 and np.allclose(steps, steps[0])):
        return []
    columns = {index: np.nan_to_num(shown_numbers(source, index)) for index in others if index != edges}
    return [
        index
        for index, counts in columns.items()
        if counts.any()
        and (counts == counts.round()).all()
        and counts[-len(counts) // 5 :].mean() <= 0.02 * counts.max()
        and np.mean(counts <= 0.01 * counts.max()) > 0.2
        and np.corrcoef(counts[1:], counts[:-1])[0, 1] > 0.2
    ]


def refuse_with_offers(source: Source, amounts: Sequence[int], preferred: Sequence[int] = ()) -> NoReturn:
    """``amounts`` are the columns of numbers, of which the ``preferred`` are named like times."""
    for edges in amounts[:3]:
        if counts := bucket_counts(source, edges, amounts):
            choices = [
                f"{flag('column', source.label(edges))} {flag('count', source.label(each))}"
                for each in counts[:MOST_OFFERS]
            ]
            raise InputError(f"{source.path} looks like a histogram with its counts; give {checks.joined(choices)}.")
    objections = {index: objection(source, index) for index in amounts}
    passing = [index for index in amounts if not objections[index]]
    if passing := [index for index in passing if index in preferred] or passing:
        choices = [
            f"{flag('column', source.label(each))} (such as {shown_cells(source, each)[0]})"
            for each in passing[:MOST_OFFERS]
        ]
        doubt = "several columns could be meant" if len(passing) > 1 else "no column is named like a time"
        raise InputError(
            f"{source.path} is ambiguous: {doubt}; if one is right, give {checks.joined(choices)}. {ELSEWHERE}"
        )
    held = "; ".join(
        f"{source.label(index)!r} seems to hold {what}" for index, what in list(objections.items())[:MOST_OFFERS]
    )
    if len(instants := [index for index, what in objections.items() if what == "epoch timestamps"]) == 2:
        first, last = sorted(instants, key=lambda index: np.nanmedian(shown_numbers(source, index)))
        if not (shown_numbers(source, first) > shown_numbers(source, last)).any():
            raise InputError(
                f"{source.path} has no column of durations, but two of instants; if they are each task's start and "
                f"end, give {flag('start', source.label(first))} {flag('end', source.label(last))}."
            )
    raise InputError(
        f"No column of {source.path} holds durations: {held}. Two columns of instants go in --start and --end, and a "
        f"summary's figures in --service-percentiles. {ELSEWHERE}"
    )
