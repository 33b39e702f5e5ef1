"""From the rows of one or more logs to a model: the plainest kind that fits them."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...models.common.errors import InputError
from ...models.measurements.diagnostics import too_few
from ...models.measurements.task_logs import TaskLog
from ...models.systems.job_tables import stretches
from ...models.systems.keys import MAX_K
from ..fitted_systems.findings import Findings, named
from . import diagnostics
from .judging.replays import Model, at_logged_mean
from .logs.clocks import with_clocks_set
from .logs.hidden_arrivals import with_hidden_arrivals
from .logs.inner_queues import with_inner_queues
from .logs.job_graphs import LoggedJobs, graphs_of
from .logs.recordings import Recordings, end_to_end
from .logs.responses import Responses, responses_of
from .logs.root_spans import on_one_clock, root_server
from .logs.sampling import waits_for_unlogged_work
from .logs.slots import Slots, with_queueing, with_shared_slots
from .logs.span_trees import Trees, linked, on_parents_clocks, under_server
from .logs.tasks import MOST_RETRIED, attempts_of, firsts, merged
from .measured.causes import cores_explain
from .measured.contention import Contention, InFlight, estimated
from .measured.machines import lone_jobs, machines_of, refitted
from .measured.measured_jobs import MeasuredJobs
from .measured.neighbours import Neighbours
from .overrides import Overrides
from .regular.fitting import MOST_CORRELATION, Structure, fitted, structure_of
from .regular.jobs import MOST_ODD, usual_jobs
from .regular.models import Regular

MOST_REPLAYED_TASKS = 5e7
# More rows than this make a table of jobs slow to load and no better.
MOST_SPANS = 400_000
# Jobs of other shapes may be left out of a model if that moves the mean and p99 by no more than these shares.
MOST_LEFT_OUT = (0.02, 0.05)
MOST_RARE_SERVERS, FEWEST_TASKS_A_SERVER = 200, 3


@dataclass(frozen=True, eq=False)
class Modelled:
    """``refit`` gives the same kind of model from some jobs' ids alone."""

    model: Model
    refit: Callable[[np.ndarray], Model]
    responses: Responses
    graphs: LoggedJobs
    contention: Contention


