"""What makes predictors: the engine, and the calibration pipeline.

The names in ``__all__`` are the public interface; the modules behind them may change.
"""

import lazy_loader

# Each name in ``__init__.pyi`` is imported on first use, so that predicting does not wait for numba and Hydra.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
