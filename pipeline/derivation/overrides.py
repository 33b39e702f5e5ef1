"""What the user knows better than the log."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from ...models.common import checks
from ...models.common.errors import InputError
from ...models.measurements.readers.span_tables import REPLICA_MARK
from ...models.systems.keys import checked_key

MODELS = ("auto", "pooled", "joint", "network", "jobs")
NO_PARENT = "none"


@dataclass(frozen=True)
class Overrides:
    """``None`` leaves a matter to the log. ``concurrency`` is by server, and its key ``None`` stands for the rest."""

    concurrency: Mapping[str | None, int | str] = field(default_factory=dict)
    pool: int | None = None
    wait_for: int | None = None
    correlation: float | None = None
    sampled: float = 1.0
    parent: str | None = None
    model: str = "auto"
    contention: float | None = None
    cores: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def checked(
        cls,
        concurrency: Any,
        pool: Any,
        wait_for: Any,
        correlation: Any,
        sampled: Any,
        parent: Any,
        model: Any,
        contention: Any,
        cores: Any,
    ) -> Self:
        if model not in MODELS:
            raise checks.unknown("model", model, MODELS)
        parallel_only = {"--pool": pool, "--wait-for": wait_for, "--correlation": correlation}
        for flag, value in parallel_only.items():
            if value is not None and model in ("network", "jobs"):
                raise InputError(f"{flag} is for parallel servers, so it does not go with --model {model}.")
        if correlation is not None and model == "joint":
            raise InputError("Give --correlation or --model joint, not both: whole rows hold their own dependence.")
        if None in (known := _by_name("cores", cores)):
            raise InputError("--cores takes NAME=N, with the name of a machine or of a server, such as db=4.")
        overrides = cls(
            _by_name("concurrency", concurrency),
            None if pool is None else checked_key("pool", pool),
            None if wait_for is None else checked_key("wait_for", wait_for),
            None if correlation is None else checked_key("correlation", correlation),
            1.0 if sampled is None else checks.number("sampled", sampled, 1e-6, 1),
            None if parent is None else str(parent),
            model,
            None if contention is None else checked_key("contention", contention),
            {str(name): count for name, count in known.items() if count},
        )
        if overrides.cores and (overrides.contention or overrides.sampled < 1):
            raise InputError(
                "--cores does not go with --contention or --sampled: it needs every task that shared them."
            )
        for flag, value in {"--contention": overrides.contention, "--cores": overrides.cores}.items():
            if value and overrides.rules_out_jobs:
                raise InputError(f"{flag} is for a model of measured jobs; leave out the flags that ask for another.")
        return overrides

    @property
    def rules_out_jobs(self) -> bool:
        return self.rules_out_network or self.model == "network"

    @property
    def rules_out_network(self) -> bool:
        keys = (self.pool, self.wait_for, self.correlation)
        return self.model in ("pooled", "joint") or any(key is not None for key in keys)

    def concurrency_of(self, server: str) -> int | str | None:
        return self.concurrency.get(server) or self.concurrency.get(service_of(server)) or self.concurrency.get(None)


def service_of(server: str) -> str:
    """Its name without the number of a replica."""
    return re.sub(rf"{REPLICA_MARK}\d+$", "", server)


def _by_name(key: str, given: Any) -> dict[str | None, Any]:
    """From one number, a mapping of servers to numbers, or texts such as ``4`` and ``db=8``."""
    if isinstance(given, Mapping):
        return {str(name): checked_key(key, value) for name, value in given.items()}
    found: dict[str | None, Any] = {}
    for item in [] if given is None else given if isinstance(given, list | tuple) else [given]:
        name, _, value = str(item).rpartition("=")
        if (name.strip() or None) in found:
            raise InputError(f"--{key} is given twice for {name.strip() or 'all the servers'}.")
        found[name.strip() or None] = checked_key(key, value)
    return found
