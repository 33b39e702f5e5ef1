"""What a simulation returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

from ...models.common.caching import cached_property
from ...models.common.checks import quantile_label
from ...models.common.html import figures_html, html
from ...models.predictors.predictions import Result
from .tables import ServerUse, bottleneck_of, servers_table
from .tails.curve import Figure

if TYPE_CHECKING:
    import pandas as pd


class Tail(Protocol):
    def share_over(self, time: float) -> Figure: ...


@dataclass(frozen=True)
class Estimate(Result):
    """A simulated response time, as ``simulate`` returns it. Every interval is a 95% one.

    Attributes:
        mean: The mean response time.
        stderr: Its standard error.
        interval: Its interval.
        interval_parts: Empty, since ``simulate`` runs the model as it stands.
        quantiles: Maps each level asked for to its time.
        quantile_stderr: Their standard errors.
        converged: False if the budget or a heavy tail kept it from a precision that was asked for.
        tasks: Every service simulated, warm-up included.
        warnings: Why not to trust it, if there is a reason.
        unit: The system's unit of time.
        by_k: An ``Estimate`` for each of ``smaller_k``.
        stations: For a network, a DataFrame of each station's load, waits and share of critical paths.
        entries: For a call graph, an ``Estimate`` of each entry's jobs.
        quantile_intervals: By level. One ends at infinity where the run cannot place it.
        share_over: Maps each time asked about to the share of jobs that take longer.
        share_over_intervals: Their intervals.
        throughput: The jobs that end in a unit of time, those that fail included.
        goodput: Those of them that succeed.
        failed: The share of the jobs that fail, by a timeout, a refusal or an error.
        timed_out: The share that fail by a timeout.
        hedged: The copies sent for each task that may be hedged.
        is_of_successes: Whether the times are of the jobs that succeed alone, as for a call graph. Otherwise a job
            that timed out counts with the timeout as its time.
        throughput_interval: Its interval.
        goodput_interval: Likewise.
        failed_interval: Likewise.
        timed_out_interval: Likewise.
        hedged_interval: Likewise.
        hedge_after: The hedge's delay as a time, also where it was given as a quantile.
        can_collapse: Whether the system can be either healthy or collapsed. A warning says which the figures are for.
        recovered: Under a schedule that does not repeat, the share of the runs that are healthy again by its end.
        recovered_interval: Its interval.
        recovery_time: The mean time that those took, from the last change.
        recovery_time_interval: Its interval.
        windows: The columns of ``timeline``; not part of the public interface.
        server_use: What gives the rows of ``servers``; not part of the public interface.
        curve: The whole tail, if a quantile or a share was asked for; likewise.

    Example:
        >>> from forkcal.models import ForkJoin
        >>> from forkcal.pipeline import simulate
        >>> estimate = simulate(ForkJoin.from_moments(k=4, rho=0.5), smaller_k=[2])
        >>> estimate.converged, round(estimate.by_k[2].mean, 1)
        (True, 2.9)
    """

    mean: float
    stderr: float
    interval: tuple[float, float]
    quantiles: Mapping[float, float]
    quantile_stderr: Mapping[float, float]
    converged: bool
    tasks: int
    warnings: tuple[str, ...] = ()
    unit: str | None = None
    by_k: Mapping[int, "Estimate"] = field(default_factory=dict, repr=False)
    stations: "pd.DataFrame | None" = field(default=None, repr=False, compare=False)
    quantile_intervals: Mapping[float, tuple[float, float]] = field(default_factory=dict)
    share_over: Mapping[float, float] = field(default_factory=dict)
    share_over_intervals: Mapping[float, tuple[float, float]] = field(default_factory=dict)
    hedge_after: float | None = field(default=None, repr=False)
    can_collapse: bool = field(default=False, repr=False)
    entries: Mapping[str, "Estimate"] = field(default_factory=dict, repr=False)
    recovered: float | None = field(default=None, repr=False)
    recovered_interval: tuple[float, float] | None = field(default=None, repr=False)
    recovery_time: float | None = field(default=None, repr=False)
    recovery_time_interval: tuple[float, float] | None = field(default=None, repr=False)
    windows: Mapping[str, list[float]] = field(default_factory=dict, repr=False, compare=False)
    server_use: Callable[[], list[ServerUse]] = field(default=list, repr=False, compare=False)
    curve: Tail | None = field(default=None, repr=False, compare=False)

    @cached_property
    def servers(self) -> "pd.DataFrame":
        """A DataFrame of each server's use of its slots and cores, its waits and its refusals, and the bottleneck.

        Where a recursion ran the system, a short run of the event kernel measures these when they are first asked for.
        """
        return servers_table(self.server_use())

    @cached_property
    def timeline(self) -> "pd.DataFrame | None":
        """Under a schedule, a DataFrame with a row for each window.

        It has the ``start``, ``rate``, ``mean``, any quantiles such as ``p99``, ``failed`` and ``goodput``, with
        ``mean_low``, ``mean_high`` and so on. Where the runs split, it has ``failed_recovered``, ``failed_collapsed``
        and so on too.
        """
        import pandas as pd

        return pd.DataFrame(self.windows) if self.windows else None

    def _repr_html_(self) -> str:
        quantiles, shares = (self.quantiles, self.quantile_intervals), (self.share_over, self.share_over_intervals)
        title = f"Response time, from {self.tasks:,} simulated tasks"
        mean, outcomes = (self.mean, self.interval), self.notable_outcomes()
        return figures_html(title, self.unit, mean, quantiles, shares, self.warnings, outcomes) + self.parts_html()

    def parts_html(self) -> str:
        """For a call graph, its entries and its servers; not part of the public interface."""
        if not self.entries:
            return ""
        rows = [
            [name, own.mean, *own.quantiles.values(), own.goodput, own.failed] for name, own in self.entries.items()
        ]
        entries = html("Entries", ["entry", "mean", *map(quantile_label, self.quantiles), "goodput", "failed"], rows)
        uses = self.server_use()
        title = f"Servers; the bottleneck is {name}" if (name := bottleneck_of(uses)) else "Servers"
        return entries + html(title, ServerUse._fields, uses)
