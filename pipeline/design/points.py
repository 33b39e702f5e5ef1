"""A design point, and the table that a design is stored as."""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ...models.common.caching import cached_property
from ...models.common.errors import InputError
from ...models.measurements.system_files import parse_system
from ...models.systems.kinds import System, as_parallel

TRAIN, VALIDATION, TEST = "train", "validation", "test"
FEWEST_VALIDATION_RUNS = 10  # to set an interval
# The largest of n independent errors exceeds a new one with the chance n / (n + 1), so a 95th percentile needs 19.
# A design holds out a few more, since some are too noisy or draw a warning; but never over this share for that.
FEWEST_RUNS, WANTED_TEST_RUNS, MOST_HELD_OUT = 19, 24, 1 / 3
# What is run at a point: the queues, a network's light-traffic limit, or its Brownian model.
QUEUE, LIGHT, BROWNIAN = "queue", "light", "brownian"
# The study of a design over the numbers of one system. Its rows' label lists the axes.
SWEEP = "sweep"
# The study of results from elsewhere, which are not simulated. Their label lists the axes too.
RESULTS = "results"
COLUMNS = [
    "run",
    "study",
    "label",
    "split",
    "round",
    "task",
    "k",
    "rho",
    "scv",
    "arrival_scv",
    "beta",
    "family",
    "system",
]


@dataclass(frozen=True)
class Point:
    """One run. It gives a row for each of ``ks``, and those rows share their noise, so they share a split."""

    study: str
    system: System
    split: str
    ks: Sequence[int] = ()
    label: str = ""
    task: str = QUEUE
    family: str | None = None
    round: int = 0
    values: Mapping[str, float] = field(default_factory=dict)  # on a sweep's axes

    @cached_property
    def text(self) -> str:
        return system_text(self.system)

    @property
    def sizes(self) -> list[int]:
        """The K of each row; where the servers have names, their number."""
        return sorted({*self.ks, self.system.size})

    @cached_property
    def run(self) -> str:
        return digest(self.task, self.text, self.sizes)[:16]


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def system_text(system: System) -> str:
    """It names the point, so it leaves out what does not change the result."""
    mapping = {key: value for key, value in system.to_mapping().items() if key != "evidence"}
    return json.dumps(mapping, separators=(",", ":"))


@functools.lru_cache(maxsize=64)
def system_of(text: str, k: int | None = None) -> System:
    """The system of a table's row, cut down to ``k`` servers if it is a parallel one."""
    system = _parsed(text)
    if k is None or k == system.size:
        return system
    system = as_parallel(system)
    local = system.local
    if local and isinstance(local.rate, Sequence):
        local = dataclasses.replace(local, rate=local.rate[:k])
    return dataclasses.replace(system, k=int(k), local=local)


@functools.lru_cache(maxsize=8)
def _parsed(text: str) -> System:
    """A run's rows share their laws, and so whatever is worked out about those."""
    try:
        return parse_system(json.loads(text))
    except json.JSONDecodeError:
        raise InputError("A system in the run folder's tables is damaged; run its stages again.") from None


def fewest_tests(runs: int, held_out: float) -> int:
    """The fewest of so many drawn runs to hold out, whatever the share: enough for a verdict, if they can be spared."""
    spared = min(WANTED_TEST_RUNS, int(MOST_HELD_OUT * runs))
    return spared if held_out and spared >= FEWEST_RUNS else 0


def drawn_splits(seed: int, identities: Sequence[Any], held_out: float, validation: float) -> list[str]:
    """Once there are tests enough, a split depends on its point alone, and so stays put when the design grows."""
    draws = [int(digest("split", seed, identity)[:12], 16) / 16**12 for identity in identities]
    distinct = sorted(set(draws))
    if fewest := fewest_tests(len(distinct), held_out):
        held_out = max(held_out, distinct[fewest])
    return [TEST if draw < held_out else VALIDATION if draw < held_out + validation else TRAIN for draw in draws]


def variability_of(rows: pd.DataFrame) -> str:
    """Whether a design set ``beta`` or ``arrival_scv``: the one that does not move with the service SCV."""
    rows = rows[rows["scv"] > 0]
    ranks = rows[["scv", "arrival_scv", "beta"]].round(9).rank()
    ties = ranks.corr()["scv"].abs().fillna(0)
    return "beta" if ties["beta"] < ties["arrival_scv"] else "arrival_scv"


def as_table(points: Iterable[Point]) -> pd.DataFrame:
    """One row for each point and K, with a further column for each of a sweep's axes."""
    rows, places = [], []
    for point in points:
        system = point.system
        family = point.family or system.bottleneck_service.family
        head = (point.run, point.study, point.label, point.split, point.round, point.task)
        rows += [
            (*head, k, system.rho, system.scv, system.arrival_scv, system.beta, family, point.text) for k in point.sizes
        ]
        places += [{name: value for name, value in point.values.items() if name not in COLUMNS}] * len(point.sizes)
    table = pd.DataFrame(rows, columns=COLUMNS).join(pd.DataFrame(places, dtype=float))
    table = table.drop_duplicates(["run", "study", "label", "k"], ignore_index=True)
    # A system that two studies share must not train in one and test in the other.
    trained = table["run"].isin(table.loc[table["split"] == TRAIN, "run"])
    table["split"] = table["split"].mask(trained, TRAIN)
    return table
