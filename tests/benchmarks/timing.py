"""Shared by the benchmarks: timing, and printing a figure beside its target."""

import subprocess
import sys
import time
from pathlib import Path

FORKCAL = str(Path(sys.executable).with_name("forkcal"))


def seconds(action, repeats=3):
    """The fastest of several runs, which is the one that other work disturbed least."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def report(name, value, unit="", least=None, most=None):
    target = ""
    if least is not None or most is not None:
        met = value >= least if most is None else value <= most if least is None else least <= value <= most
        limits = [f"at {side} {end:,}" for side, end in (("least", least), ("most", most)) if end is not None]
        target = f"  {'met' if met else 'MISSED'}: {', '.join(limits)}"
    figure = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    print(f"  {name:<66}{figure:>10} {unit:<7}{target}", flush=True)


def measured_command(*arguments, cwd=None, statuses=(0,)):
    """The seconds and the peak memory in GB of one forkcal command, in a process of its own."""
    script = (
        "import resource, subprocess, sys; done = subprocess.run(sys.argv[1:], capture_output=True);"
        f"assert done.returncode in {statuses}, done.stderr;"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    start = time.perf_counter()
    command = [sys.executable, "-c", script, FORKCAL, *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, check=True, capture_output=True)
    return time.perf_counter() - start, int(done.stdout) / (2**30 if sys.platform == "darwin" else 2**20)
