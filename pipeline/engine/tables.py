"""An estimate's tables of servers and of stations."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...models.common.arrays import Array
from .jit import lindley

if TYPE_CHECKING:
    import pandas as pd

# A server that holds its slots while it waits for a full one is as full. So of those within this share of the
# busiest, the last to be called is the bottleneck; but only if they are this busy.
NEAR, FULL = 0.03, 0.9


class ServerUse(NamedTuple):
    """A row of ``Estimate.servers``. A use is NaN where there is no limit."""

    server: str
    requests: float
    slot_use: float
    core_use: float
    wait: float
    wait_p99: float
    refused: float

    @property
    def use(self) -> float:
        return float(np.nan_to_num(np.fmax(self.slot_use, self.core_use)))


def bottleneck_of(uses: Sequence[ServerUse]) -> str | None:
    highest = max((row.use for row in uses), default=0.0)
    least = highest * (1 - NEAR) if highest > FULL else highest
    return next((row.server for row in reversed(uses) if row.use >= least > 0), None)


def servers_table(uses: Sequence[ServerUse]) -> "pd.DataFrame":
    import pandas as pd

    table = pd.DataFrame(uses, columns=ServerUse._fields).set_index("server")
    return table.assign(is_bottleneck=table.index == bottleneck_of(uses))


def stations_table(
    names: Sequence[str], predecessors: Sequence[Sequence[int]], uses: Sequence[float], means: Array, unit: float
) -> "pd.DataFrame":
    """``means`` is by station, as ``lindley.Strand.station_totals`` is, with its times in the ``unit``."""
    import pandas as pd

    times = np.maximum(means, 0) * unit
    is_last = ~np.isin(np.arange(len(names)), [place for earlier in predecessors for place in earlier])
    columns = {
        "utilisation": uses,
        "queue_wait": times[:, lindley.QUEUE_WAIT],
        "join_wait": times[:, lindley.JOIN_WAIT],
        "exit_wait": times[:, lindley.UNTIL_END] * is_last,
        "critical_share": means[:, lindley.CRITICAL],
    }
    return pd.DataFrame(columns, index=pd.Index(list(names), name="station"))
