"""A log's arrivals, run through a model."""

import dataclasses
import math

import numpy as np

from ....models.common.arrays import Array
from ....models.distributions.families import TIME_RANGE, Deterministic
from ...engine.events import replay
from ..logs.responses import Responses
from ..measured.measured_jobs import MeasuredJobs
from ..regular.models import Regular

Model = Regular | MeasuredJobs
REPLAYED_TASKS, FEWEST_REPLAYS, MOST_REPLAYS = 2e6, 3, 40


def modelled_times(model: Model, recording: Responses, sampled: float, rng: np.random.Generator) -> Array:
    """A row for each replay of a recording's arrivals, with a column for each of its whole jobs."""
    count = math.ceil(replay_count(model, recording, sampled) / 4)
    return np.array([replayed(model, recording, sampled, rng)[recording.is_whole] for _ in range(count)])


def replay_count(model: Model, recording: Responses, sampled: float) -> int:
    return int(
        np.clip(REPLAYED_TASKS * sampled / (model.replay_cost * len(recording.arrival)), FEWEST_REPLAYS, MOST_REPLAYS)
    )


def replayed(model: Model, recording: Responses, sampled: float, rng: np.random.Generator) -> Array:
    """Each logged arrival's response time. Those that a sample lacks come at random."""
    logged = recording.arrival
    arrivals = np.r_[logged, rng.uniform(logged.min(), logged.max(), round(len(logged) * (1 / sampled - 1)))]
    order = np.argsort(arrivals, kind="stable")
    waits, ends = replay.replayed(model.system(Deterministic(TIME_RANGE[1]), None), arrivals[order], rng).T
    times = np.empty(len(order))
    times[order] = ends if recording.shows_arrivals else ends - waits
    return times[: len(logged)]


def at_logged_mean(model: MeasuredJobs, responses: Responses, sampled: float, rng: np.random.Generator) -> MeasuredJobs:
    """With all its times scaled so that the logs' arrivals give their own mean.

    Undoing the contention also undoes a stall of the whole machine, in which jobs pile up without being its cause.
    """
    recordings = [responses.only(responses.recording == each) for each in np.unique(responses.recording)]
    mean = np.concatenate([modelled_times(model, each, sampled, rng).mean(axis=0) for each in recordings]).mean()
    # A mean of T / (1 − cλT) grows as this power of the lone time T.
    power = max(mean / model.idle.lone_time.mean, 1)
    return dataclasses.replace(model, jobs=model.jobs.scaled(float(responses.times.mean() / mean) ** (1 / power)))
