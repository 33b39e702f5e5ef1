"""The systems that a predictor was tested on, in words."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...models.predictors.graph_match import has_identical_stations
from ...models.predictors.protocol import Predictor
from ...models.systems.kinds import as_network
from ..design.points import system_of
from . import sweep
from .records import NETWORK, PARALLEL

# Up to this many values of K, or families, are listed one by one.
MOST_LISTED_KS, MOST_LISTED_FAMILIES = 6, 3


def domain_of(predictor: Predictor, covered: pd.DataFrame, tested: pd.DataFrame) -> str:
    swept = getattr(predictor, "swept", None)
    return sweep.scope(swept) if swept else applies_to(covered, tested)


def applies_to(covered: pd.DataFrame, tested: pd.DataFrame) -> str:
    """The systems among those ``tested`` that a predictor ``covered``, in words."""
    is_poisson = np.allclose(covered["arrival_scv"], 1)
    arrivals = "Poisson arrivals" if is_poisson else f"arrival SCV {_span(covered['arrival_scv'])}"
    parts = [_services(covered, tested), arrivals]
    if (covered["group"] == PARALLEL).all():
        ks = sorted(set(covered["k"]))
        parts.append(f"K = {_listed(list(map(str, ks)))}" if len(ks) <= MOST_LISTED_KS else f"K {ks[0]} to {ks[-1]:,}")
    return "; ".join([*parts, f"load {_span(covered['rho'])}"])


def _services(covered: pd.DataFrame, tested: pd.DataFrame) -> str:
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
