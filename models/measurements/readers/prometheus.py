"""Prometheus's text format, as a table of buckets or percentiles."""

import dataclasses
import re
from collections import defaultdict
from typing import Any

import numpy as np

from ...common import checks
from ...common.errors import InputError
from ..names import same_name
from ..options import Options
from .records import ListedSource, Record
from .unpacking import DataFile

MAX_BYTES = 64 * 2**20
_METRIC_KEYS = ("metric", "__name__")
# Prometheus puts a metric's unit at the end of its name.
_UNITS = {"seconds": "s", "milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns"}


def is_prometheus(head: str) -> bool:
    return bool(re.search(r'(?m)^\s*(# TYPE [\w:]+ [a-z]+\s*$|[a-zA-Z_:][\w:]*\{.*\b(le|quantile)=".*\} +\S)', head))


class PrometheusSource(ListedSource):
    """One histogram or summary. Each series has its ``sum`` and ``observations`` in its last row."""

    def __init__(self, file: DataFile, options: Options) -> None:
        super().__init__(file, options)
        self.metrics: dict[str, list[Record]] = self._parsed()
        named = [each.value for each in options.where if each.name.lower() in _METRIC_KEYS and each.is_equal]
        where = tuple(each for each in options.where if each.name.lower() not in _METRIC_KEYS or not each.is_equal)
        named += [options.column] if options.column not in (None, "le", "value") else []
        self.title, self.is_chosen = self._choose(named), bool(named or where)
        self.listed = self.metrics[self.title]
        self.find_fields()
        columns = (
            {"column": "le", "count": "count"} if "le" in self.names else {"column": "value", "percentile": "quantile"}
        )
        unit = options.unit or _UNITS.get(self.title.rpartition("_")[2])
        self.options = dataclasses.replace(options, where=where, unit=unit, decimal=".", **columns)  # type: ignore[arg-type]

    def _parsed(self) -> dict[str, list[Record]]:
        from prometheus_client.parser import text_string_to_metric_families

        # The types are left out, since a pasted part may lack them; and so are OpenMetrics' exemplars.
        text = re.sub(r"(?m)^\s*(#|```).*| # \{.*", "", self.file.text(MAX_BYTES, "Prometheus text"))
        try:
            samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
        except (ValueError, IndexError) as error:
            raise InputError(f"{self.path} starts like Prometheus text, but is not: {error}.") from None
        series: dict[tuple[str, frozenset[tuple[str, str]]], list[dict[str, Any]]] = defaultdict(list)
        for name, labels, value, *_ in samples:
            if (
                key := "le"
                if name.endswith("_bucket") and "le" in labels
                else "quantile"
                if "quantile" in labels
                else None
            ):
                metric, others = (
                    name.removesuffix("_bucket"),
                    {label: text for label, text in labels.items() if label != key},
                )
                row = {"metric": metric, **labels, "count" if key == "le" else "value": value}
                series[metric, frozenset(others.items())].append(row)
        for name, labels, value, *_ in samples:
            metric, _, total = name.rpartition("_")
            if total in ("sum", "count") and (rows := series.get((metric, frozenset(labels.items())))):
                rows[-1]["sum" if total == "sum" else "observations"] = value
        metrics: dict[str, list[Record]] = defaultdict(list)
        for (metric, _), rows in series.items():
            places = [row.get("le", row.get("quantile")) for row in rows]
            if len(set(places)) < len(places):
                raise InputError(
                    f"{self.path} holds {metric} several times, as from several scrapes; keep only the last."
                )
            metrics[metric] += rows
        return dict(metrics)

    def _choose(self, named: list[str]) -> str:
        if not self.metrics:
            raise InputError(f"{self.path} is Prometheus text with no histogram or summary, so it holds no times.")
        names = list(self.metrics)
        if named:
            names = [name for name in names if same_name(name, named[0].removesuffix("_bucket"))]
            if not names:
                raise checks.unknown(f"histogram or summary in {self.path}:", named[0], self.metrics)
        if len(names) > 1:
            raise InputError(
                f"{self.path} is ambiguous: it has the metrics {checks.first_few(names, 20)}; "
                "choose one with --where metric=NAME."
            )
        if re.search(r"_(bytes|size|ratio|percent|total)$", names[0]) and not self.options.durations:
            raise InputError(f"By its name, {names[0]} of {self.path} holds no times; if it does, add --durations.")
        return names[0]

    def check_kept(self, rows: np.ndarray) -> None:
        figures = ("le", "quantile", "count", "value", "sum", "observations")
        labels = {name: dict.fromkeys(self.listed[row - 1].get(name, "") for row in rows) for name in self.names}
        differing = {name: list(values) for name, values in labels.items() if name not in figures and len(values) > 1}
        if not differing:
            return
        name, values = next(iter(differing.items()))
        choose = f"they differ in {checks.joined(differing, 'and')}, so choose one, as in --where {name}={values[0]}"
        if "le" not in self.names:
            raise InputError(
                f"{self.path} has several series of {self.title}, whose quantiles cannot be added; {choose}."
            )
        if not self.is_chosen:
            raise InputError(
                f"{self.path} has several series of {self.title}; {choose}, or add them all with --where "
                f"metric={self.title}."
            )
        self.notes.append(f"Added the series of {self.title} that differ in {checks.joined(differing, 'and')}.")
