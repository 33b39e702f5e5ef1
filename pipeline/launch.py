"""The ``forkcal`` program's entry point."""

import gc


def main() -> int:
    # Imports make no garbage, yet the collector would spend a tenth of a short command looking through them.
    gc.disable()
    from .cli import main as run

    gc.freeze()
    gc.enable()
    return run()
