"""What makes predictors: the engine, and the calibration pipeline.

The names in ``__all__`` are the public interface; the modules behind them may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .answers.simulated import with_simulation
    from .derivation.steps import Derivation, derive
    from .engine.brownian import BrownianSolution, solve_brownian
    from .engine.simulation import Estimate, simulate
    from .estimator.regressor import ResponseTimeRegressor
    from .results import Audit, Run, open_run
    from .stages import calibrate
    from .tuning.steps import Tuning, tune

__all__ = [
    "Audit",
    "BrownianSolution",
    "Derivation",
    "Estimate",
    "ResponseTimeRegressor",
    "Run",
    "Tuning",
    "calibrate",
    "derive",
    "open_run",
    "simulate",
    "solve_brownian",
    "tune",
    "with_simulation",
]

# Imported on first use, so that `forkcal predict` does not wait for numba and Hydra.
_HOMES = {
    "BrownianSolution": ".engine.brownian",
    "solve_brownian": ".engine.brownian",
    "Derivation": ".derivation.steps",
    "derive": ".derivation.steps",
    "Tuning": ".tuning.steps",
    "tune": ".tuning.steps",
    "Estimate": ".engine.simulation",
    "simulate": ".engine.simulation",
    "ResponseTimeRegressor": ".estimator.regressor",
    "Audit": ".results",
    "Run": ".results",
    "open_run": ".results",
    "calibrate": ".stages",
    "with_simulation": ".answers.simulated",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
