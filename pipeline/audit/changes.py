"""What got better and worse since an older calibration."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ...models.calibration.calibration import Calibration
from ...models.common.arrays import Array
from ...models.predictors import is_ideal
from ..config.schema import Gates
from ..design.points import TRAIN
from ..fit.evaluation import measured_rows
from ..folder.run_folder import SIMULATIONS, RunFolder
from .accuracy import Scored
from .gates import error_gates
from .records import Against, Change, Spread

# To count as changed, the 95th-percentile error must move by this share of itself, and by this many of the
# simulations' standard errors; and the runs must agree on it so well that chance explains it this seldom.
LEAST_SHARE, LEAST_ERRORS, CHANCE = 0.2, 2, 0.01
_NO_CHANGE = ("seed", "name", "audit")


def against(scored: Scored, new: Calibration, old: Calibration, path: str, gates: Gates) -> Against:
    """``old`` on the points of ``scored``, less any that it trained on."""
    predictors = [each for each in old.by_name.values() if not (old.selection.results and is_ideal(each))]
    folder = RunFolder(path)
    trained = measured_rows(folder.read_table(SIMULATIONS), TRAIN)["system"] if (folder / SIMULATIONS).is_file() else []
    excluded = scored.rows["system"].isin(trained)
    after, before = _without(scored, excluded), Scored.of(predictors, scored.rows)
    names = dict.fromkeys([*scored.lines["predictor"], *before.lines["predictor"]])
    before = _without(before, excluded)
    is_chance = _differ_in_seed_alone(new.provenance, old.provenance)
    changes = [
        _change(name, _errors(after, name), _errors(before, name), is_chance)
        for name in names
        if (new.by_name.get(name) or old.by_name[name]).origin == "calibrated"
    ]
    failed = [gate.text for gate in error_gates(before, predictors, gates) if gate.passed is False]
    return Against(path, int(excluded.sum()), changes, failed, is_chance)


def _differ_in_seed_alone(new: Mapping[str, Any], old: Mapping[str, Any]) -> bool:
    """A fit's own noise is the same at every test point, so no test over those can tell it from a real change."""
    recipes = [
        (each.get("versions"), {key: value for key, value in each.get("config", {}).items() if key not in _NO_CHANGE})
        for each in (new, old)
    ]
    return new.get("seed") != old.get("seed") and recipes[0] == recipes[1]


def _without(scored: Scored, excluded: pd.Series) -> Scored:
    return dataclasses.replace(scored, lines=scored.lines[~excluded.loc[scored.lines["row"]].to_numpy()])


def _errors(scored: Scored, name: str) -> pd.DataFrame:
    return scored.lines_of(name).set_index("row")[["error", "noise", "run"]]


def _change(name: str, after: pd.DataFrame, before: pd.DataFrame, is_chance: bool) -> Change:
    shared, new, old = after.index.intersection(before.index), None, None
    if len(shared):
        new, old = (Spread.of(each.loc[shared, "error"]) for each in (after, before))
        noise = np.quantile(np.nan_to_num(after.loc[shared, "noise"]), 0.95)
        is_large = abs(new.p95 - old.p95) > LEAST_SHARE * max(old.p95, new.p95) + LEAST_ERRORS * noise + 1e-5
        gains = (before["error"].abs() - after["error"].abs()).groupby(after["run"]).mean().dropna().to_numpy()
        is_better = new.p95 < old.p95
        is_changed = is_large and not is_chance and _is_beyond_chance(gains if is_better else -gains)
        verdict = "same" if not is_changed else "better" if is_better else "worse"
    elif len(after) and not len(before):
        verdict = "only in new"
    elif len(before) and not len(after):
        verdict = "only in old"
    else:
        verdict = "no shared points"
    return Change(name, len(after), len(before), new, old, verdict)


def _is_beyond_chance(gains: Array) -> bool:
    """Whether the runs' mean gain is above zero, by flipping their signs at random."""
    if len(gains) < 2:
        return False
    test = stats.permutation_test((gains,), np.mean, permutation_type="samples", alternative="greater", rng=0)
    return bool(test.pvalue <= CHANCE / 2)
