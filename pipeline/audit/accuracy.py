"""Errors on held-out points: the ranking, where each predictor fails, and how its intervals hold."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...models.checks import quantile_label
from ...models.predictors.protocol import Levels, Predictor
from ..evaluation import evaluate, simulated_levels
from .figure_errors import MEAN, TAIL, FigureErrors

Record = dict[str, Any]
FEWEST_SHARED, WORST_CASES = 5, 5


@dataclass(frozen=True)
class Scored:
    """Held-out ``rows``, and one of ``lines`` for each row and predictor that covers it without a warning."""

    rows: pd.DataFrame
    lines: pd.DataFrame
    levels: Levels

    @classmethod
    def of(cls, predictors: Sequence[Predictor], rows: pd.DataFrame) -> "Scored":
        rows = rows.drop_duplicates(["run", "k"]).reset_index(drop=True)
        rows["group"] = np.where(rows["system"].str.contains('"stations":'), "network", "parallel")
        levels = simulated_levels(rows)
        lines = evaluate(predictors, rows, levels, "Measuring the predictors")
        lines = lines[~lines["warned"]].join(rows[["run", "group", "family", "mean", "stderr"]], on="row")
        lines["error"], lines["noise"] = (lines["predicted"] / lines["mean"] - 1, lines["stderr"] / lines["mean"])
        return cls(rows, lines, levels)

    def figures(self, name: str, group: str | None = None) -> dict[str, FigureErrors]:
        """A predictor's errors in the mean, and in each quantile that it gives."""
        own = self.lines[(self.lines["predictor"] == name) & (self.lines["group"] == group if group else True)]
        labels = [label for label in map(quantile_label, self.levels) if own[label].notna().any()]
        found = (FigureErrors.of(figure, own, self.rows) for figure in (MEAN, *labels))
        return {errors.figure: errors for errors in found if len(errors)}

    def errors(self, group: str) -> pd.DataFrame:
        """Absolute relative errors, a column for each predictor."""
        return self.lines[self.lines["group"] == group].pivot(index="row", columns="predictor", values="error").abs()


def spread(errors: Any) -> Record:
    sizes = np.abs(np.asarray(errors, float))
    return {"points": len(sizes)} | dict(
        zip(("median", "p95", "worst"), np.quantile(sizes, [0.5, 0.95, 1]), strict=True)
    )


def beyond_noise(errors: pd.Series, noise: pd.Series) -> pd.Series:
    return (errors.abs() - 2 * noise).clip(lower=0)


def ranking(scored: Scored, predictors: Sequence[Predictor]) -> list[Record]:
    """Predictors by the share of their contests that they lose; each contest is on the points both cover."""
    by_name, table = {predictor.name: predictor for predictor in predictors}, []
    for group in ("parallel", "network"):
        errors = scored.errors(group)
        entries: list[Record] = []
        for name in errors:
            own = scored.lines[(scored.lines["predictor"] == name) & (scored.lines["group"] == group)]
            contests = []
            for other in errors.columns.drop(name):
                shared = errors[[name, other]].dropna()
                if len(shared) >= min(FEWEST_SHARED, len(own)) and "bound" not in by_name[other].kind:
                    contests.append(
                        {
                            "other": other,
                            "points": len(shared),
                            "p95": shared[name].quantile(0.95),
                            "other_p95": shared[other].quantile(0.95),
                        }
                    )
            predictor = by_name[name]
            entries.append(
                {
                    "predictor": name,
                    "group": group,
                    "kind": predictor.kind,
                    "origin": predictor.origin,
                    "summary": predictor.summary,
                }
                | spread(own["error"])
                | {
                    "bias": own["error"].mean(),
                    "covers": len(own) / (scored.rows["group"] == group).sum(),
                    "noise": spread(own["noise"]),
                    "beyond_noise": spread(beyond_noise(own["error"], own["noise"])),
                    "losses": float(np.mean([each["other_p95"] < each["p95"] for each in contests] or [0])),
                    "contests": contests,
                }
            )
        entries.sort(key=lambda entry: ("bound" in entry["kind"], entry["losses"], -entry["covers"], entry["p95"]))
        for entry in entries:
            # Its yardstick is the best-placed other predictor that covers nearly all of its points.
            whole = {each["other"]: each for each in entry["contests"] if each["points"] >= 0.95 * entry["points"]}
            entry["rival"] = next((whole[other["predictor"]] for other in entries if other["predictor"] in whole), None)
        table += entries
    return table


