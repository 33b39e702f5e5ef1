"""Independent replications of one system, advanced together, and the estimates that they give."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
from scipy import special

from ...models.networks import Network
from ...models.shapes import Array
from . import kernels
from .kernels import LANES, State
from .layout import Layout
from .sampling import aligned, new_stream

# Compiled code ignores Ctrl-C, so it hands back control after about this many tasks.
CHUNK_TASKS = 3e7
ROUNDING_ERROR = 2e-7
CONTROL_ROWS = {
    "source_sum": kernels.SOURCE_SUM,
    "service_sum": kernels.SERVICE_SUM,
    "square_sum": kernels.SQUARE_SUM,
    "service_max": kernels.SERVICE_MAX,
}


class Replications:
    """Blocks of ``LANES`` replications. Each has its own generators, so threads cannot change a result."""

    def __init__(self, layout: Layout, blocks: int, seed: int, binned: bool) -> None:
        self.layout = layout
        self.bank, self.graph = layout.compiled()
        self.lanes = blocks * LANES
        self.jobs = self.tasks = 0  # jobs counts one lane's, since the warm-up
        # Binning is the one loop that cannot vectorise, so few servers bin only some of their jobs.
        self.stride = min(math.ceil(4 * len(layout.checkpoints) / layout.size), 4) if binned else 0
        self.states = [self._start(np.random.default_rng([seed, block])) for block in range(blocks)]
        self._controls = [layout.controls(count) for count in layout.checkpoints]

    def _start(self, rng: np.random.Generator) -> State:
        layout = self.layout
        checkpoints, inspected = (len(layout.checkpoints), layout.size if isinstance(layout.system, Network) else 0)
        state = State(
            new_stream(rng),
            done=aligned((layout.size, LANES), np.float32),
            rows=aligned((kernels.ROWS, LANES), np.float32),
            totals=aligned((checkpoints, kernels.TOTALLED, LANES), np.float64),
            gap_total=aligned((LANES,), np.float64),
            histogram=np.zeros((checkpoints if self.stride else 0, kernels.BINS, kernels.LANE_GROUPS + 1)),
            services=aligned((inspected, LANES), np.float32),
            critical=aligned((inspected, LANES), np.float32),
            station_totals=aligned((inspected, 4, LANES), np.float64),
        )
        if layout.replay:
            state.stream.position[:] = rng.integers(0, max(self.bank.count[0], 1), LANES)
        if layout.starts_stationary:
            # A Gaussian copula at the heavy-traffic correlation is a close guess at the servers' dependence.
            shared = 0.0 if any(layout.local_rates) else layout.system.beta
            common = math.sqrt(shared) * rng.standard_normal(LANES)
            queues = list(layout.source_queues.values())
            for queue in {id(queue): queue for queue in queues}.values():
                rows = [index for index, other in enumerate(queues) if other is queue]
                levels = special.ndtr(common + math.sqrt(1 - shared) * rng.standard_normal((len(rows), LANES)))
                # One start from the far end of a power tail would outlast the whole run.
                levels = np.clip(levels, 1e-12, 1 - 1 / (8 * LANES * layout.size))
                state.done[rows] = queue._response.quantile_of_max(levels) / layout.unit
        return state

    def advance(self, jobs: int, workers: int, warming_up: bool = False) -> None:
        chunk = max(int(CHUNK_TASKS / (LANES * self.layout.tasks_per_job)), 1)
        stride = 0 if warming_up else self.stride
        with ThreadPoolExecutor(workers) as pool:
            for first in range(self.jobs, self.jobs + jobs, chunk):
                count = min(chunk, self.jobs + jobs - first)

                def step(state: State, first: int = first, count: int = count) -> int:
                    return int(kernels.advance(self.bank, self.graph, state, first, count, stride))

                local_tasks = sum((pool.map if workers > 1 else map)(step, self.states))
                self.tasks += count * self.lanes * self.layout.size + local_tasks
        if not warming_up:
            self.jobs += jobs
            return
        for state in self.states:
            for totals in (state.totals, state.gap_total, state.station_totals):
                totals[:] = 0

    def mean(self, checkpoint: int) -> tuple[float, float]:
        """The mean response time and its standard error, by regression on the controls across lanes."""
        layout = self.layout
        totals = np.concatenate([state.totals[checkpoint] for state in self.states], axis=1) / self.jobs
        controls = [
            (totals[CONTROL_ROWS[name]] - mean, error) for name, (mean, error) in self._controls[checkpoint].items()
        ]
        gaps = np.concatenate([state.gap_total for state in self.states]) / self.jobs
        if not layout.replay:
            controls.append((gaps - layout.arrival.mean / layout.unit, 0.0))
        mean, stderr = controlled_mean(totals[kernels.SLOWEST], controls)
        return mean * layout.unit, math.hypot(stderr, ROUNDING_ERROR * mean) * layout.unit

    def quantiles(self, checkpoint: int, levels: Sequence[float]) -> tuple[Array, Array]:
        """The quantiles and their standard errors, from a jackknife over groups of lanes."""
        if not levels:
            return np.empty(0), np.empty(0)
        histogram = np.sum([state.histogram[checkpoint] for state in self.states], axis=0)
        filled = np.flatnonzero(histogram[:, :-1].any(axis=1))
        groups, sums = histogram[filled, :-1].T, histogram[filled, -1]
        counts = groups.sum(axis=0)
        # A bin much fuller than its neighbours holds an atom, whose value is the bin's mean.
        around = np.pad(histogram[:, :-1].sum(axis=1), 1)
        smooth = np.minimum(1.5 * (around[filled] + around[filled + 2]) / counts, 1)
        centres = sums / counts
        widths = smooth * 2.0 ** (kernels.LOWEST_OCTAVE + (filled >> kernels.BIN_BITS) - kernels.BIN_BITS)
        widths = np.where(smooth < 0.1, 0, np.minimum(widths, 2 * centres))

        def from_counts(counts: Array) -> Array:
            below = np.cumsum(counts)
            ranks = np.array(levels) * below[-1]
            index = np.minimum(np.searchsorted(below, ranks), len(below) - 1)
            fraction = 1 - (below[index] - ranks) / np.maximum(counts[index], 1)
            return (centres[index] + (fraction - 0.5) * widths[index]) * self.layout.unit

        left_out = np.array([from_counts(counts - group) for group in groups])
        return np.maximum.accumulate(from_counts(counts)), left_out.std(axis=0) * math.sqrt(len(groups) - 1)

    def stations(self) -> pd.DataFrame | None:
        """Each station's load, waits and share of critical paths, for a network."""
        network = self.layout.system
        if not isinstance(network, Network):
            return None
        inspected = math.ceil(self.jobs / kernels.STATION_STRIDE)
        means = np.mean([state.station_totals.mean(axis=2) for state in self.states], axis=0) / inspected
        times = np.maximum(means, 0) * self.layout.unit
        is_last = ~np.isin(np.arange(self.layout.size), self.graph.edge_from)
        columns = {
            "utilisation": [law.mean / network.arrival.mean for law in network._services],
            "queue_wait": times[:, kernels.QUEUE_WAIT],
            "join_wait": times[:, kernels.JOIN_WAIT],
            "exit_wait": times[:, kernels.UNTIL_END] * is_last,
            "critical_share": means[:, kernels.CRITICAL],
        }
        return pd.DataFrame(columns, index=pd.Index(list(network.stations), name="station"))


