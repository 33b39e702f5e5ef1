"""The times of a server's own steps as three numbers: its ``work``, its ``wait``, and their ``scv``."""

import dataclasses
import functools
import math

from ..common import checks
from ..distributions.families import has_scv, with_scv
from .keys import Key, Scale
from .steps import Parallel, Step, Steps, Timed, flattened

_TIME = Key(
    default=None,
    check=functools.partial(checks.number, ends="(]"),
    help="The mean time of a request's steps of this kind, together. They keep their proportions.",
    is_time=True,
    sweep=Scale(is_logarithmic=True),
)
_SCV = Key(
    default=None,
    check=checks.number,
    help="That of each step's time that is not constant; or if all are, of all.",
    sweep=Scale(is_logarithmic=True, may_be_zero=True),
)
TIME_KEYS = {"work": _TIME, "wait": _TIME, "scv": _SCV}


def timed_steps(steps: Steps, option: str) -> list[tuple[Timed, float]]:
    """Those that the number is of, and how often each runs."""
    own = [(step, runs) for step, runs in flattened(steps) if isinstance(step, Timed) and runs]
    if option != "scv":
        return [(step, runs) for step, runs in own if step.is_work == (option == "work")]
    own = [(step, runs) for step, runs in own if not step.time.is_constant] or own
    return [(step, runs) for step, runs in own if has_scv(step.time)]


def time_number(steps: Steps, option: str) -> float:
    own = timed_steps(steps, option)
    if option == "scv":
        return max(own, key=lambda each: each[0].time.mean * each[1])[0].time.scv
    return sum(step.time.mean * runs for step, runs in own)


def with_time(steps: Steps, option: str, value: float) -> Steps:
    own, before = [step for step, _ in timed_steps(steps, option)], time_number(steps, option)

    def changed(step: Step) -> Step:
        if isinstance(step, Parallel):
            return dataclasses.replace(step, branches=tuple(tuple(map(changed, each)) for each in step.branches))
        if not (isinstance(step, Timed) and step in own):
            return step
        return dataclasses.replace(
            step, time=with_scv(step.time, value) if option == "scv" else step.time.scaled(value / before)
        )

    return steps if math.isclose(value, before) else tuple(map(changed, steps))