def modelled(logs: Sequence[TaskLog], overrides: Overrides, rng: np.random.Generator, findings: Findings) -> Modelled:
    recordings = end_to_end(logs, findings)
    log, tick = recordings.log, recordings.tick
    if len(log.job) / overrides.sampled > MOST_REPLAYED_TASKS:
        raise InputError(
            f"With --sampled {overrides.sampled:g}, the log stands for more than the {MOST_REPLAYED_TASKS:,.0f} "
            "tasks that can be replayed; use a shorter stretch of it."
        )
    if len(log.server_names) > MAX_K:
        raise InputError(
            f"The log has {len(log.server_names):,} servers, past the limit of {MAX_K:,}. Is --server right?"
        )
    if len(log.server_names) > max(MOST_RARE_SERVERS, len(log.job) / FEWEST_TASKS_A_SERVER):
        raise InputError(
            f"The log's {len(log.job):,} rows have {len(log.server_names):,} different servers, so the column of "
            "--server does not name servers. Give one whose values recur, such as the host or the step."
        )
    trees, is_spoilt, slots, shared = _trees(recordings, overrides, findings)
    findings.seems_sampled = overrides.sampled == 1 and waits_for_unlogged_work(trees, slots)
    responses = responses_of(trees, is_spoilt, recordings, findings)
    if tick > 0.3 * trees.spans.work[trees.is_task].mean():
        findings.warn(f"The log's clock ticks every {findings.time(tick)}, which is too coarse for its tasks.")
    if shortage := too_few(len(responses.times), 1, (), "whole jobs"):
        findings.warn(shortage)

    whole = responses.ids[responses.is_whole]
    kept = whole[stretches(len(whole), max(MOST_SPANS * len(responses.ids) // len(trees.spans), 20))]
    graphs = graphs_of(trees, kept, log, overrides.sampled < 1, rng)
    flight, given = InFlight(responses, overrides.sampled), overrides.contention
    contention = estimated(graphs, flight, np.ones(len(kept), bool)) if given is None else Contention.known(given)
    machines = {}
    if overrides.cores or not (shared or overrides.rules_out_jobs or given is not None or overrides.sampled < 1):
        neighbours = Neighbours(responses, kept)
        machines = machines_of(graphs, neighbours, log.machines, overrides.cores)
    if machines and contention.value and not overrides.cores:
        undone = lone_jobs(graphs, machines), flight.lone_jobs(graphs, contention.value)
        machines = machines if cores_explain(graphs.table, *undone, neighbours) else {}
    if not log.ids:
        diagnostics.note_nesting(trees, log.server_names, findings)
    diagnostics.note_idle_waits(graphs, findings)
    diagnostics.note_closed_loop(responses, findings)
    diagnostics.note_numbering(responses, log.job_names, overrides, findings)

    may_be_regular = overrides.rules_out_jobs or (
        overrides.model == "auto" and not (contention.value or shared or machines)
    )
    if may_be_regular and (regular := _regular(trees, responses, slots, recordings, overrides, rng, findings)):
        diagnostics.note_contention(contention, overrides, findings)
        return _as_regular(*regular, graphs, contention, findings)

    def measured(ids: np.ndarray, own: Contention | None = None) -> MeasuredJobs:
        is_chosen = np.isin(kept, ids)
        own = own or (estimated(graphs, flight, is_chosen, True) if contention.value and given is None else contention)
        model = MeasuredJobs.of(
            flight.lone_jobs(graphs, own.value).of_jobs(np.flatnonzero(is_chosen)), slots, shared, own, {}
        )
        if not own.value:
            return model
        is_fitted = responses.arrival <= responses.arrival[np.isin(responses.ids, ids)].max()
        return at_logged_mean(model, responses.only(is_fitted), overrides.sampled, rng)

    def on_machines(ids: np.ndarray) -> MeasuredJobs:
        own = graphs.of_jobs(np.flatnonzero(np.isin(kept, ids)))
        found = machines if len(own.ids) == len(kept) else refitted(machines, own, Neighbours(responses, own.ids))
        # In their recorded order, the seconds in which a machine was slow would become overloads.
        jobs = lone_jobs(own, found).of_jobs(rng.permutation(len(own.ids)))
        return MeasuredJobs.of(jobs, slots, None, Contention.known(0.0), found)

    if not responses.shows_arrivals:
        responses = with_hidden_arrivals(responses, trees, graphs if shared else None, rng, findings)
    model, refit = (on_machines(kept), on_machines) if machines else (measured(kept, contention), measured)
    contention = model.contention
    diagnostics.note_contention(contention, overrides, findings)
    if len(kept) < len(whole):
        findings.warn(f"To stay small, the model keeps {len(kept):,} jobs, in stretches that are spread over the log.")
    diagnostics.note_measured_jobs(model, trees, findings)
    return Modelled(model, refit, responses, graphs, contention)


def _trees(
    recordings: Recordings, overrides: Overrides, findings: Findings
) -> tuple[Trees, np.ndarray, dict[int, Slots], Slots | None]:
    """Also which jobs are spoilt, each server's slots, and any that all tasks share."""
    log, tick, names = recordings.log, recordings.tick, recordings.log.server_names
    attempts, is_spoilt = attempts_of(log, findings)
    if log.ids:
        trees = linked(attempts, log.ids, is_spoilt, findings)
        trees = with_clocks_set(trees, recordings.of_jobs(attempts.job), names, tick, findings)
        attempts = trees.spans
        if overrides.sampled == 1:
            attempts = with_inner_queues(attempts, trees.is_task, names, overrides, findings)
    else:
        trees = under_server(attempts, root_server(attempts, names, overrides.parent, tick, findings))
    # Slots show on each server's own clock, so they are found before any single span is moved.
    attempts, slots = with_queueing(dataclasses.replace(trees, spans=attempts), names, tick, overrides, findings)
    shared = None
    if not (overrides.concurrency or overrides.rules_out_jobs) and trees.is_task.any():
        attempts, shared = with_shared_slots(attempts, trees.is_task, slots, _has_repeats(trees), tick) or (
            attempts,
            None,
        )
    if log.ids:
        return on_parents_clocks(dataclasses.replace(trees, spans=attempts), tick, findings), is_spoilt, slots, shared
    begins = np.r_[np.fmin(attempts.ready, attempts.start), np.nan][trees.parent]
    attempts = on_one_clock(attempts, np.fmax(attempts.ready, begins), names, tick, findings)
    return dataclasses.replace(trees, spans=attempts), is_spoilt, slots, shared


def _has_repeats(trees: Trees) -> bool:
    """Whether jobs have several tasks on a server as a rule, and not only for a retry."""
    spans = trees.spans
    again = np.flatnonzero(~firsts(spans.job, spans.server))
    side_by_side, tasks = np.sum(spans.start[again] < spans.end[again - 1]), len(spans) - len(again)
    return bool(len(again) >= MOST_RETRIED * tasks or side_by_side > MOST_ODD * tasks)


def _regular(
    trees: Trees,
    responses: Responses,
    slots: Mapping[int, Slots],
    recordings: Recordings,
    overrides: Overrides,
    rng: np.random.Generator,
    findings: Findings,
) -> tuple[Structure, Responses] | None:
    """The jobs as a table, if they are alike enough for parallel servers or a network, or if the user says so."""
    is_forced, names = overrides.rules_out_jobs, recordings.log.server_names
    if (is_nested := trees.has_children & ~trees.is_root).any() and is_forced:
        raise InputError(
            f"Spans of {named([names[each] for each in np.unique(trees.spans.server[is_nested])])} have children, "
            "which only a model of measured jobs can hold; leave out the flags that ask for another."
        )
    root_servers = np.unique(trees.spans.server[trees.is_root])
    is_task = trees.is_task if recordings.log.ids else ~np.isin(trees.spans.server, root_servers)
    shares_a_server = np.isin(trees.spans.server[is_task], root_servers).any()
    if not is_forced and (is_nested.any() or trees.is_detached.any() or shares_a_server or _has_repeats(trees)):
        return None
    told = Findings(findings.unit)  # only if this kind of model is kept
    tasks = merged(trees.spans.only(is_task), told)
    if not (usual := usual_jobs(tasks, len(root_servers) > 0, responses, names, is_forced, told)):
        return None
    jobs, lost_rows = usual
    structure = structure_of(jobs, slots, recordings.tick, overrides, rng, told)
    timeline = structure.timeline
    responses = responses.with_values(lost_rows, time=np.nan)
    responses = responses.with_values(jobs.ids, arrival=timeline.arrival, time=timeline.response)
    own, every = (np.array([each.mean(), np.quantile(each, 0.99)]) for each in (timeline.response, responses.times))
    is_tied = structure.is_network and structure.step_correlation >= MOST_CORRELATION
    is_unfit = is_tied or structure.has_steps_in_a_pool or np.any(np.abs(own - every) > MOST_LEFT_OUT * every)
    if is_unfit and not is_forced:
        return None
    findings.adopt(told)
    return structure, responses


def _as_regular(
    structure: Structure, responses: Responses, graphs: LoggedJobs, contention: Contention, findings: Findings
) -> Modelled:
    jobs = structure.jobs
    model = fitted(structure, np.arange(len(jobs)), findings)
    if len(model.times) < len(jobs):
        findings.warn(f"To stay small, the model keeps the times of {len(model.times):,} jobs, spread over the log.")
    diagnostics.note_regular(structure, model, contention, findings)

    def refit(ids: np.ndarray) -> Regular:
        # What this fit has to say is said of the fit on the whole log.
        rows = np.flatnonzero(np.isin(jobs.ids, ids))
        return fitted(structure, rows if len(rows) else np.arange(2), Findings(None))

    return Modelled(model, refit, responses, graphs, contention)
