"""The steps that a request of a call graph runs, and the table of a call's options."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ..common import checks
from ..distributions.families import Deterministic, Distribution
from .clients import check_law
from .job_tables import MAX_JOB_TASKS
from .keys import Key, Scale, check_keys, count_from, keys_of, table_of, time_or_never

MAX_RETRIES = 30


@dataclass(frozen=True, kw_only=True)
class Step:
    chance: float = Key(
        default=1.0,
        check=functools.partial(checks.number, high=1),
        help="The chance that the step runs at all.",
        sweep=Scale(may_be_zero=True, highest=1),
    ).field()
    times: int = Key(default=1, check=count_from(1, MAX_JOB_TASKS), help="How often it then runs, in turn.").field()

    def __post_init__(self) -> None:
        check_keys(self, table_of(self))

    @property
    def runs(self) -> float:
        """How often it runs, on average."""
        return self.chance * self.times

    def to_mapping(self) -> dict[str, Any]:
        return keys_of(self, table_of(self))


Steps = tuple[Step, ...]


@dataclass(frozen=True)
class Timed(Step):
    """``work`` runs on the cores, and a ``wait`` needs none."""

    time: Distribution
    is_work: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        check_law("a step's time", self.time)

    def to_mapping(self) -> dict[str, Any]:
        time = self.time.mean if isinstance(self.time, Deterministic) else self.time.to_mapping()
        return {"work" if self.is_work else "wait": time} | super().to_mapping()


@dataclass(frozen=True)
class Parallel(Step):
    branches: tuple[Steps, ...]

    def to_mapping(self) -> dict[str, Any]:
        return {"parallel": list(map(listing, self.branches))} | super().to_mapping()


@dataclass(frozen=True)
class Call(Step):
    """It runs its own ``steps`` at the ``server``, or else the server's.

    A new option is one more field. Files, ``--set`` and sweeps then take it, and the engine and every predictor turn
    away a graph that uses it until they list its name.
    """

    server: str
    steps: Steps | None = None
    _: dataclasses.KW_ONLY
    fan_out: int = Key(
        default=1,
        check=count_from(1, MAX_JOB_TASKS),
        help="The parts for each shard, side by side.",
        sweep=Scale(is_count=True, is_logarithmic=True),
    ).field()
    wait_for: int | None = Key(
        default=None,
        check=count_from(0, MAX_JOB_TASKS, {"all": None}),
        help="The parts that must succeed; all by default.",
        sweep=Scale(is_count=True),
    ).field()
    timeout: float | None = Key(
        default=None,
        check=time_or_never("(]"),
        help="An attempt fails this long after it was sent.",
        is_time=True,
        sweep=Scale(is_logarithmic=True),
    ).field()
    retries: int = Key(
        default=0,
        check=count_from(0, MAX_RETRIES),
        help="A part's further attempts.",
        sweep=Scale(is_count=True, may_be_zero=True),
    ).field()
    backoff: float = Key(
        default=0.0,
        check=checks.number,
        help="The longest pause before the first retry. It doubles with each.",
        is_time=True,
        sweep=Scale(may_be_zero=True),
    ).field()
    hedge_after: float | None = Key(
        default=None,
        check=time_or_never("[]"),
        help="An attempt that has not ended by then gets one copy.",
        is_time=True,
        sweep=Scale(may_be_zero=True),
    ).field()
    cancel: bool = Key(default=False, check=checks.truth, help="Drop the requests that are not waited for.").field()
    optional: bool = Key(default=False, check=checks.truth, help="The caller goes on if the call fails.").field()

    @property
    def most_copies(self) -> int:
        """The most requests that one part can make."""
        return (1 + self.retries) * (1 + (self.hedge_after is not None))

    def to_mapping(self) -> dict[str, Any]:
        own = {} if self.steps is None else {"steps": listing(self.steps)}
        return {"call": self.server} | super().to_mapping() | own


STEP_KEYS = table_of(Step)
# What a graph's `calls` may set on every call to a server.
CALL_KEYS = {name: key for name, key in table_of(Call).items() if name != "times"}
SHARE = dataclasses.replace(STEP_KEYS["chance"], help="An entry's share of the jobs.")


def listing(steps: Steps) -> list[dict[str, Any]]:
    return [step.to_mapping() for step in steps]


def flattened(steps: Steps, runs: float = 1.0) -> Iterator[tuple[Timed | Call, float]]:
    """The steps of one request, with any branches opened, and how often each runs on average."""
    for step in steps:
        if isinstance(step, Parallel):
            for branch in step.branches:
                yield from flattened(branch, runs * step.runs)
        elif isinstance(step, Timed | Call):
            yield step, runs * step.runs


def rewritten(steps: Steps, change: Callable[[Any], Step]) -> Steps:
    """With each step changed, inside branches and calls too."""

    def opened(step: Step) -> Step:
        if isinstance(step, Parallel):
            return dataclasses.replace(step, branches=tuple(rewritten(branch, change) for branch in step.branches))
        if isinstance(step, Call) and step.steps:
            return dataclasses.replace(step, steps=rewritten(step.steps, change))
        return step

    return tuple(change(opened(step)) for step in steps)
