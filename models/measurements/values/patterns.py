"""Parts of cells or lines, by a user's regular expression. Arrow's RE2 matches it, which takes linear time."""

import itertools
import re

import pyarrow as pa
import pyarrow.compute as pc

from ...common import checks
from ...common.errors import InputError
from ...common.units import SPELLINGS
from .text_columns import Column

MAX_PATTERN = 2_000
# An escape, a class of characters, or the start of a group with no name.
_TOKEN = re.compile(r"\\.|\[\^?\]?(?:\[:\w+:\]|\\.|[^\]])*\]|\((?!\?)")
# A unit that follows the pattern's last number belongs to it. A lone m, h or d is as often something else.
_UNIT_GROUP = "unit_after_the_pattern"
_UNIT_AFTER = rf"(?: ?(?P<{_UNIT_GROUP}>{'|'.join(sorted(SPELLINGS.keys() - {'m', 'h', 'd'}))})\b)?"


def extracted(column: Column, pattern: str) -> dict[str, Column]:
    """What each group matches, or an empty text. Groups with no name are called value, value2 and so on."""
    numbers = itertools.count(1)

    def named(token: re.Match[str]) -> str:
        return token[0] if token[0] != "(" else f"(?P<value{number if (number := next(numbers)) > 1 else ''}>"

    if len(pattern) > MAX_PATTERN:
        raise InputError(f"--pattern is longer than the limit of {MAX_PATTERN:,} characters.")
    spelled = _TOKEN.sub(named, re.sub(r"\(\?<(?=\w)", "(?P<", pattern))
    if r"\C" in _TOKEN.findall(pattern):
        raise InputError(r"--pattern cannot have \C, which may match half a character; use a dot.")
    if spelled.endswith(")") and not spelled.endswith(r"\)"):
        spelled += _UNIT_AFTER
    try:
        found = pc.extract_regex(column, spelled)
    except pa.ArrowException:
        raise InputError(
            f"--pattern {checks.shown(pattern)} is no regular expression of RE2's, which has no look-around and no "
            "back-reference."
        ) from None
    names = [field.name for field in found.type]
    if len(set(names)) < len(names):
        raise InputError("--pattern gives two groups one name; a group with no name is called value.")
    groups = {name: pc.struct_field(found, name).fill_null("") for name in names}
    units = groups.pop(_UNIT_GROUP, None)
    if not groups:
        raise InputError("--pattern needs a group in round brackets, around the time.")
    last = list(groups)[-1]
    if units is not None and pc.any(pc.not_equal(units, "")).as_py():
        is_bare = pc.match_substring_regex(groups[last], r"^[\d.,]+$")
        groups[last] = pc.if_else(is_bare, pc.binary_join_element_wise(groups[last], units, ""), groups[last])
    return groups


def group_names(pattern: str) -> list[str]:
    return list(extracted(pa.array([], pa.string()), pattern))
