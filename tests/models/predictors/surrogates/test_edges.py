"""A surrogate declines what it is too unsure of, and the engine answers."""

import copy
import dataclasses

import numpy as np
import pandas as pd
import pytest

from forkcal.models import Answer, Calibration, ForkJoin, Predictor, max_rate
from forkcal.pipeline import with_simulation
from forkcal.pipeline.config.composing import compose
from forkcal.pipeline.design.points import VALIDATION, Point, as_table
from forkcal.pipeline.fit.declines import count_declines
from forkcal.pipeline.fit.margins import with_margins

SYSTEM = ForkJoin.from_moments(16, 0.7, 2)
# Every interval at p99.9 reaches past this edge, and none at the lower levels does.
FAR_EDGE = {"edge": 1.0, "quantile_edges": [(0.5, 1.0), (0.99, 1.0), (0.995, 1e-6), (0.9999, 1e-6)]}


def with_edges(shipped, **edges):
    by_name = shipped.by_name | {"surrogate": dataclasses.replace(shipped.by_name["surrogate"], **edges)}
    return Calibration(list(by_name.values()), {})


def test_only_the_figure_past_the_edge_loses_its_interval(shipped):
    before, found = (each.predict(SYSTEM, [0.99, 0.999]) for each in (shipped, with_edges(shipped, **FAR_EDGE)))
    assert (found.quantiles, found.interval, found.declined) == (before.quantiles, before.interval, ("p99.9",))
    assert list(found.quantile_intervals) == [0.99]
    assert "surrogate's p99.9 has no interval" in found.warnings[0] and "simulate" in found.warnings[1]


def test_a_declined_mean_goes_to_no_lesser_predictor_and_spoils_no_quantile(shipped):
    assert shipped.predict(SYSTEM, predictor="surface").interval
    found = with_edges(shipped, edge=1e-9).predict(SYSTEM, [0.99])
    assert (found.predictor, found.interval, found.declined) == ("surrogate", None, ("mean",))
    assert list(found.quantile_intervals) == [0.99]


def test_a_share_is_declined_with_the_quantile_at_its_time(shipped):
    near, far = shipped.predict(SYSTEM, [0.9, 0.999]).quantiles.values()
    found = with_edges(shipped, **FAR_EDGE).predict(SYSTEM, over=[near, far])
    assert list(found.share_over_intervals) == [near] and found.share_over[far] == pytest.approx(0.001, rel=1e-3)
    assert "has no interval" in found.warnings[0]


def test_an_exact_answer_is_never_declined(shipped):
    found = with_edges(shipped, **FAR_EDGE).predict(ForkJoin.from_moments(1, 0.5), [0.999], "surrogate")
    assert found.has_intervals and not found.warnings


def test_the_engine_answers_in_its_place(shipped):
    steps = []
    found = with_simulation(with_edges(shipped, **FAR_EDGE), progress=steps.append).predict(SYSTEM, [0.999])
    assert (found.quantile_predictor, found.has_intervals, found.warnings) == ("simulation", True, ())
    assert "p99.9 has no interval" in steps[0]


def test_a_table_and_a_plan_keep_their_figure_and_warn(shipped):
    edged = with_edges(shipped, **FAR_EDGE)
    with pytest.warns(UserWarning, match="1 of 1 rows"):
        table = edged.predict_table(
            pd.DataFrame([{"k": 4, "rho": 0.5, "scv": 0.3, "family": "pareto"}]), quantiles=[0.999]
        )
    assert table["p99.9"][0] > table["mean"][0] and table["p99.9_high"].isna().all()
    plan = max_rate(SYSTEM, 80, 0.999, edged)
    assert plan.answer == pytest.approx(max_rate(SYSTEM, 80, 0.999, shipped).answer) and plan.interval is None
    assert any("has no interval" in warning for warning in plan.warnings)


class Unsure(Predictor):
    """Right to about 0.1% times its spread, which soars in heavy traffic."""

    name, has_edge = "unsure", True

    def answer(self, system, levels):
        return Answer(1.0, spread=1 / (1 - system.rho))


@pytest.mark.parametrize(("highest_load", "declined"), [(0.5, 0), (0.999, 0.011)])
def test_validation_runs_set_an_edge_that_only_the_widest_intervals_pass(highest_load, declined):
    loads = np.linspace(0.01, highest_load, 599)
    rows = as_table(Point("shapes", ForkJoin.from_moments(2, rho), VALIDATION) for rho in loads)
    errors = 1e-3 / (1 - loads) * np.random.default_rng(0).standard_normal(len(loads))
    (fitted,) = with_margins([Unsure()], rows.assign(mean=np.exp(errors), stderr=0.0))
    found = [fitted.predict(ForkJoin.from_moments(2, rho)) for rho in loads]
    assert np.mean([bool(each.declined) for each in found]) == pytest.approx(declined, abs=0.002)
    assert fitted.edge >= 0.01 and bool(found[-1].declined) == bool(declined)


def test_declines_are_counted_by_family_and_figure_without_a_simulation(shipped):
    config = compose(["design.shapes=1", "fit.unsimulated_tests=12"]).config
    surrogate = copy.deepcopy(dataclasses.replace(shipped.by_name["surrogate"], **FAR_EDGE))
    count_declines([surrogate], (0.9, 0.999), config)
    counts = surrogate.selection.unsimulated
    assert len({each.family for each in counts}) == len(counts) > 1 and sum(each.runs for each in counts) == 12
    totals = pd.DataFrame(each.declined for each in counts).sum().to_dict()
    assert totals["mean"] == totals["p90"] == 0
    assert 12 < totals["p99.9"] <= sum(each.points for each in counts)


@pytest.mark.parametrize(("name", "cause"), [("surrogate", "has no shapes"), ("thomasian", "no surrogate was fitted")])
def test_unsimulated_tests_that_cannot_be_counted_are_not_ignored_in_silence(shipped, capsys, name, cause):
    count_declines([shipped.by_name[name]], (0.9,), compose(["fit.unsimulated_tests=12"]).config)
    assert cause in capsys.readouterr().err
