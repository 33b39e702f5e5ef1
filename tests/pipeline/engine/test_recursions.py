"""The recursions against an event list, job for job on the same draws."""

import copy

import numpy as np
import pytest
from event_list import network_responses, parallel_responses
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from forkcal.models import Exponential, ForkJoin, InputError, Joint, LogNormal, Mixture, Network, Station, Uniform
from forkcal.pipeline import simulate
from forkcal.pipeline.engine import recursions
from forkcal.pipeline.engine.counting import Counting
from forkcal.pipeline.engine.jit import draws, lindley, overtaking
from forkcal.pipeline.engine.layout import Layout

LANE = 5


def started(layout, recursion):
    counting = Counting(layout, (), ())
    return recursion.runner(np.random.default_rng(3), counting.new_histogram(), np.zeros(0)), counting.idle


def next_response(runner, idle, job):
    runner.strand.totals[:] = 0
    runner.advance(idle, job, 1)
    return runner.strand.totals[0, lindley.SLOWEST, LANE]


def one_lane(system, jobs):
    """Each job's time of arrival, its services by server, and its response time."""
    layout = Layout(system)
    recursion = recursions.Quorums(layout, system)
    runner, idle = started(layout, recursion)
    gaps, tasks, responses = [], [], []
    for job in range(jobs):
        responses.append(next_response(runner, idle, job))
        gaps.append(runner.strand.gaps[0, LANE])
        services = runner.strand.services[: recursion.tasks, LANE].tolist()
        if recursion.in_rows:
            tasks.append({server: time for server, time in enumerate(services) if time})
        else:
            tasks.append(dict(zip(runner.slots.picked[LANE, : system.k].tolist(), services, strict=True)))
    return recursion, np.cumsum(gaps, dtype=float), tasks, responses


