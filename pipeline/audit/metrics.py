"""``metrics.json``: every number of the report, recomputed from the saved predictors."""

import math
import shlex
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...models.calibration import Calibration
from ...models.distributions import SCV_FAMILIES
from ...models.predictors.bounds import DeterministicLower, IndependentUpper
from ...models.predictors.kemper_mandjes import single_queue_mean
from ...models.predictors.sweep_surrogate import SweepSurrogate
from ...models.systems import ForkJoin
from ..config import Gates
from ..design.points import QUEUE, system_of, system_text
from . import accuracy, regressions, sweep
from .accuracy import Record, Scored
from .gates import error_gates, run_gates
from .papers import paper_tables
from .verdict import applies_to, verdict

METRICS_VERSION = 1
LISTED_UNCONVERGED = 50
# A longer system goes in a file beside the report, and not on a command line.
LONGEST_INLINE_SYSTEM = 1500


@dataclass
class Commands:
    """Writes the commands that reproduce a case, and collects the system files that they need."""

    calibration: str | None
    out: Path
    files: dict[Path, str] = field(default_factory=dict)

    def for_case(self, case: Record, predictor: str) -> list[str]:
        system = system_of(case.pop("system"), case["k"])
        flags = f"--system {shlex.quote(text := system_text(system))}"
        if (
            isinstance(system, ForkJoin)
            and not (system.local or system.extras)
            and system.service.family in SCV_FAMILIES
            and system.arrival.family in ("two_moment", "exponential")
        ):
            flags = (
                f"--k {system.k} --rho {system.rho:.10g} --scv {system.scv:.10g} --arrival-scv "
                f"{system.arrival_scv:.10g} --family {system.service.family}"
            )
            flags += f" --mean {system.service.mean:.10g}" * (system.service.mean != 1)
        elif len(text) > LONGEST_INLINE_SYSTEM:
            path = self.out / "systems" / f"{case['run']}-{case['k']}.json"
            self.files[path], flags = text, f"--system {shlex.quote(str(path))}"
        source = f" --calibration {shlex.quote(self.calibration)}" if self.calibration else ""
        return [
            f"forkcal predict {flags} --predictor {predictor}{source}",
            f"forkcal simulate {flags} --precision 0.002",
        ]


def measure(
    calibration: Calibration, scored: Scored, simulations: pd.DataFrame | None, gates: Gates, commands: Commands
) -> Record:
    """``simulations`` are the run's own, or ``None`` when ``scored`` holds cases from elsewhere."""
    predictors, provenance = list(calibration._predictors.values()), calibration.provenance
    ranking = accuracy.ranking(scored, predictors)
    for entry in ranking:
        entry |= accuracy.details(scored, entry["predictor"], entry["group"])
        tested = scored.rows[scored.rows["group"] == entry["group"]]
        covered = scored.lines.loc[scored.lines["predictor"] == entry["predictor"], "row"]
        entry["applies_to"] = applies_to(tested[tested.index.isin(covered)], tested)
        if isinstance(own := calibration._predictors[entry["predictor"]], SweepSurrogate):
            entry["applies_to"] = sweep.scope(own)
        if entry["kind"] != "approximation":
            entry["worst_cases"] = []
        for case in entry["worst_cases"]:
            case["commands"] = commands.for_case(case, entry["predictor"])
    surrogate = calibration._predictors.get("surrogate")
    metrics: Record = {
        "format_version": METRICS_VERSION,
        "name": provenance["config"]["name"],
        "source": "held-out simulations" if simulations is not None else "cases",
        "held_out": {"points": len(scored.rows), "runs": scored.rows["run"].nunique()},
        "fitted": [predictor.name for predictor in predictors if predictor.origin == "calibrated"],
        "ranking": ranking,
        "not_measured": [
            name for name in calibration.predictors if name not in {entry["predictor"] for entry in ranking}
        ],
        "bounds": accuracy.outside_bounds(scored),
        "selection": getattr(surrogate, "selection", None),
        "provenance": provenance,
        "points": accuracy.plotted_points(scored),
        "regressions": {},
        **dict.fromkeys(("convergence", "network", "sweep", "cost", "papers", "curve_bounds", "against")),
    }
    if simulations is not None:
        fits = regressions.diagnose(predictors, simulations, provenance["config"]["fit"]["weighted"])
        metrics |= {
            "regressions": fits,
            "curve_bounds": _curve_bounds(fits.get("kemper_mandjes") or fits.get("kemper_mandjes_linear") or []),
            "convergence": _convergence(simulations),
            "network": regressions.network_summary(calibration._predictors, simulations),
            "cost": _cost(simulations),
            "papers": paper_tables(predictors, simulations),
        }
        if isinstance(swept := calibration._predictors.get(SweepSurrogate.name), SweepSurrogate):
            metrics["sweep"] = sweep.sweep_summary(swept, simulations)
    checked = error_gates(scored, predictors, gates)
    checked += list(run_gates(metrics, checked, gates))
    metrics["gates"] = list(map(asdict, checked))
    return {"passed": all(gate.passed is not False for gate in checked), "verdict": verdict(metrics)} | metrics


def _convergence(simulations: pd.DataFrame) -> Record:
    rows = simulations.drop_duplicates(["run", "k"])
    short = rows[~rows["converged"].astype(bool)]
    short = short.assign(
        reason=short["error"]
        .where(short["error"] != "", short["warnings"])
        .replace("", "Its budget ended short of the precision.")
    )
    return {
        "points": len(rows),
        "share": 1 - len(short) / len(rows),
        "unconverged": len(short),
        "failed": int((rows["error"] != "").sum()),
        "heavy_tailed": int(rows["warnings"].str.contains("heavy tail").sum()),
        "listed": short[["run", "k", "rho", "scv", "arrival_scv", "family", "mean", "stderr", "reason"]]
        .head(LISTED_UNCONVERGED)
        .to_dict("records"),
    }


def _cost(simulations: pd.DataFrame) -> list[Record]:
    runs = simulations.drop_duplicates("run")
    part = (
        runs["study"]
        .where(runs["task"] == QUEUE, runs["study"] + ", " + runs["task"])
        .mask(runs["round"] > 0, "adaptive rounds")
    )
    parts = [*runs.groupby(part, sort=False), ("total", runs)]
    return [
        {"part": name, "runs": len(rows), "tasks": int(rows["tasks"].sum()), "seconds": rows["seconds"].sum()}
        for name, rows in parts
    ]


def _curve_bounds(curves: list[Record]) -> list[Record]:
    """The bounds around the lightest and heaviest curves of the smallest and largest K, over one queue's mean."""
    shown = []
    for k in sorted({pick(curve["k"] for curve in curves) for pick in (min, max)} if curves else ()):
        own = [curve for curve in curves if curve["k"] == k]
        for curve in {id(curve): curve for curve in (own[0], own[-1])}.values():
            scvs = np.geomspace(curve["scv"][0], curve["scv"][-1], 25)
            systems = [
                ForkJoin.from_moments(k, curve["rho"], scv, family=curve["family"], **curve["arrivals"]) for scv in scvs
            ]
            ratios = {
                name: [bound.predict(system).mean / single_queue_mean(system) for system in systems]
                for name, bound in (("upper", IndependentUpper()), ("lower", DeterministicLower()))
            }
            shown.append({"label": curve["label"], "scv": scvs.tolist()} | ratios)
    return shown


def plain(value: Any) -> Any:
    """``value`` in JSON's types, with floats at seven digits and null for a missing one."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float | np.floating):
        return float(f"{value:.7g}") if math.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value
