"""The one way to say that a system cannot keep up."""

from ..common.errors import OverloadError
from ..common.units import rate_text


def overloaded(cause: str, capacity: float, unit: str | None, is_estimate: bool = False) -> OverloadError:
    """``capacity`` is the arrival rate at which the queues begin to grow without end."""
    if capacity <= 0:
        return OverloadError(f"{cause}; local traffic alone overloads it, so it can take no jobs at any rate.")
    nearly = "about" if is_estimate else "just under"
    return OverloadError(f"{cause}; the highest rate that it can take is {nearly} {rate_text(capacity, unit)}.")