@st.composite
def parallel_systems(draw):
    k = draw(st.sampled_from([1, 2, 5, 9, 60]))
    return ForkJoin.from_moments(
        k,
        draw(st.floats(0.5, 0.99)),
        draw(st.sampled_from([0.3, 1, 4])),
        concurrency=draw(st.sampled_from([1, 1, 2, 7, "unlimited"])),
        wait_for=draw(st.sampled_from([1, (k + 1) // 2, max(k - 1, 1), k])),
        cancel=draw(st.booleans()),
        correlation=draw(st.sampled_from([0, 0.5])),
        slowdown=draw(st.sampled_from([[], [1.4]])),
        pool=k + draw(st.sampled_from([0, 0, 3])),
    )


@pytest.mark.parametrize("in_rows", [True, False])
@given(system=parallel_systems())
def test_parallel_servers_match_an_event_list(in_rows, system):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(recursions, "HEAP_COST", 10**6 if in_rows else 0)
        recursion, arrivals, tasks, responses = one_lane(system, 150)
    assert recursion.in_rows == in_rows
    assert {len(job) for job in tasks} == {system.k}
    slots = np.inf if system.concurrency == "unlimited" else system.concurrency
    assert responses == pytest.approx(
        parallel_responses(arrivals, tasks, slots, system.wait_for, system.cancel), 1e-4, 1e-5
    )


def test_a_middle_quorum_of_many_is_found_bit_by_bit():
    system = ForkJoin.from_moments(60, 0.9, wait_for=30, cancel=True, pool=70)
    recursion, arrivals, tasks, responses = one_lane(system, 100)
    assert recursion.kept > recursions.MOST_KEPT
    assert responses == pytest.approx(parallel_responses(arrivals, tasks, 1, 30, True), rel=1e-4)


@pytest.mark.parametrize(("pool", "in_rows"), [(5, True), (40, False)])
def test_a_pool_gives_every_server_its_share(pool, in_rows):
    recursion, _, tasks, _ = one_lane(ForkJoin.from_moments(2, 0.5, pool=pool), 3000)
    assert recursion.in_rows == in_rows
    assert stats.chisquare(np.bincount([server for job in tasks for server in job])).pvalue > 0.001


def test_a_delay_holds_up_its_own_job_and_no_other():
    rows, delays = [[1, 2], [3, 1]], {1: [0, 4], 3: [0.5, 0]}
    system = ForkJoin(2, Exponential(2.5), Joint(rows, list(delays.values())))
    recursion, arrivals, tasks, responses = one_lane(system, 100)
    unit = recursion.layout.unit
    alone = [parallel_responses(arrivals, [{0: job[server]} for job in tasks], 1, 1, False) for server in (0, 1)]
    added = np.array([delays[round(job[0] * unit)] for job in tasks]) / unit
    assert responses == pytest.approx((np.transpose(alone) + added).max(axis=1), rel=1e-4)


def test_a_joint_laws_rows_are_drawn_whole_and_by_column():
    rows = [[1, 2, 3], [8, 4, 2], [0.5, 0.5, 6]]
    system = ForkJoin(3, Exponential(20), Joint(rows), slowdown=[2])
    recursion, _, tasks, _ = one_lane(system, 60)
    drawn = {tuple(np.round(np.multiply(list(job.values()), recursion.layout.unit), 4)) for job in tasks}
    assert drawn == {(2 * first, second, third) for first, second, third in rows}


@pytest.mark.parametrize("law", [LogNormal(1, 3), Mixture([0.8, 0.2], [Uniform(0.1, 0.9), Exponential(3)])], ids=repr)
def test_correlated_tasks_keep_their_law_and_have_spearmans_correlation(law):
    _, _, tasks, _ = one_lane(ForkJoin(2, Exponential(2), law, correlation=0.6), 6000)
    first, second = np.array([list(job.values()) for job in tasks]).T
    assert stats.spearmanr(first, second).statistic == pytest.approx(0.6, abs=0.035)  # four standard errors
    assert stats.kstest(second, lambda x: 1 - law.survival(x)).pvalue > 0.001


@pytest.mark.parametrize(("block", "wide"), [(31, 3), (601, 40)])
def test_a_network_with_overtaking_matches_an_event_list(block, wide):
    stations = {
        "a": Station(LogNormal(0.8 * wide, 3), concurrency=wide),
        "b": Station(Exponential(0.85), "a"),
        "c": Station(LogNormal(6, 2), "a", "unlimited"),
        "d": Station(Uniform(0.5, 3), ["b", "c"], 2),
        "e": Station(Exponential(0.5)),
    }
    layout = Layout(network := Network(Exponential(1), stations))
    recursion = recursions.Overtaking(layout, network)
    recursion.block = block
    runner, idle = started(layout, recursion)
    stream, jobs = copy.deepcopy(runner.strand.stream), 1500
    found = [(next_response(runner, idle, job), runner.strand.totals[0, lindley.GAP, LANE]) for job in range(jobs)]
    assert (block > overtaking.LONG_LIST) == (wide == 40)

    drawn = np.zeros((3 * jobs // block, layout.size + 1, block, draws.WIDTH), np.float32)
    for laws in drawn:
        for law, out in enumerate(laws):
            draws.fill(recursion.bank, law, stream, out)
    gaps, *services = np.hstack(drawn[..., LANE]).astype(float)
    responses = network_responses(np.cumsum(gaps), services, layout.predecessors, layout.slots)
    # Jobs are recorded as they end, and each is known by the gap before it.
    places = [np.flatnonzero(gaps == gap)[0] for _, gap in found]
    assert len(set(places)) == jobs
    assert places != sorted(places)
    assert [response for response, _ in found] == pytest.approx([responses[place] for place in places], rel=1e-4)


def test_systems_past_the_engines_limits_are_refused_at_once():
    with pytest.raises(InputError, match="slots in all, past the engine's limit"):
        simulate(ForkJoin.from_moments(1000, 0.5, concurrency=1000))
    with pytest.raises(InputError, match="jobs are in this network at once"):
        simulate(Network(Exponential(1e-7), {"a": Station(Exponential(1), (), "unlimited")}))
