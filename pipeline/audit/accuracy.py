"""Errors on held-out points: the ranking, where each predictor fails, and how its intervals hold."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...models.calibration import quantile_label
from ...models.predictors.protocol import Levels, Predictor
from ..evaluation import evaluate, simulated_levels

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
        lines = evaluate(predictors, rows, levels)
        lines = lines[~lines["warned"]].join(rows[["run", "group", "family", "mean", "stderr"]], on="row")
        lines["error"], lines["noise"] = (lines["predicted"] / lines["mean"] - 1, lines["stderr"] / lines["mean"])
        return cls(rows, lines, levels)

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
    truth = scored.rows.loc[own["row"]].set_axis(own.index)
    quantiles = []
    for label in map(quantile_label, scored.levels):
        known = own[label].notna() & (truth[label] > 0)
        if known.any():
            errors = own.loc[known, label] / truth.loc[known, label] - 1
            noise = truth.loc[known, f"{label}_stderr"] / truth.loc[known, label]
            quantiles.append(
                {
                    "level": label,
                    **spread(errors),
                    "bias": errors.mean(),
                    "noise": spread(noise),
                    "beyond_noise": spread(beyond_noise(errors, noise)),
                }
            )
    # Rows of one run are alike, so each run gives only its worst.
    worst = own.loc[own["error"].abs().sort_values(ascending=False).index].drop_duplicates("run").head(WORST_CASES)
    return {
        "families": [
            {"family": family, **spread(rows["error"]), "bias": rows["error"].mean()}
            for family, rows in own.groupby("family")
        ],
        "quantiles": quantiles,
        "coverage": _coverage(own[own["high"].notna()]),
        "worst_cases": [
            scored.rows.loc[
                line["row"], ["run", "k", "rho", "scv", "arrival_scv", "family", "mean", "stderr", "system"]
            ].to_dict()
            | {"predicted": line["predicted"], "error": line["error"]}
            for _, line in worst.iterrows()
        ],
    }


def _coverage(lines: pd.DataFrame) -> Record | None:
    """An interval is for the true mean, so the simulation's own 95% half-width is added to it in quadrature."""
    if lines.empty:
        return None
    half_widths, misses = np.log(lines["high"] / lines["predicted"]), np.log1p(lines["error"]).abs()
    return {
        "nominal": 0.95,
        "observed": float(np.mean(misses <= np.hypot(half_widths, 1.96 * lines["noise"]) + 1e-9)),
        "without_noise": float(np.mean(misses <= half_widths + 1e-9)),
        "half_width": float(np.expm1(half_widths).median()),
        "points": len(lines),
        "runs": lines["run"].nunique(),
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
