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
MOSTLY = 0.75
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
        unit = options.unit or (_UNITS.get(declared[1]) if declared else _unit_of(self.title))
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
        readings: dict[tuple[str, Labels], list[float]] = defaultdict(list)
        try:
            for reply in markup.json_documents(self.file):
                for series in reply.get("data", reply)["result"]:
                    if series.keys() & {"histogram", "histograms"}:
                        raise InputError(
                            f"{self.path} holds native histograms, which are not read; query the classic buckets, "
                            "or give some results of histogram_quantile in --service-percentiles."
                        )
                    labels = dict(series["metric"])
                    name = labels.pop("__name__", UNNAMED)
                    values = [float(value) for _, value in series.get("values") or [series["value"]]]
                    readings[name, frozenset(labels.items())] += values
        except InputError:
            raise
        except (AttributeError, LookupError, TypeError, ValueError):
            raise InputError(f"{self.path} starts like a reply of Prometheus, but has no plain series in it.") from None
        return readings

    def _metrics(self) -> dict[str, list[Record]]:
        """A metric that has both buckets and quantiles is read by its buckets, which say more."""
        buckets: dict[str, list[list[float]]] = defaultdict(list)
        for (name, labels), values in self.readings.items():
            if "le" in dict(labels):
                buckets[_metric_of(name)].append(values)
        self.scrapes = {metric: max(map(len, own)) for metric, own in buckets.items()}
        # A query or a rule may give rates, which add up, or running totals, which never fall and are whole.
        self.rates = {
            metric
            for metric, own in buckets.items()
            if (metric == UNNAMED or ":" in metric) and not _are_running_totals(own)
        }
        series: dict[tuple[str, Labels], list[dict[str, Any]]] = defaultdict(list)
        for (name, labels), values in self.readings.items():
            own, metric = dict(sorted(labels)), _metric_of(name)
            if "le" in own:
                row = {"metric": metric, **own, "count": self._gain(metric, values)}
                series[metric, labels - {("le", own["le"])}].append(row)
            elif "quantile" in own and metric not in buckets:
                row = {"metric": metric, **own, "value": values[-1]}
                series[metric, labels - {("quantile", own["quantile"])}].append(row)
        metrics: dict[str, list[Record]] = defaultdict(list)
        for (metric, labels), rows in series.items():
            for total, name in ("sum", "sum"), ("count", "observations"):
                # A summary's quantiles are of the last minutes, and its totals of another stretch, so they do not mix.
                if totals := self.readings.get((f"{metric}_{total}", labels)):
                    rows[-1][name if "le" in rows[-1] else f"whole_{total}"] = self._gain(metric, totals)
            metrics[metric] += rows
        return dict(metrics)

    def _gain(self, metric: str, values: list[float]) -> float:
        """Over all the scrapes, or in a lone one since the start. A counter that falls has begun again from zero."""
        if metric in self.rates:
            return float(np.nansum(values))
        steps = np.diff(values)
        if not len(steps):
            return values[0] if self.scrapes.get(metric, 1) == 1 else 0.0
        return float(np.where(steps < 0, values[1:], steps).sum())

    def _note_no_unit(self) -> None:
        told = f"The name {self.title} in {self.path.name} shows no unit of time"
        if meaning(self.title) in (Meaning.OTHER_QUANTITY, Meaning.COUNT, Meaning.RATE):
            raise InputError(f"{told}, and is that of some other quantity; if it does hold times, add --durations.")
        self.notes.append(f"{told}; if it does hold times, give theirs with --unit.")

    def _note_what_it_covers(self, kept: list[Record]) -> None:
        if "le" not in self.names:
            sums, counts = (sum(row.get(f"whole_{total}", 0) for row in kept) for total in ("sum", "count"))
            if sums and counts:
                self.notes.append(
                    f"The quantiles of {self.title} are of its last minutes. Its sum and count are of another stretch, "
                    f"as a rule the process's whole life, so their mean of {sums / counts:.4g} was not used."
                )
        elif self.title not in self.rates and (scrapes := self.scrapes[self.title]) > 1:
            self.notes.append(f"Read what {self.title} gained from the first of {scrapes:,} scrapes to the last.")
        elif self.title not in (UNNAMED, *self.rates):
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
            names = [name for name in names if same_name(name, _metric_of(named[0]))]
            if not names:
                raise checks.unknown(f"histogram or summary in {self.path}:", named[0], self.metrics)
        if len(names) > 1:
            likeliest = min(names, key=lambda name: (not _unit_of(name), name.startswith(_RUNTIMES)))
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


def _metric_of(name: str) -> str:
    return re.sub(r"_bucket(?=:|$)", "", name)


def _unit_of(metric: str) -> str | None:
    """A rule's name is level:metric:operations."""
    return next(filter(None, (_UNITS.get(part.rpartition("_")[2]) for part in metric.split(":"))), None)


def _are_running_totals(series: list[list[float]]) -> bool:
    """They are whole, and nearly always rise; they fall only when a process starts again."""
    steps = np.concatenate([np.diff(values) for values in series])
    is_whole = all(value.is_integer() for values in series for value in values)
    return is_whole and np.sum(steps > 0) > MOSTLY * np.sum(steps != 0)
