"""How quickly the reader takes large files, and in how much memory."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import measured_command, report

BLOCK = 10**6


def reading(_):
    with tempfile.TemporaryDirectory() as scratch:
        tables(Path(scratch) / "timings.csv")
        documents(Path(scratch) / "document")


def add_block(path, number):
    rng = np.random.default_rng(number)
    seconds = number * 1e4 + np.sort(rng.uniform(0, 1e4, BLOCK)).round(3)
    frame = pd.DataFrame({"at": pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s")})
    frame = frame.assign(elapsed=rng.lognormal(3, 1, BLOCK).round(3), label="search")
    frame.assign(took=frame["elapsed"].astype(str) + "ms").to_csv(path, mode="a", header=number == 0, index=False)


def tables(path):
    print("forkcal inspect on a CSV file of timestamps, durations and labels")
    columns = [("elapsed",), ("took",), ("at", "--timestamps")]

    def inspected(flags):
        return measured_command("inspect", path, "--json", "--column", *flags)

    add_block(path, 0)
    small = {flags: inspected(flags)[0] for flags in columns}
    for number in range(1, 10):
        add_block(path, number)
    for flags in columns:
        seconds, memory = min(inspected(flags) for _ in range(2))
        report(f"10 million rows, --column {' '.join(flags)}", seconds, "s", most=20)
        report("  peak memory", memory, "GB", most=2)
        report("  over the time for 1 million rows, start-up included", seconds / small[flags], "times", most=12)


def traces(times):
    spans = [{"spanID": f"s{place}", "duration": time, "name": "search"} for place, time in enumerate(times)]
    data = [{"traceID": f"t{first}", "spans": spans[first : first + 10]} for first in range(0, len(spans), 10)]
    return json.dumps({"data": data})


def junit(times):
    cases = "".join(f'<testcase name="t{place}" time="{time}"/>\n' for place, time in enumerate(times))
    return f'<testsuites><testsuite name="all">\n{cases}</testsuite></testsuites>'


def documents(path):
    print("forkcal inspect on nested records")
    for name, write in (("JSON", traces), ("XML", junit)):
        figures = {}
        for count in (100, BLOCK // 4, BLOCK):
            path.write_text(write(np.random.default_rng(0).lognormal(3, 1, count).round(3).tolist()))
            figures[count] = np.array(measured_command("inspect", path, "--json"))
        report(f"a million records of {name}", figures[BLOCK][0], "s")
        report("  peak memory", figures[BLOCK][1], "GB")
        growth = (figures[BLOCK] - figures[100]) / (figures[BLOCK // 4] - figures[100])
        for what, factor in zip(("time", "memory"), growth, strict=True):
            report(f"  {what} over that for a quarter of them, less start-up", factor, "times", most=5)
