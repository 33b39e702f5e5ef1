"""When the jobs came that queued before their first start, in a log that does not say."""

import dataclasses

import numpy as np

from ....models.common.arrays import Array
from ....models.systems.job_tables import NO_SERVER
from ...engine.jit.compiled import Buffer, kernel
from ...fitted_systems.findings import Findings
from .job_graphs import LoggedJobs
from .responses import Responses
from .span_trees import Trees
from .tasks import firsts

GIBBS_SWEEPS = 40


def drawn_arrivals(
    starts: Array,
    hidden: np.ndarray,
    before: np.ndarray,
    behind: np.ndarray,
    rng: np.random.Generator,
    findings: Findings,
) -> Array:
    """``before`` and ``behind`` have each hidden job's neighbours in every queue, or -1."""
    findings.counts["hidden_arrivals"] = len(hidden)
    if not len(hidden):
        return starts
    if len(hidden) > 0.01 * len(starts):
        findings.warn(
            f"{len(hidden) / len(starts):.0%} of the jobs queued before their first start, and the log does not say "
            "for how long. Their arrivals were drawn as if Poisson, and the back-test counts from each first start, "
            "so it leaves that wait out. Give --ready if the log has the time of queueing."
        )
    arrival, latest = starts.copy(), starts[hidden]
    for _ in range(GIBBS_SWEEPS):
        _redraw(hidden, np.maximum(before, 0), behind, latest, rng.random(len(hidden)), arrival)
    return arrival


def with_hidden_arrivals(
    responses: Responses, trees: Trees, in_one_queue: LoggedJobs | None, rng: np.random.Generator, findings: Findings
) -> Responses:
    """For jobs of any shape: one whose first task queued came before that, and after the job that started before it."""
    spans, first_starts = trees.spans, np.full(trees.spans.job.max() + 1, np.nan)
    first_starts[responses.ids] = latest = responses.arrival
    shown = spans.job[(spans.start == first_starts[spans.job]) & ~spans.queued]
    is_hidden = ~np.isin(responses.ids, shown) & ~firsts(responses.recording)
    if in_one_queue:
        # It also came before every task that it got a slot ahead of.
        _, asked, start, _ = in_one_queue.moments[:, in_one_queue.table.server != NO_SERVER]
        order = np.argsort(start)
        soonest = np.r_[np.minimum.accumulate(asked[order][::-1])[::-1], np.inf][np.searchsorted(start[order], latest)]
        latest = np.maximum.accumulate(np.where(is_hidden, np.minimum(latest, soonest), latest))
    hidden = np.flatnonzero(is_hidden)
    before, behind = np.array([hidden - 1, np.where(hidden + 1 < len(latest), hidden + 1, -1)], np.int32)[:, :, None]
    return dataclasses.replace(responses, arrival=drawn_arrivals(latest, hidden, before, behind, rng, findings))


@kernel
def _redraw(hidden: Buffer, before: Buffer, behind: Buffer, latest: Buffer, uniforms: Buffer, arrival: Buffer) -> None:
    """One sweep of a Gibbs sampler: a Poisson arrival is uniform between those of its neighbours in each queue."""
    for place in range(len(hidden)):
        low, high = arrival[0], latest[place]
        for queue in range(before.shape[1]):
            low = max(low, arrival[before[place, queue]])
            if behind[place, queue] >= 0:
                high = min(high, arrival[behind[place, queue]])
        arrival[hidden[place]] = min(low + uniforms[place] * (high - low), high)
