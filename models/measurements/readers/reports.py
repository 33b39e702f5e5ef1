"""Text that was written for people: a tool's report with labelled figures, and the tables of a Markdown page."""

import itertools
import re
from collections.abc import Iterator

from ...common.units import SPELLINGS
from .. import names

Fields = dict[str, str]
MAX_BYTES = 2**22
_UNIT = "|".join(sorted(SPELLINGS, key=len, reverse=True))
_AMOUNT = rf"\d[\d,]*(?:\.\d+)?(?: ?(?:{_UNIT})\b|[kKM]?\b%?)(?![\w.:])"
_PERCENTILE = re.compile(rf"^\W*(\d+(?:\.\d+)?%)%?\s+(?:in\s+)?({_AMOUNT})")
_LABELLED = re.compile(rf"([A-Za-z][\w()/ -]*?(?:\.\d+[\w)]*)?)\.*\s*[:=]\s*({_AMOUNT})([^:=]*$)?")
_COUNTED = re.compile(r"(?<![\w.])(\d+) ([a-z]+s)\b")
_RULE = re.compile(r"\s*\|?(\s*:?-+:?\s*\|)+\s*(:?-+:?)?\s*")


def report_records(text: str) -> list[Fields]:
    """The figures of each report in the text. Another begins wherever the first label comes again."""
    records: list[Fields] = [{}]
    for label, value in _figures(text):
        if label == next(iter(records[-1]), None):
            records.append({})
        records[-1].setdefault(label, value)
    return [record for record in records if record]


def _figures(text: str) -> Iterator[tuple[str, str]]:
    statistics: list[str] = []  # those that head the lines below
    for line in (line[:500] for line in text.splitlines()):
        cells = line.split()
        amounts = re.findall(rf"(?<!\S){_AMOUNT}", line)
        headings = [cell for cell in cells if names.statistic_in(cell)]
        if len(headings) > 1 and not re.search(r"[:=]", line):
            statistics = headings
        elif found := _PERCENTILE.match(line):
            yield found[1], found[2]
        elif len(amounts) == len(statistics) > 0 and cells[0][0].isalpha():
            yield from ((f"{cells[0]} {name}", amount) for name, amount in zip(statistics, amounts, strict=True))
        elif pairs := _LABELLED.findall(line):
            # In "duration: avg=3ms max=9ms", each figure is of what the line begins with.
            subject = re.match(r"\W*([\w ]+?)\.*:\s*[A-Za-z]", line)
            for label, amount, rest in pairs:
                remarks = re.findall(r"[(\[]([^\d()\[\]]+)[)\]]", rest)
                yield " ".join([*(subject.groups() if subject else ()), label.strip(), *remarks]), amount
        else:
            statistics = []
            yield from ((noun, number) for number, noun in _COUNTED.findall(line))


def markdown_tables(text: str) -> Iterator[tuple[list[str], dict[int, list[str]]]]:
    """Each table's headings, and its rows by their lines' numbers."""

    def cells(line: str) -> list[str]:
        return [re.sub(r"[*`]", "", cell).strip(" ~≈") for cell in line.strip().strip("|").split("|")]

    lines = text.splitlines()
    for place, line in enumerate(lines[1:], 1):
        if "|" in lines[place - 1] and set(line) <= set("|:- \t") and _RULE.fullmatch(line):
            rows = itertools.takewhile(lambda each: "|" in each, lines[place + 1 :])
            yield cells(lines[place - 1]), dict(enumerate(map(cells, rows), place + 2))
