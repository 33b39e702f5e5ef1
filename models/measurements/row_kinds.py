"""Rows of several kinds in one table, which must not be pooled without a word."""

from collections import Counter

import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..common.errors import InputError
from . import names
from .filters import FOOTER_ROWS
from .names import Meaning, meaning
from .options import flag
from .preview import shown_cells
from .readers.source import Source
from .values.cells import is_value

MOST_KINDS, FEWEST_LABELS = 8, 3


def _text_columns(source: Source) -> list[int]:
    return [index for index in source.own_columns if not any(map(is_value, shown_cells(source, index)[:50]))]


def check_summary_lines(source: Source) -> None:
    """Refuse a report that has a labelled figure on each line, such as an average and a throughput."""
    body = source.preview[:-FOOTER_ROWS] if len(source.preview) > 5 * FOOTER_ROWS else source.preview
    for index in () if source.has_header else source.own_columns:
        labels = [row[index] for row in body if not is_value(row[index]) and " " not in row[index].strip()]
        figures = [label for label in dict.fromkeys(labels) if meaning(label) in (Meaning.STATISTIC, Meaning.RATE)]
        # A bare word such as Mean is a footer, or somebody's name.
        if sum(len(names.words(label)) > 1 for label in figures) >= FEWEST_LABELS:
            raise InputError(
                f"The rows of {source.path} are of several kinds: summary lines such as {figures[0]!r} and "
                f"{figures[1]!r} stand among them. Keep only the rows of single times, or those of buckets under a "
                "header such as upper,count; or give the summary's figures as --service-percentiles."
            )


def check_kinds(source: Source, shown_times: Array) -> None:
    """``shown_times`` are those of the first rows, as far as they could be read."""
    for index in _text_columns(source):
        cells = np.array([row[index] for row in source.preview])
        kinds, label = Counter(cells[cells != ""].tolist()), source.label(index)
        if len(kinds) < 2:
            continue
        timeless = [kind for kind, count in kinds.items() if count > 1 and (shown_times[cells == kind] == 0).all()]
        timed = [kind for kind, _ in kinds.most_common() if (shown_times[cells == kind] > 0).any()]
        # A log with no header tags each kind of record in its first cell.
        is_tag = not source.has_header and index == 0
        if timed and timeless and len(kinds) <= MOST_KINDS:
            # Where the others are of several kinds too, only the commonest may be tasks.
            kept = f"{label}={timed[0]}" if len(timed) == 1 or is_tag else f"{label}!={timeless[0]}"
            told = (
                f"The rows of {source.path.name} are of several kinds: those with {timeless[0]!r} in column {label!r} "
                f"all have a time of zero. Choose among them, as in {flag('where', kept)}."
            )
            if is_tag:
                raise InputError(told)
            return source.notes.append(told)
        if len(timed) > 1 and names.names_benchmarks(source.names[index]):
            return source.notes.append(
                f"Pooled the rows of several benchmarks of {source.path.name} ({checks.first_few(timed, 4)}); "
                f"choose one, as in {flag('where', f'{label}={timed[0]}')}."
            )
    return None
