"""Prometheus's text format, and the replies of its query API, as a table of buckets or percentiles."""

import dataclasses
import re
from collections import defaultdict
from typing import Any

import numpy as np

from ...common import checks
from ...common.errors import InputError
from ..names import Meaning, meaning, same_name
from ..options import Options, flag
from . import markup
from .records import ListedSource, Record
from .unpacking import DataFile

MAX_BYTES = 64 * 2**20
_METRIC_KEYS = ("metric", "__name__")
# Prometheus puts a metric's unit at the end of its name.
_UNITS = {"seconds": "s", "milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns"}
# Metrics that a language's runtime exports of itself.
_RUNTIMES = ("go_", "jvm_", "nodejs_", "python_", "process_")
_NAME = r'(?:[\w:]+|"[^"]+")'
UNNAMED = "the query"
Labels = frozenset[tuple[str, str]]


def is_prometheus(head: str) -> bool:
    return bool(re.search(rf'(?m)^\s*(# TYPE {_NAME} [a-z]+\s*$|[\w:]*\{{.*\b(le|quantile)=".*\}} +\S)', head))


def is_query_reply(head: str) -> bool:
    return head.startswith("{") and bool(re.search(r'"resultType"\s*:\s*"(vector|matrix)"', head))


class PrometheusSource(ListedSource):
    """One histogram or summary, from a scrape or a reply of the query API.

    Each series has its ``sum`` and ``observations`` in its last row.
    """

    def __init__(self, file: DataFile, options: Options) -> None:
        super().__init__(file, options)
        text = file.text(MAX_BYTES, "Prometheus text")
        head = re.sub(r"(?m)^(```|//|# ).*", "", text[:100_000]).lstrip()
        self.readings = self._replied() if is_query_reply(head) else self._scraped(text)
        self.metrics = self._metrics()
        named = [each.value for each in options.where if each.name.lower() in _METRIC_KEYS and each.is_equal]
        where = tuple(each for each in options.where if each.name.lower() not in _METRIC_KEYS or not each.is_equal)
        named += [options.column] if options.column not in (None, "le", "value") else []
        self.title, self.is_chosen = self._choose(named), bool(named or where)
        self.listed = self.metrics[self.title]
        self.find_fields()
        columns = (
            {"column": "le", "count": "count"} if "le" in self.names else {"column": "value", "percentile": "quantile"}
        )
        declared = re.search(rf'(?m)^# UNIT "?{re.escape(self.title)}"? (\w+)', text)
        unit = options.unit or _UNITS.get(declared[1] if declared else self.title.rpartition("_")[2])
        if not (unit or options.durations):
            self._note_no_unit()
        self.options = dataclasses.replace(options, where=where, unit=unit, decimal=".", **columns)  # type: ignore[arg-type]

    def _scraped(self, text: str) -> dict[tuple[str, Labels], list[float]]:
        """Each series' values, one for each scrape."""
        from prometheus_client.parser import text_string_to_metric_families

        # The types are left out, since a pasted part may lack them; and so are OpenMetrics' exemplars.
        text = re.sub(r'(?m)^\s*(?:#|```).*|("(?:[^"\\\n]|\\.)*")| # \{.*', lambda found: found[1] or "", text)
        readings = defaultdict(list)
        try:
            for name, labels, value, *_ in (
                each for family in text_string_to_metric_families(text) for each in family.samples
            ):
                readings[name, frozenset(labels.items())].append(value)
        except (ValueError, IndexError) as error:
            raise InputError(f"{self.path} starts like Prometheus text, but is not: {error}.") from None
        return readings

    def _replied(self) -> dict[tuple[str, Labels], list[float]]:
        """A series with no name is the result of a function such as rate, so its values add up and do not run on."""
        readings: dict[tuple[str, Labels], list[float]] = {}
        try:
            for series in (
                each for reply in markup.json_documents(self.file) for each in reply.get("data", reply)["result"]
            ):
                labels, values = (
                    dict(series["metric"]),
                    [float(value) for _, value in series.get("values") or [series["value"]]],
                )
                name = labels.pop("__name__", None)
                key = name or f"{UNNAMED}_bucket", frozenset(labels.items())
                readings[key] = readings.get(key, []) + values if name else [float(np.nansum(values))]
        except InputError:
            raise
        except (AttributeError, LookupError, TypeError, ValueError):
            raise InputError(f"{self.path} starts like a reply of Prometheus, but has no plain series in it.") from None
        return readings

    def _metrics(self) -> dict[str, list[Record]]:
        series: dict[tuple[str, Labels], list[dict[str, Any]]] = defaultdict(list)
        for (name, labels), values in self.readings.items():
            own = dict(sorted(labels))
            if name.endswith("_bucket") and "le" in own:
                metric = name.removesuffix("_bucket")
                series[metric, labels - {("le", own["le"])}].append(
                    {"metric": metric, **own, "count": _increase(values)}
                )
            elif "quantile" in own:
                metric = name.removesuffix("_bucket")
                series[metric, labels - {("quantile", own["quantile"])}].append(
                    {"metric": metric, **own, "value": values[-1]}
                )
        metrics: dict[str, list[Record]] = defaultdict(list)
        for (metric, labels), rows in series.items():
            for total, name in ("sum", "sum"), ("count", "observations"):
                # A summary's quantiles are of the last minutes, and its totals of another stretch, so they do not mix.
                if totals := self.readings.get((f"{metric}_{total}", labels)):
                    rows[-1][name if "le" in rows[-1] else f"whole_{total}"] = _increase(totals)
            metrics[metric] += rows
        return dict(metrics)

    def _note_no_unit(self) -> None:
        told = f"The name {self.title} in {self.path.name} shows no unit of time"
        if meaning(self.title) in (Meaning.OTHER_QUANTITY, Meaning.COUNT, Meaning.RATE):
            raise InputError(f"{told}, and is that of some other quantity; if it does hold times, add --durations.")
        self.notes.append(f"{told}; if it does hold times, give theirs with --unit.")

    def _note_what_it_covers(self, kept: list[Record]) -> None:
        scrapes = max(
            len(values) for (name, _), values in self.readings.items() if name.removesuffix("_bucket") == self.title
        )
        if "le" not in self.names:
            sums, counts = (sum(row.get(f"whole_{total}", 0) for row in kept) for total in ("sum", "count"))
            if sums and counts:
                self.notes.append(
                    f"The quantiles of {self.title} are of its last minutes. Its sum and count are of another stretch, "
                    f"as a rule the process's whole life, so their mean of {sums / counts:.4g} was not used."
                )
        elif scrapes > 1:
            self.notes.append(f"Read what {self.title} gained from the first of {scrapes:,} scrapes to the last.")
        elif self.title != UNNAMED:
            self.notes.append(
                f"One scrape of {self.title} covers the process's whole life; for a stretch of it, put two scrapes in "
                "the file."
            )
        if "le" in self.names and all(row["le"].lower().endswith("inf") for row in kept):
            count, total = (sum(row.get(name, 0) for row in kept) for name in ("count", "sum"))
            raise InputError(
                f"{self.title} of {self.path} has no bucket but +Inf, so it has only a count and a mean, "
                f"{count:,.0f} and {total / (count or 1):.4g}; describe it by --mean and a guess at --scv."
            )

    def _choose(self, named: list[str]) -> str:
        if not self.metrics:
            raise InputError(f"{self.path} is Prometheus text with no histogram or summary, so it holds no times.")
        names = list(self.metrics)
        if named:
            names = [name for name in names if same_name(name, named[0].removesuffix("_bucket"))]
            if not names:
                raise checks.unknown(f"histogram or summary in {self.path}:", named[0], self.metrics)
        if len(names) > 1:
            likeliest = min(names, key=lambda name: (name.rpartition("_")[2] not in _UNITS, name.startswith(_RUNTIMES)))
            raise InputError(
                f"{self.path} is ambiguous: it has the metrics {checks.first_few(names, 20)}; "
                f"choose one, as in {flag('where', f'metric={likeliest}')}."
            )
        if re.search(r"_(bytes|size|ratio|percent|total)$", names[0]) and not self.options.durations:
            raise InputError(f"By its name, {names[0]} of {self.path} holds no times; if it does, add --durations.")
        return names[0]

    def check_kept(self, rows: np.ndarray) -> None:
        self._note_what_it_covers([self.listed[row - 1] for row in rows])
        figures = ("le", "quantile", "count", "value", "sum", "observations", "whole_sum", "whole_count")
        labels = {name: dict.fromkeys(self.listed[row - 1].get(name, "") for row in rows) for name in self.names}
        differing = {name: list(values) for name, values in labels.items() if name not in figures and len(values) > 1}
        if not differing:
            return
        first = " ".join(flag("where", f"{name}={self.listed[rows[0] - 1].get(name, '')}") for name in differing)
        choose = f"they differ in {checks.joined(differing, 'and')}, so choose one, as in {first}"
        if "le" not in self.names:
            raise InputError(
                f"{self.path} has several series of {self.title}, whose quantiles cannot be added; {choose}."
            )
        if not self.is_chosen:
            raise InputError(
                f"{self.path} has several series of {self.title}; {choose}, or add them all with "
                f"{flag('where', f'metric={self.title}')}."
            )
        self.notes.append(f"Added the series of {self.title} that differ in {checks.joined(differing, 'and')}.")


def _increase(values: list[float]) -> float:
    """What a counter gained over its scrapes, or its one value. One that falls has begun again from zero."""
    steps = np.diff(values)
    return float(np.where(steps < 0, values[1:], steps).sum()) if len(steps) else values[0]
