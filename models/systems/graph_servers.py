"""A server of a call graph, as the table of its options."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

from ..common import checks
from ..common.errors import InputError
from .keys import MAX_K, SLOWDOWN_RANGE, SYSTEM_KEYS, UNLIMITED, Key, Scale, check_keys, count_from, keys_of, table_of
from .steps import Steps, listing

FIFO, LIFO = ORDERS = ("fifo", "lifo")
MAX_QUEUE, MAX_PRIORITY = 1_000_000, 1_000
# A server with a host has its host's.
_OF_THE_HOST = ("shards", "replicas", "balance", "concurrency", "queue", "order", "cores", "machine")


def _order(name: str, value: Any) -> str:
    if (word := str(value).strip().lower()) not in ORDERS:
        raise checks.unknown(name, value, ORDERS)
    return word


def _name(_: str, value: Any) -> str:
    return str(value)


@dataclass(frozen=True)
class GraphServer:
    """It has ``shards`` × ``replicas`` instances. A request holds a slot of one from its first step to its last."""

    steps: Steps = ()
    _: dataclasses.KW_ONLY
    shards: int = Key(
        default=1,
        check=count_from(1, MAX_K),
        help="A call goes to every shard.",
        sweep=Scale(is_count=True, is_logarithmic=True),
    ).field()
    replicas: int = SYSTEM_KEYS["replicas"].field()
    balance: str = SYSTEM_KEYS["balance"].field()
    concurrency: int | str = dataclasses.replace(SYSTEM_KEYS["concurrency"], default=UNLIMITED).field()
    queue: int | str = Key(
        default=UNLIMITED,
        check=count_from(0, MAX_QUEUE, {UNLIMITED: UNLIMITED}),
        help="The most that may wait at an instance, or in a shard's shared queue.",
        sweep=Scale(is_count=True, may_be_zero=True),
    ).field()
    order: str = Key(default=FIFO, check=_order, help="Who leaves a queue first.").field()
    priority: int = Key(
        default=0,
        check=count_from(-MAX_PRIORITY, MAX_PRIORITY),
        help="Of an entry's jobs, and all that they call. A higher one goes first.",
        sweep=Scale(is_count=True, may_be_zero=True),
    ).field()
    cores: float | None = SYSTEM_KEYS["cores"].field()
    machine: str | None = Key(default=None, check=_name, help="Whose cores all its instances share.").field()
    error_rate: float = Key(
        default=0.0,
        check=functools.partial(checks.number, high=1),
        help="The chance that a request fails, after its steps.",
        sweep=Scale(may_be_zero=True, highest=1),
    ).field()
    factor: float = Key(
        default=1.0,
        check=functools.partial(checks.number, low=SLOWDOWN_RANGE[0], high=SLOWDOWN_RANGE[1]),
        help="On its times.",
        sweep=Scale(is_logarithmic=True),
    ).field()
    host: str | None = Key(default=None, check=_name, help="Another server, whose instances it uses.").field()

    def __post_init__(self) -> None:
        check_keys(self, SERVER_KEYS)
        if self.cores is not None and self.machine is not None:
            raise InputError("give cores or machine, not both: a machine's cores take the place of a server's own.")
        if self.host is not None and (own := [name for name in self.to_keys() if name in _OF_THE_HOST]):
            raise InputError(f"a server with a host has no {own[0]} of its own; set that of {self.host!r}.")

    @property
    def instances(self) -> int:
        return self.shards * self.replicas

    def to_keys(self) -> dict[str, Any]:
        return keys_of(self, SERVER_KEYS)

    def to_mapping(self) -> dict[str, Any]:
        return self.to_keys() | ({"steps": listing(self.steps)} if self.steps else {})


SERVER_KEYS = table_of(GraphServer)
