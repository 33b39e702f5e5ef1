"""A design that grows in its folder keeps the points that were drawn at random, since they are already simulated."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ..common.terminal import note
from ..config.schema import POINT_SECTIONS, Config, Design
from .points import COLUMNS, SWEEP, TRAIN
from .sweep import flattened

_AXES = ("rho", "scv", "beta", "arrival_scv")
_GROUP = ["study", "label", "split"]


def keeping_drawn_points(fresh: pd.DataFrame, config: Config, earlier: pd.DataFrame, before: Config) -> pd.DataFrame:
    """``fresh``, with the ``earlier`` design's drawn points in place of its own in the ranges that they share."""
    if not _differ_in_ranges_alone(config, before) or list(fresh) != list(earlier):
        return fresh
    earlier = earlier[(earlier["round"] == 0) & earlier["study"].isin(["axes", "laws", SWEEP])]
    numbers = [name for name in fresh if name in ("k", *_AXES) or name not in COLUMNS]
    trained, replaced, kept = fresh.loc[fresh["split"] == TRAIN, "system"], [], []
    for (study, label, split), own in fresh.groupby(_GROUP, sort=False):
        whole = earlier[(earlier["study"] == study) & (earlier["label"] == label)]
        old = whole[(whole["split"] == split) & ((split == TRAIN) | ~whole["system"].isin(trained))]
        is_grid = study == "laws" or config.design.method == "grid"
        if (is_grid and split == TRAIN) or old["run"].isin(own["run"]).all() or not _is_same(study, whole, fresh):
            continue
        others = own[~own["run"].isin(old["run"])]
        is_outside = ~others[numbers].round(9).apply(_within, box=whole[numbers].round(9)).all(axis=1)
        outside, inside = others.loc[is_outside, "run"].unique(), others.loc[~is_outside, "run"].unique()
        # Further draws make up the number that the design asks for.
        is_larger = is_grid or config.design.points > before.design.points
        lacking = max(own["run"].nunique() - old["run"].nunique() - len(outside), 0) if is_larger else 0
        replaced += [run for run in inside[lacking:] if run not in outside]
        kept.append(old[~old["run"].isin(own["run"])])
    if not kept:
        return fresh
    old = pd.concat(kept)
    note(f"Keeping {old['run'].nunique():,} points that the folder's earlier design drew.")
    grown = pd.concat([fresh[~fresh["run"].isin(replaced)], old], ignore_index=True)
    return grown.drop_duplicates(["run", "study", "label", "k"], ignore_index=True)


def _within(values: pd.Series, box: pd.DataFrame) -> pd.Series:
    return values.between(box[values.name].min(), box[values.name].max())


def _is_same(study: Any, earlier: pd.DataFrame, fresh: pd.DataFrame) -> bool:
    """A file of the same name may now hold another system or law, and then the two designs share no run."""
    return study == "axes" or bool(earlier["run"].isin(fresh["run"]).any())


def _ranges(design: Design) -> Mapping[str, Sequence[Any]]:
    axes = {name: values for name in _AXES if (values := getattr(design, name))}
    return axes | {f"vary.{name}": values for name, values in flattened(design.vary)}


def _differ_in_ranges_alone(config: Config, before: Config) -> bool:
    def rest(each: Config) -> list[Any]:
        design = dataclasses.replace(each.design, points=0, vary={}, rho=[], scv=[], beta=None, arrival_scv=None)
        return [design, *(getattr(each, section) for section in POINT_SECTIONS if section != "design")]

    now, earlier = _ranges(config.design), _ranges(before.design)
    return (
        not config.design.table
        and rest(config) == rest(before)
        and config.design.points >= before.design.points
        and now.keys() == earlier.keys()
        and all(_spans(now[axis], earlier[axis]) for axis in now)
    )


def _spans(values: Sequence[Any], earlier: Sequence[Any]) -> bool:
    """Values with units, such as 5ms, are not compared, and so must all be there still."""
    if all(isinstance(each, int | float) for each in (*values, *earlier)):
        return bool(min(values) <= min(earlier) and max(values) >= max(earlier))
    return all(each in values for each in earlier)
