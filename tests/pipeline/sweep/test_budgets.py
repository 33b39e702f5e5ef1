"""Sharing out a sweep's budget."""

import dataclasses

import numpy as np
import pytest

from forkcal.models import ForkJoin, read_system
from forkcal.models.calibration.calibration import shipped_folder
from forkcal.pipeline import open_run, simulate
from forkcal.pipeline.config import composing
from forkcal.pipeline.design.adaptive import candidate
from forkcal.pipeline.design.points import TEST, TRAIN, Point, as_table
from forkcal.pipeline.design.shapes import DOMAIN, hard_point
from forkcal.pipeline.sweep.budgets import PILOT_TASKS, Pilot
from forkcal.pipeline.sweep.jobs import jobs_for


def piloted(system, pilot):
    return pilot.estimate(system, lambda seed, tasks: simulate(system, None, seed, [0.99], max_tasks=tasks), 1, 10**9)


def test_a_pilot_stops_at_an_easy_point_and_takes_a_hard_one_to_its_precision():
    pilot = Pilot(typical_tasks=1e12, precision=0.002)
    easy, hard = (piloted(ForkJoin.from_moments(8, rho, 0.5), pilot) for rho in (0.2, 0.9))
    assert easy.tasks <= PILOT_TASKS < hard.tasks / 3
    assert hard.stderr / hard.mean < 0.0015
    assert hard.quantile_stderr[0.99] / hard.quantiles[0.99] < 0.006


def test_held_out_points_get_their_effort():
    settings = composing.compose(["simulation.typical_tasks=1e8", "simulation.held_out_effort=3"]).config.simulation
    point = Point("axes", ForkJoin.from_moments(8, 0.9), TRAIN)
    train, test = (
        jobs_for(as_table([each]), settings, 1)[0] for each in (point, dataclasses.replace(point, split=TEST))
    )
    assert test.max_tasks == pytest.approx(3 * train.max_tasks, rel=0.1)


def test_a_networks_points_get_their_effort():
    settings = composing.compose(["simulation.typical_tasks=1e8", "simulation.network_effort=3"]).config.simulation
    network = read_system("example:diamond").at_load(0.95)
    plain, own = (jobs_for(as_table([Point(study, network, TRAIN)]), settings, 1)[0] for study in ("axes", "network"))
    assert own.max_tasks == pytest.approx(3 * plain.max_tasks, rel=0.1)


def test_an_adaptive_round_draws_lumpy_arrivals_within_the_domain():
    points = [candidate(1, 1, index) for index in range(200)]
    table = as_table(points)
    assert all(table[name].between(low, high * (1 + 1e-9)).all() for name, (low, high) in DOMAIN.items())
    assert 0.1 < np.mean([point.system.arrival.family in ("mixture", "empirical") for point in points]) < 0.25


def test_hard_shapes_stay_in_the_domain():
    table = as_table(hard_point(1, index, TRAIN) for index in range(300))
    assert all(table[name].between(low, high * (1 + 1e-9)).all() for name, (low, high) in DOMAIN.items())
    assert 0.4 < (table["family"] == "empirical").mean() < 0.65


def test_the_forecast_of_a_piloted_sweep_is_within_a_factor_of_two_of_what_it_took():
    runs = open_run(shipped_folder()).simulations.drop_duplicates("run")
    config = composing.compose(["experiment=full"]).config
    likely = sum(job.likely_cost for job in jobs_for(runs, config.simulation, config.seed))
    assert 0.5 < likely / runs["tasks"].sum() < 2
