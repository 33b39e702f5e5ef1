"""Measured times, as the reader gives them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..distributions.families import Distribution, Empirical, Recorded
from ..distributions.summaries import Counted, Summary
from .diagnostics import diagnose, pass_for_independent, too_few


@dataclass(frozen=True, eq=False)
class Sample:
    r"""Measured times, as ``read_sample`` returns them. It also has their ``count``, ``mean`` and ``scv``.

    Attributes:
        values: The times in the file's order; for a summary, its quantiles at a thousand even levels.
        unit: Their unit, or ``None`` for bare numbers.
        timestamps: Whether the values are the gaps between sorted instants.
        column: Where they were read from.
        skipped: The numbers of the rows left out, by reason.
        notes: That, and anything else that the reader decided.
        summary: The law of a file that holds no single times, or ``None``.
        stated_count: The count that such a file gives, if any.
        stated_scv: Likewise its SCV.

    Example:
        >>> from pathlib import Path
        >>> from forkcal.models import read_sample
        >>> _ = Path("times.txt").write_text("4\n1\n1\n")
        >>> read_sample("times.txt").distribution()
        Empirical(3 values, mean=2, scv=0.5)
    """

    values: Array = field(repr=False)
    unit: str | None
    timestamps: bool
    column: str
    skipped: Mapping[str, list[int]] = field(repr=False)
    notes: tuple[str, ...]
    summary: Summary | None = None
    stated_count: int | None = None
    stated_scv: float | None = None

    @property
    def count(self) -> int | None:
        """``None`` for a summary that does not say."""
        return self.stated_count if self.summary else len(self.values)

    @property
    def mean(self) -> float:
        return self.summary.mean if self.summary else float(self.values.mean())

    @property
    def scv(self) -> float:
        """The sample variance, with n − 1, over the squared mean; for buckets or percentiles, that of their law."""
        count = self.count or 0
        if not self.summary:
            return float((self.values / self.mean).var(ddof=1)) if count > 1 else 0.0
        is_exact = isinstance(self.summary, Counted) and count > 1
        return self.stated_scv or self.summary.scv * (count / (count - 1) if is_exact else 1)

    def quantiles(self, levels: Iterable[float]) -> dict[float, float]:
        """The time at each of the ``levels``, such as 0.99."""
        at = np.array(list(levels))
        times = self.summary.piece.exceeded(1 - at) if self.summary else np.quantile(self.values, at)
        return dict(zip(at.tolist(), times.tolist(), strict=True))

    def distribution(self) -> Distribution:
        """The law to put in a system. Timestamps keep their order, unless their gaps pass for independent."""
        if self.timestamps and not pass_for_independent(self.values):
            return Recorded(self.values)
        return self.summary or Empirical(self.values)

    def warnings(self, k: int = 1, quantiles: Iterable[float] = (), *, in_order: bool = False) -> tuple[str, ...]:
        """Where these data break the model's assumptions, for a fan-out ``k`` and the ``quantiles`` of interest.

        With ``in_order``, it is for a run that takes them in their order.
        """
        k, levels = checks.whole("k", k, 1, 10**9), checks.quantile_levels(quantiles)
        if not self.summary:
            return diagnose(self.values, self.timestamps, k, levels, in_order)
        shortage = self.count and too_few(self.count, k, levels, "times")
        return (shortage,) if shortage else ()
