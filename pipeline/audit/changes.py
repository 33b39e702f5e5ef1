"""What got better and worse since an older calibration."""

import dataclasses

import pandas as pd

from ...models.calibration.calibration import Calibration
from ...models.predictors import REGISTRY
from ..config.schema import Gates
from ..design.points import TRAIN
from ..fit.evaluation import measured_rows
from ..folder.run_folder import SIMULATIONS, RunFolder
from .accuracy import Scored
from .gates import error_gates
from .records import Against, Change, Spread

# An error counts as the same if it moved by less than this share of itself, plus this much.
SAME_SHARE, SAME_ERROR = 0.05, 1e-5


def against(scored: Scored, old: Calibration, path: str, gates: Gates) -> Against:
    """``old`` on the points of ``scored``, less any that it trained on."""
    predictors, folder = list(old.by_name.values()), RunFolder(path)
    trained = measured_rows(folder.read_table(SIMULATIONS), TRAIN)["system"] if (folder / SIMULATIONS).is_file() else []
    excluded = scored.rows["system"].isin(trained)
    after, before = _without(scored, excluded), Scored.of(predictors, scored.rows)
    names = dict.fromkeys([*scored.lines["predictor"], *before.lines["predictor"]])
    before = _without(before, excluded)
    changes = [
        _change(name, _errors(after, name), _errors(before, name))
        for name in names
        if name in REGISTRY and REGISTRY[name].origin == "calibrated"
    ]
    failed = [gate.text for gate in error_gates(before, predictors, gates) if gate.passed is False]
    return Against(path, int(excluded.sum()), changes, failed)


def _without(scored: Scored, excluded: pd.Series) -> Scored:
    return dataclasses.replace(scored, lines=scored.lines[~excluded.loc[scored.lines["row"]].to_numpy()])


def _errors(scored: Scored, name: str) -> pd.Series:
    return scored.lines[scored.lines["predictor"] == name].set_index("row")["error"]


def _change(name: str, after: pd.Series, before: pd.Series) -> Change:
    shared, new, old = after.index.intersection(before.index), None, None
    if len(shared):
        new, old = Spread.of(after[shared]), Spread.of(before[shared])
        verdict = "better" if new.p95 < old.p95 else "worse"
        if abs(old.p95 - new.p95) <= SAME_SHARE * old.p95 + SAME_ERROR:
            verdict = "same"
    elif len(after) and not len(before):
        verdict = "only in new"
    elif len(before) and not len(after):
        verdict = "only in old"
    else:
        verdict = "no shared points"
    return Change(name, len(after), len(before), new, old, verdict)
