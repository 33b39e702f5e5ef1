"""What a user loads: distributions, systems, predictors and capacity plans.

The names in ``__all__`` are the public interface; the modules behind them may change.
"""

from .calibration.calibration import Calibration, load
from .common.errors import ForkcalError, InputError, NotCoveredError
from .distributions.families import (
    Deterministic,
    Distribution,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    LogNormal,
    Mixture,
    Pareto,
    TwoMoment,
    Uniform,
    Weibull,
)
from .distributions.joint import Joint
from .distributions.summaries import Counted, Histogram, Percentiles
from .measurements.reading import read_sample
from .measurements.samples import Sample
from .measurements.system_files import parse_system, read_system
from .planning.answers import Plan
from .planning.hedging import best_hedge
from .planning.plans import best_split, max_fan_out, max_rate, max_wait_for, min_concurrency
from .planning.sizing import max_clients, min_pool, min_replicas
from .predictors.predictions import Answer, Prediction
from .predictors.protocol import ParallelPredictor, Predictor
from .queueing.brownian import BrownianModel
from .queueing.limits import TrafficLimits, traffic_limits
from .queueing.single_queue import SingleQueue, solve_queue
from .systems.clients import Clients
from .systems.fork_join import ForkJoin, LocalTraffic
from .systems.networks import Network, Station
from .systems.workloads import Workload

__all__ = [
    "Answer",
    "BrownianModel",
    "Calibration",
    "Clients",
    "Counted",
    "Deterministic",
    "Distribution",
    "Empirical",
    "Erlang",
    "Exponential",
    "ForkJoin",
    "ForkcalError",
    "Gamma",
    "Histogram",
    "InputError",
    "Joint",
    "LocalTraffic",
    "LogNormal",
    "Mixture",
    "Network",
    "NotCoveredError",
    "ParallelPredictor",
    "Pareto",
    "Percentiles",
    "Plan",
    "Prediction",
    "Predictor",
    "Sample",
    "SingleQueue",
    "Station",
    "TrafficLimits",
    "TwoMoment",
    "Uniform",
    "Weibull",
    "Workload",
    "best_hedge",
    "best_split",
    "load",
    "max_clients",
    "max_fan_out",
    "max_rate",
    "max_wait_for",
    "min_concurrency",
    "min_pool",
    "min_replicas",
    "parse_system",
    "read_sample",
    "read_system",
    "solve_queue",
    "traffic_limits",
]


def __dir__() -> list[str]:
    return __all__
