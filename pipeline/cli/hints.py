"""What to do after ``forkcal calibrate``."""

import json
import shlex
from pathlib import Path

from ...models.calibration.calibration import load
from ..audit.report.reproduce import Commands
from ..common.terminal import say
from ..design.points import QUEUE, RESULTS, SWEEP, TRAIN, system_of
from ..fit.evaluation import levels_for
from ..folder.run_folder import SIMULATIONS, RunFolder
from ..stages import FinishedRun


def say_what_next(outcome: FinishedRun, system_file: str | None) -> None:
    folder, last_stage = shlex.quote(str(outcome.folder)), outcome.stages[-1]
    say(f"\nThe results are in {folder}. Next:")
    if last_stage in ("design", "simulate"):
        stages = "simulate,fit,audit" if last_stage == "design" else "fit,audit"
        say(f"  forkcal calibrate out={folder} 'stages=[{stages}]'")
        return
    if last_stage == "audit":
        say(f"  open {folder}/report.html in a browser")
    say(f"  forkcal predict --calibration {folder} {_example(outcome.folder, system_file)}{_tail_flag(outcome)}")
    say(f"  or in Python: forkcal.models.load({str(outcome.folder)!r}).predict(system)")


def _example(folder: Path, system_file: str | None) -> str:
    """The flags of the training point nearest the middle of the design's first study."""
    rows = RunFolder(folder).read_table(SIMULATIONS)
    rows = rows[(rows["task"] == QUEUE) & (rows["split"] == TRAIN)]
    if rows.empty or (rows["study"].iloc[0] == "network" and system_file):
        # A network's points are in a unit of their own, and its fits cover every load up to 0.95.
        return f"--system {shlex.quote(system_file)} --rho 0.7" if system_file else "--k 8 --rho 0.7 --scv 2 --all"
    rows = rows[rows["study"] == rows["study"].iloc[0]]
    is_labelled = rows["study"].iloc[0] in (SWEEP, RESULTS)
    axes = json.loads(rows["label"].iloc[0]) if is_labelled else ["k", "rho", "scv", "arrival_scv"]
    ranks = rows.filter(axes).select_dtypes("number").round(9).rank(pct=True)
    middle = rows.iloc[(ranks - 0.5).abs().sum(axis=1).argmin()]
    commands = Commands(None, folder, longest_inline=0)
    flags = commands.system_flags(system_of(middle["system"], middle["k"]), "example")
    commands.write_files()
    return flags


def _tail_flag(outcome: FinishedRun) -> str:
    fitted = (each for each in load(outcome.folder).by_name.values() if each.origin == "calibrated")
    return " --quantile 0.99" if any(levels_for(each, (0.99,)) for each in fitted) else ""