def details(scored: Scored, name: str, group: str) -> Record:
    """One predictor's errors by family and by quantile level, its intervals' coverage, and its worst rows."""
    own = scored.lines[(scored.lines["predictor"] == name) & (scored.lines["group"] == group)]
    figures = scored.figures(name, group)
    mean = _figure_record(figures.pop(MEAN))
    quantiles = [{"level": label} | _figure_record(errors) for label, errors in figures.items()]
    # Rows of one run are alike, so each run gives only its worst.
    worst = own.loc[own["error"].abs().sort_values(ascending=False).index].drop_duplicates("run").head(WORST_CASES)
    return {
        "families": mean["families"],
        "coverage": mean["coverage"],
        "quantiles": quantiles,
        "tail": next((each | {"families": None} for each in quantiles if each["level"] == TAIL), None),
        "worst_cases": [
            scored.rows.loc[
                line["row"], ["run", "k", "rho", "scv", "arrival_scv", "family", "mean", "stderr", "system"]
            ].to_dict()
            | {"predicted": line["predicted"], "error": line["error"]}
            for _, line in worst.iterrows()
        ],
    }


def _figure_record(errors: FigureErrors) -> Record:
    def record(errors: FigureErrors) -> Record:
        error = errors.points["error"]
        return spread(error) | {"bias": error.mean(), "coverage": _coverage(errors.with_intervals)}

    error, noise = errors.points["error"], errors.points["noise"]
    return record(errors) | {
        "noise": spread(noise),
        "beyond_noise": spread(beyond_noise(error, noise)),
        "families": [{"family": family} | record(own) for family, own in errors.by_family().items()],
    }


def _coverage(errors: FigureErrors) -> Record | None:
    if not len(errors):
        return None
    return {
        "nominal": 0.95,
        "observed": errors.covered.mean(),
        "without_noise": (errors.outside <= 1e-9).mean(),
        "half_width": errors.half_widths.median(),
        "worst_outside": errors.outside.max(),
        "points": len(errors),
        "runs": errors.points["run"].nunique(),
    }


def outside_bounds(scored: Scored) -> Record:
    """How many simulated means, and how many of the surrogate's, break a bound by more than noise."""
    values = scored.lines.pivot(index="row", columns="predictor", values="predicted")
    values = values.reindex(columns=["deterministic_lower", "trivial_lower", "independent_upper", "surrogate"]).dropna(
        subset="independent_upper"
    )
    lower, upper, rows = (values.iloc[:, :2].max(axis=1), values["independent_upper"], scored.rows.loc[values.index])
    slack = 5e-4 * upper
    simulated = (rows["mean"] + 5 * rows["stderr"] < lower - slack) | (
        rows["mean"] - 5 * rows["stderr"] > upper + slack
    )
    predicted = (values["surrogate"] < lower - slack) | (values["surrogate"] > upper + slack)
    return {"points": len(values), "simulated": int(simulated.sum()), "surrogate": int(predicted.sum())}


def plotted_points(scored: Scored) -> Record:
    """The held-out rows and each predictor's means, as columns."""
    rows = scored.rows[["group", "k", "rho", "scv", "arrival_scv", "beta", "mean", "stderr"]]
    predicted = scored.lines[~scored.lines["predictor"].str.startswith("trivial")].groupby("predictor")
    return rows.to_dict("list") | {
        "predicted": {
            name: {"row": lines["row"].tolist(), "mean": lines["predicted"].tolist()} for name, lines in predicted
        }
    }


def changes(new: Scored, old: Scored, excluded: pd.Series) -> list[Record]:
    """Each calibrated predictor's errors before and after, on the rows that both cover and neither saw."""
    table = []
    for name in dict.fromkeys([*new.lines["predictor"], *old.lines["predictor"]]):
        both = [scored.lines[scored.lines["predictor"] == name].set_index("row")["error"] for scored in (new, old)]
        after, before = (errors[~excluded.loc[errors.index].to_numpy()] for errors in both)
        shared = after.index.intersection(before.index)
        entry: Record = {
            "predictor": name,
            "new_points": len(after),
            "old_points": len(before),
            "new": None,
            "old": None,
        }
        if len(shared):
            entry |= {"new": spread(after[shared]), "old": spread(before[shared])}
            gain = entry["old"]["p95"] - entry["new"]["p95"]
            entry["verdict"] = (
                "same" if abs(gain) <= 0.05 * entry["old"]["p95"] + 1e-5 else "better" if gain > 0 else "worse"
            )
        else:
            entry["verdict"] = (
                "only in new"
                if len(after) and not len(before)
                else "only in old"
                if len(before) and not len(after)
                else "no shared points"
            )
        table.append(entry)
    return table
