import numpy as np
import pandas as pd
import pytest

from forkcal.models import read_system
from forkcal.pipeline import derive, simulate


def test_a_log_with_a_daily_peak_keeps_its_arrivals_in_order():
    rng = np.random.default_rng(1)
    hours = np.sort(rng.uniform(0, 5 * 24, 5 * 24 * 100))
    starts = 3600 * hours[rng.random(len(hours)) < np.where(hours % 24 < 3, 1, 0.15)]
    ends = starts + rng.gamma(4, 150, len(starts))
    pd.DataFrame({"job": range(len(starts)), "server": "runner", "start": starts, "end": ends}).to_csv("log.csv")
    found = derive("log.csv", "job", "server", "start", "end", out="builds.yaml", unit="s")
    system = read_system("builds.yaml")
    assert (found.system.arrival.family, system.arrival.family) == ("recorded", "recorded")
    assert system.arrival.values == pytest.approx(np.diff(starts), rel=1e-3)
    # Ten runners would do for the mean rate, and fall far behind in the peak.
    assert simulate(system.with_settings({"concurrency": 10}), 0.05).mean > 2 * 600
