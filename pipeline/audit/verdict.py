"""The report's headline: which predictor to trust, for which systems, and how far."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...models.predictors.graph_match import has_identical_stations
from ...models.systems.networks import as_network
from ..common.terminal import percent
from ..design.points import system_of
from .figure_errors import TAIL
from .records import NETWORK, PARALLEL, Metrics, Ranked

# Up to this many values of K, or families, are listed one by one.
MOST_LISTED_KS, MOST_LISTED_FAMILIES = 6, 3


def applies_to(covered: pd.DataFrame, tested: pd.DataFrame) -> str:
    """The systems among those ``tested`` that a predictor ``covered``, in words."""
    is_poisson = np.allclose(covered["arrival_scv"], 1)
    arrivals = "Poisson arrivals" if is_poisson else f"arrival SCV {_span(covered['arrival_scv'])}"
    parts = [_service_laws(covered, tested), arrivals]
    if (covered["group"] == PARALLEL).all():
        ks = sorted(set(covered["k"]))
        parts.append(f"K = {_listed(list(map(str, ks)))}" if len(ks) <= MOST_LISTED_KS else f"K {ks[0]} to {ks[-1]:,}")
    return "; ".join([*parts, f"load {_span(covered['rho'])}"])


def _service_laws(covered: pd.DataFrame, tested: pd.DataFrame) -> str:
    # The table's family and SCV are the busiest station's, which say nothing of the others if they differ.
    first = covered.iloc[0]
    if first["group"] == NETWORK and not has_identical_stations(as_network(system_of(first["system"]))):
        return "the stations' own service laws"
    families, scvs = sorted(set(covered["family"])), sorted(set(covered["scv"].round(2)))
    laws = f"{_listed(families)} service"
    if len(families) > MOST_LISTED_FAMILIES:
        laws = "any service law" if set(families) == set(tested["family"]) else f"{len(families)} service families"
    if np.allclose(covered["scv"], 1) and set(families) <= {"two_moment", "exponential"}:
        return "exponential service"
    return f"{laws} of SCV {_listed([f'{scv:g}' for scv in scvs]) if len(scvs) <= 4 else _span(covered['scv'])}"


def _listed(words: Sequence[str]) -> str:
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _span(values: pd.Series) -> str:
    return " to ".join(dict.fromkeys(f"{round(end, 2):.3g}" for end in (values.min(), values.max())))


def verdict(metrics: Metrics) -> list[str]:
    ranking, sentences = metrics.ranking, []
    if not metrics.fitted:
        return _nothing_fitted(metrics)
    for group, subject in ((PARALLEL, "parallel servers"), (NETWORK, "the network")):
        entries = [entry for entry in ranking if entry.group == group and entry.kind == "approximation"]
        if not entries:
            continue
        best, widest = entries[0], max(entries, key=lambda entry: round(entry.covers, 1))
        sentences.append(f"For {subject}, trust {best.predictor}. {_standing(best)}")
        if widest.covers > best.covers + 0.1:
            sentences.append(f"Elsewhere use {widest.predictor}. {_standing(widest)}")
    return sentences or ["No predictor covers a held-out point, so nothing here says how far to trust one."]


def _nothing_fitted(metrics: Metrics) -> list[str]:
    reasons = [f"{name}: {reason}." for name, reason in metrics.provenance["skipped"].items()]
    sentences = [
        " ".join(["Nothing was fitted, so this calibration holds only the formulas that every one has.", *reasons])
    ]
    if best := next((entry for entry in metrics.ranking if entry.kind == "approximation"), None):
        sentences.append(f"The best of those here is {best.predictor}. {_standing(best)}")
    return [
        *sentences,
        "For parallel servers, the shipped surrogate has a measured error: use load(), or no --calibration.",
    ]


def _standing(entry: Ranked) -> str:
    text = f"Its mean is within {percent(entry.p95)} on 19 systems in 20, and {percent(entry.worst)} at worst"
    if tail := entry.tail:
        text += f"; its {TAIL} within {percent(tail.p95)} and {percent(tail.worst)}."
    else:
        text += f"; it has no measured {TAIL}."
    return f"{text} That holds for {entry.applies_to}."
