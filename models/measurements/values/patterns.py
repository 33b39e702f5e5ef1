"""Parts of cells or lines, by a user's regular expression. Arrow's RE2 matches it, which takes linear time."""

import itertools
import re

import pyarrow as pa
import pyarrow.compute as pc

from ...common import checks
from ...common.errors import InputError
from .text_columns import Column

MAX_PATTERN = 2_000
# An escape, a class of characters, or the start of a group with no name.
_TOKEN = re.compile(r"\\.|\[\^?\]?(?:\[:\w+:\]|\\.|[^\]])*\]|\((?!\?)")


def extracted(column: Column, pattern: str) -> dict[str, Column]:
    """What each group matches, or an empty text. Groups with no name are called value, value2 and so on."""
    numbers = itertools.count(1)

    def named(token: re.Match[str]) -> str:
        return token[0] if token[0] != "(" else f"(?P<value{number if (number := next(numbers)) > 1 else ''}>"

    if len(pattern) > MAX_PATTERN:
        raise InputError(f"--pattern is longer than the limit of {MAX_PATTERN:,} characters.")
    try:
        found = pc.extract_regex(column, _TOKEN.sub(named, re.sub(r"\(\?<(?=\w)", "(?P<", pattern)))
    except pa.ArrowException:
        raise InputError(
            f"--pattern {checks.shown(pattern)} is no regular expression of RE2's, which has no look-around and no "
            "back-reference."
        ) from None
    if not found.type.num_fields:
        raise InputError("--pattern needs a group in round brackets, around the time.")
    return {field.name: pc.struct_field(found, field.name).fill_null("") for field in found.type}


def group_names(pattern: str) -> list[str]:
    return list(extracted(pa.array([], pa.string()), pattern))
