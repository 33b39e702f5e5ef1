"""The ids of traces and spans, in one spelling."""

import pyarrow.compute as pc

from ..values.text_columns import Column

SHORT_DIGITS, LONG_DIGITS = 16, 32


def _all_match(column: Column, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(column, pattern)).as_py())


def in_lower_case(ids: Column) -> Column:
    """Only if they are long and hexadecimal: in base 64, or in a name, the case matters."""
    lower = pc.ascii_lower(ids)
    return lower if not lower.equals(ids) and _all_match(lower, r"^(0?|[0-9a-f-]{12,})$") else ids


def trace_ids(ids: Column) -> Column:
    """A service that knows only 64-bit ids keeps the last half of a 128-bit one, and Jaeger drops leading zeros."""
    ids = in_lower_case(ids)
    lengths = pc.binary_length(ids)
    is_short = pc.or_(pc.less_equal(lengths, SHORT_DIGITS), pc.starts_with(ids, "0" * SHORT_DIGITS))
    is_short = pc.and_(is_short, pc.greater(lengths, 0))
    has_both = pc.any(is_short).as_py() and pc.max(lengths).as_py() > SHORT_DIGITS
    if not (has_both and _all_match(ids, r"^[0-9a-f]{0,32}$")):
        return ids
    halves = pc.utf8_slice_codeunits(pc.ascii_lpad(ids, LONG_DIGITS, "0"), SHORT_DIGITS)
    return pc.if_else(pc.is_in(halves, pc.unique(halves.filter(is_short))), halves, ids)
