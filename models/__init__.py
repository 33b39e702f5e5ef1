"""What a user loads: distributions, systems, predictors and capacity plans.

The names in ``__all__`` are the public interface; the modules behind them may change.
"""

import lazy_loader

# Each name in ``__init__.pyi`` is imported on first use, so that a command loads only what it runs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
