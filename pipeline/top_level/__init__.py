"""Calibrated response-time predictors for fork-join systems.

``forkcal.models`` has systems, predictions and plans: start with ``load``.
``forkcal.pipeline`` has what makes them: ``simulate``, ``calibrate``, ``derive`` and ``open_run``.
"""

import importlib
from typing import Any

__all__ = ["__version__", "models", "pipeline"]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("forkcal")
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
