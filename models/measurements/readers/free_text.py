"""Logs whose lines are free text with a time in it, such as ``duration: 12 ms``."""

import dataclasses
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...common import checks
from ...common.documents import CHUNK_BYTES
from ...common.errors import InputError
from ...common.units import SPELLINGS
from .. import names
from ..names import Meaning, meaning
from ..options import Options, flag
from ..values.patterns import extracted
from ..values.text_columns import stacked
from .source import PREVIEW_ROWS, Cells, Source
from .unpacking import DataFile

_NUMBER = r"\d+(?:\.\d+)?"
_UNIT = rf" ?(?:{'|'.join(sorted(SPELLINGS, key=len, reverse=True))})\b"
_LABELLED = re.compile(rf"\b([A-Za-z][\w-]*)(:? *[:=] *| )({_NUMBER})({_UNIT})?(?![\w:/-]|\.\d)")
# These words announce a time, though they name none.
_LEADS = ("in", "after")
FEWEST_LINES, LEAST_SHARE = 2, 0.05
# A line of a report's percentiles, such as "99%  126.68ms" or "50% in 0.0123 secs".
PERCENTILE_LINE = rf"^\s*(?P<percentile>{_NUMBER}%)%?\s+(?:in\s+)?(?P<value>{_NUMBER}(?:{_UNIT})?)\s*(?:\(.*\))?$"
FEWEST_PERCENTILES = 3
_STATISTICS = re.compile(r"(?i)\b(min|avg|mean|stdd?ev|max)\W+(avg|mean|stdd?ev|max)\b")


def pattern_for(head: str, file: DataFile, options: Options) -> str | None:
    """The pattern of a log's one labelled time, or of a report's percentiles, unless the lines make a table."""
    lines = [line for line in head.split("\n")[:PREVIEW_ROWS] if line.strip()]
    is_table = bool(lines) and not re.search(r"\d", lines[0]) and bool(re.search(r"[,;|\t].*[,;|\t]", lines[0]))
    if (
        is_table
        or options.timestamps
        or options.start
        or options.where
        or (options.column or "").lstrip("-").isdecimal()
    ):
        return None
    percentiles = sum(bool(re.match(PERCENTILE_LINE, line)) for line in lines)
    if FEWEST_PERCENTILES <= percentiles < len(lines) - FEWEST_PERCENTILES and not options.column:
        return PERCENTILE_LINE
    counts, spelled = Counter[str](), dict[str, str]()
    for line in lines:
        for label, joint, _, unit in {found[0]: found for found in _LABELLED.findall(line)}.values():
            is_named = meaning(label) in (Meaning.DURATION, Meaning.TIME) and label.lower() not in SPELLINGS
            if (is_named and (unit or joint != " ")) or (unit and label in _LEADS):
                counts[label] += 1
                spelled[label] = rf"\b{label}[:= ]+([\d.]+{' ?[a-zµ]+' * bool(unit)})"
    labels = [label for label, count in counts.items() if count >= max(FEWEST_LINES, LEAST_SHARE * len(lines))]
    if options.column:
        labels = [label for label in labels if names.same_name(label, options.column)]
    labels = [label for label in labels if names.is_whole_duration(label)] or labels
    if labels and max(map(counts.__getitem__, labels)) <= sum(bool(_STATISTICS.search(line)) for line in lines):
        raise InputError(
            f"{file.path} seems to be a report of whole runs and their averages, with no single times; describe one "
            "run by --mean and --scv, which is the square of its deviation over its mean."
        )
    if len(labels) > 1:
        choices = checks.joined([flag("column", label) for label in labels[:8]])
        raise InputError(f"{file.path} is ambiguous: its lines label several times; give {choices}.")
    return spelled[labels[0]] if labels else None


class PatternSource(Source):
    """A row for each line that the ``pattern`` matches, and a column for each of its groups."""

    def __init__(self, file: DataFile, options: Options, pattern: str) -> None:
        super().__init__(file, options)
        parts, rows, count = [], [], 0
        with file.open() as stream:
            while lines := stream.readlines(CHUNK_BYTES):
                groups = extracted(pc.utf8_rtrim(pa.array(lines, pa.string()), "\n"), pattern)
                is_matched = np.any(
                    [pc.not_equal(each, "").to_numpy(zero_copy_only=False) for each in groups.values()], 0
                )
                parts.append([each.filter(is_matched) for each in groups.values()])
                rows.append(count + 1 + np.flatnonzero(is_matched))
                self.skip("with no such time", count + 1 + np.flatnonzero(~is_matched))
                self.check_row_count(count := count + len(lines))
        self._cells = Cells([stacked(each) for each in zip(*parts, strict=True)], np.concatenate(rows))
        if not len(self._cells.rows):
            raise InputError(f"No line of {self.path} matches {flag('pattern', pattern)}.")
        self.names = list(groups)
        self.preview = list(zip(*(each[:PREVIEW_ROWS].to_pylist() for each in self._cells.columns), strict=True))
        is_own = bool(options.pattern and options.column) or bool(options.start) or "value" not in groups
        self.options = dataclasses.replace(options, pattern=None, column=options.column if is_own else "value")
        if not options.pattern and pattern != PERCENTILE_LINE:
            self.title = re.sub(r"^..([\w-]+).*", r"\1", pattern)
            self.notes.append(
                f"Read the time after {self.title!r} in each line of {self.path.name}; --pattern changes that."
            )

    def read(self, indices: Sequence[int]) -> Cells:
        return Cells([self._cells.columns[index] for index in indices], self._cells.rows)
