"""The audit stage: from a run folder's saved files to ``metrics.json``, ``report.html`` and a summary."""

import contextlib
import dataclasses
import json
from pathlib import Path

import pandas as pd

from ...models.calibration import Calibration, load, shipped_folder
from ...models.errors import InputError
from ...models.measurements.source import Options
from ...models.predictors import REGISTRY
from ..composing import saved_config
from ..config import Executor, Gates
from ..design.points import TEST, TRAIN
from ..evaluation import measured_rows
from ..folder import CONFIG, METRICS, REPORT, SIMULATIONS, RunFolder, write_atomically
from ..sweep import executors
from ..terminal import note, percent, say, show_table
from . import accuracy
from .accuracy import Record, Scored
from .cases import read_cases
from .gates import error_gates, tally
from .metrics import Commands, measure, plain
from .page import render


def audit_saved(
    source: Path, out: Path, against: str | None, cases: str | None, reading: Options, quiet: bool
) -> Record:
    """``forkcal audit``: the gates are those of the folder's own config."""
    load(source)
    folder = RunFolder(source.parent if source.is_file() else source)
    gates = saved_config(folder / CONFIG).audit.gates
    with (
        folder.locked() if out == source else contextlib.nullcontext(),
        executors.local_pool(executors.worker_count(Executor("local", None))),
    ):
        return audit(
            folder,
            folder.path if out == source else out,
            gates,
            against,
            read_cases(cases, reading) if cases else None,
            quiet,
        )


def audit(
    folder: RunFolder,
    out: Path,
    gates: Gates,
    against: str | None = None,
    cases: tuple[pd.DataFrame, list[str]] | None = None,
    quiet: bool = False,
) -> Record:
    calibration, old = load(folder.path), load(against) if against else None
    simulations = None if cases else folder.read_table(SIMULATIONS)
    scored = Scored.of(list(calibration._predictors.values()), cases[0] if cases else measured_rows(simulations, TEST))
    commands = Commands(None if folder.path.resolve() == shipped_folder().resolve() else str(folder.path), out)
    try:
        metrics = measure(calibration, scored, simulations, gates, commands) | {"notes": cases[1] if cases else []}
    except (KeyError, IndexError, TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"The files in {folder.path} do not belong together, or are damaged ({error!r}); run the fit stage again."
        ) from error
    if old and against:
        metrics["against"] = _against(scored, old, against, gates)
    metrics = plain(metrics)
    for path, text in commands.files.items():
        write_atomically(path, text.encode())
    write_atomically(out / METRICS, json.dumps(metrics, allow_nan=False, separators=(",", ":")).encode())
    note("Drawing the report.")
    write_atomically(out / REPORT, render(metrics).encode())
    if not quiet:
        _summarise(metrics)
    (note if quiet else say)(f"The report is {out / REPORT}, and its numbers are in {out / METRICS}.")
    return metrics


def _against(scored: Scored, old: Calibration, path: str, gates: Gates) -> Record:
    earlier = Scored.of(list(old._predictors.values()), scored.rows)
    folder = RunFolder(path)
    trained = measured_rows(folder.read_table(SIMULATIONS), TRAIN)["system"] if (folder / SIMULATIONS).is_file() else []
    excluded = scored.rows["system"].isin(trained)
    calibrated = {name for name, predictor in REGISTRY.items() if predictor.origin == "calibrated"}
    table = [entry for entry in accuracy.changes(scored, earlier, excluded) if entry["predictor"] in calibrated]
    unseen = dataclasses.replace(earlier, lines=earlier.lines[~excluded.loc[earlier.lines["row"]].to_numpy()])
    failed = [gate.text for gate in error_gates(unseen, list(old._predictors.values()), gates) if gate.passed is False]
    return {"old": path, "excluded": int(excluded.sum()), "changes": table, "failed_gates": failed}


def _summarise(metrics: Record) -> None:
    say(f"\nRelative error of the mean, and of p99, on {metrics['held_out']['points']:,} points ({metrics['source']}):")
    show_table(
        ["predictor", "origin", "points", "median", "95th", "worst", "bias", "noise", "p99: 95th", "p99: worst"],
        [
            [
                entry["predictor"],
                entry["origin"],
                f"{entry['points']:,}",
                *(percent(entry[key]) for key in ("median", "p95", "worst")),
                percent(entry["bias"], True),
                percent(entry["noise"]["median"]),
                *(percent(entry["tail"] and entry["tail"][key]) for key in ("p95", "worst")),
            ]
            for entry in metrics["ranking"]
        ],
        text_columns=(0, 1),
    )
    if metrics["papers"]:
        say("\nThe papers' tables, with each column's largest gap from our simulation:")
        show_table(
            ["table", "gaps"],
            [
                [table["title"], ", ".join(f"{name} {percent(gap)}" for name, gap in table["largest_gaps"].items())]
                for table in metrics["papers"]
            ],
            (0, 1),
        )
    if metrics["network"] and metrics["network"]["abc"]:
        say()
        show_table(
            ["heavy-traffic constant", "A", "B", "C"],
            [[row["method"], *(f"{value:.3f}" for value in row["coefficients"])] for row in metrics["network"]["abc"]],
        )
    if against := metrics["against"]:
        say(f"\n95th-percentile error against {against['old']}, on the same points:")
        rows = [
            [
                entry["predictor"],
                *(percent(entry[side] and entry[side]["p95"]) for side in ("old", "new")),
                entry["verdict"],
            ]
            for entry in against["changes"]
        ]
        show_table(["predictor", "old", "new", ""], rows, (0, 3))
        say(f"On those points, the old calibration fails {len(against['failed_gates'])} of this run's gates.")
    say()
    for sentence in metrics["verdict"]:
        say(sentence)
    for gate in metrics["gates"]:
        if gate["passed"] is False:
            say(f"Gate failed ({gate['gate']}): {gate['text']}")
    if metrics["passed"]:
        say(tally(metrics["gates"]))
