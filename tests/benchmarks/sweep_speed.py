"""Sweeps: the speed-up on two cores, the cost of bookkeeping, and whole experiments."""

import tempfile
from pathlib import Path

import pandas as pd
from timing import measured_command, report

SWEEP = ("calibrate", "design=sobol", "design.laws=[]", "stages=[design,simulate]")


def sweeps(_):
    print("Sweeps")
    with tempfile.TemporaryDirectory() as scratch:
        measured_command(*SWEEP, "design.points=2", "out=warm", cwd=scratch)
        points = ("design.points=600", "simulation.typical_tasks=1e8")
        one, two = (
            measured_command(*SWEEP, *points, f"executor.workers={n}", f"out=cores{n}", cwd=scratch)[0] for n in (1, 2)
        )
        report(
            f"600 points: {one:.0f} s on one core, {two:.0f} s on two, start-up included", one / two, "times", least=1.8
        )

        cheap = (
            "design.points=20000",
            "design.k=[2]",
            "design.rho=[0.1,0.5]",
            "design.scv=[1,2]",
            "simulation.precision=0.5",
            "simulation.quantiles=[]",
            "executor.workers=1",
            "out=cheap",
        )
        total, memory = measured_command(*SWEEP, *cheap, cwd=scratch)
        runs = pd.read_parquet(Path(scratch, "cheap", "simulations.parquet")).drop_duplicates("run")
        report(
            f"{len(runs):,} cheap points: time outside the engine",
            1e3 * (total - runs["seconds"].sum()) / len(runs),
            "ms each",
            most=5,
        )
        report("  peak memory", memory, "GB", most=1)