def controlled_mean(values: Array, controls: Sequence[tuple[Array, float]]) -> tuple[float, float]:
    """The regression estimate of a mean, from controls of mean zero, each given with that zero's error.

    The standard error is the leverage-corrected one (HC3), since a few lanes carry the rare long tasks.
    """
    varied = [(column, error) for column, error in controls if column.std() > 1e-6 * values.mean()]
    scales = np.array([1.0, *(column.std() for column, _ in varied)])
    design = np.stack([np.ones(len(values)), *(column for column, _ in varied)], axis=1) / scales
    inverse = np.linalg.pinv(design, rcond=1e-6)
    coefficients = inverse @ values
    leverage = np.minimum(np.einsum("ij,ji->i", design, inverse), 0.99)
    variance = np.sum((inverse[0] * (values - design @ coefficients) / (1 - leverage)) ** 2)
    variance += np.sum((coefficients[1:] / scales[1:] * [error for _, error in varied]) ** 2)
    plain_variance = values.var(ddof=1) / len(values)
    # Controls that missed their own rare events can throw the estimate anywhere; then go without.
    if coefficients[0] <= 0 or variance > 9 * plain_variance:
        return float(values.mean()), math.sqrt(plain_variance)
    return float(coefficients[0]), math.sqrt(variance)
