"""A released module path. Its contents are in ``cells`` and ``headings``; a layout is the engine's."""

from .cells import is_amount, is_date, is_missing, is_value
from .headings import modal_width

__all__ = ["is_amount", "is_date", "is_missing", "is_value", "modal_width"]
