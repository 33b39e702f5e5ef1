"""Overload and collapse are answers."""

import dataclasses
import json
import re
from pathlib import Path

import pytest
from event_systems import served

from forkcal.models import Clients, Exponential, ForkJoin, InputError, load, max_rate
from forkcal.pipeline import calibrate, simulate, with_simulation


def refusal(system):
    with pytest.raises(InputError) as caught:
        simulate(system, 0.02)
    return str(caught.value), float(re.search(r"can take is \D*([\d.]+)", str(caught.value))[1])


@pytest.mark.parametrize(
    ("system", "capacity"),
    [
        (served(2, 8, concurrency="unlimited", contention=0.1), 1 / (0.1 * 1.5)),
        (served(4, 1.2, replicas=2, hedge_after=0), 1),
        (served(1, 3.5, replicas=4, hedge_after=1), 2),
        # An exponential copy that is cancelled wastes nothing.
        (served(1, 4.5, replicas=4, hedge_after=1, cancel=True), 4),
    ],
    ids=["contention", "hedged at once", "hedged later", "with cancel"],
)
def test_an_overloaded_system_is_told_its_highest_rate(system, capacity):
    message, rate = refusal(system)
    assert "unstable" in message and rate == pytest.approx(capacity, rel=0.04)


def test_balancing_takes_more_than_the_slow_server_could():
    system = served(1, 1.1, replicas=2, balance="least_outstanding", slowdown=[3])
    assert system.rho > 1 and simulate(system, 0.05).converged
    with pytest.raises(InputError, match=r"just under 1\.333"):
        dataclasses.replace(system, arrival=Exponential(1 / 1.4))


def test_a_healthy_state_that_can_collapse_is_said_to_be_one_of_two():
    found, unhedged = (simulate(served(4, 1.1, replicas=2, hedge_after=delay), 0.01) for delay in (20, None))
    assert found.can_collapse and "either healthy or collapsed" in found.warnings[0]
    assert found.mean == pytest.approx(unhedged.mean, rel=0.03)


@pytest.mark.parametrize("rho", [0.49, 0.5, 0.52])
def test_hedges_at_the_edge_of_collapse_are_refused_with_one_limit(rho):
    """With every task hedged, a load of 0.5 fills the servers."""
    message, rate = refusal(ForkJoin.from_moments(2, rho, replicas=2, hedge_after="p95"))
    assert "either healthy or collapsed" in message and 0.94 < rate < 0.98


def test_one_that_collapses_of_itself_is_refused_with_a_rate_that_holds():
    message, rate = refusal(served(1, 0.5, contention=0.1))
    assert "either healthy or collapsed" in message
    assert not simulate(served(1, rate, contention=0.1), 0.01).warnings


def test_with_a_timeout_the_two_states_are_not_averaged():
    healthy, collapsed = (
        simulate(served(1, rate, contention=0.05, timeout=400, cancel=True), 0.02) for rate in (0.42, 0.55)
    )
    assert healthy.can_collapse and "healthy state" in healthy.warnings[0] and healthy.timed_out == 0
    assert collapsed.timed_out > 0.5


def test_clients_whose_abandoned_work_piles_up_are_told_so():
    found = simulate(ForkJoin(2, Clients(20), Exponential(1), timeout=3), 0.02)
    assert found.timed_out > 0.99 and "add cancel" in found.warnings[0]


def test_a_plan_stops_short_of_a_collapse():
    plan = max_rate(served(1, 0.1, contention=0.1), 100, calibration=with_simulation())
    assert plan.answer < 0.33 and any("can collapse" in warning for warning in plan.warnings)


def test_a_sweep_learns_the_shares_and_does_not_answer_for_a_collapse(few_pictures):
    system = served(2, 0.8, replicas=2, hedge_after=4, timeout=6)
    sizes = ["design.points=24", "simulation.typical_tasks=2e5", "simulation.quantiles=[0.9]", "executor.workers=1"]
    Path("hedged.yaml").write_text(json.dumps(system.to_mapping()))
    ranges = ["+design.vary.rho=[0.1,0.6]", "+design.vary.hedge_after=[1,5]"]
    fitted = load(calibrate(["experiment=sweep", "system=hedged.yaml", "out=run", *sizes, *ranges]))
    light = system.at_load(0.3)
    found, truth = fitted.predict(light, predictor="sweep_surrogate"), simulate(light)
    for name in "mean", "timed_out", "hedged":
        assert getattr(found, name) == pytest.approx(getattr(truth, name), rel=0.05, abs=0.01)
    assert found.hedged_interval[0] < found.hedged < found.hedged_interval[1]
    busy = system.at_load(0.45)
    assert "collapses" in fitted.predict(busy, predictor="sweep_surrogate").warnings[-1]
    with pytest.raises(InputError, match="highest rate"):
        with_simulation(fitted).predict(system.at_load(0.8), predictor="sweep_surrogate")
