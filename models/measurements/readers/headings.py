"""Finding a table among the first rows of a file: its header, and where its data start."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ...common.units import SPELLINGS
from ..names import same_name
from ..options import Options
from ..values.cells import REMARKS, Rows, is_missing, is_value


def modal_width(rows: Rows) -> int:
    """The usual number of cells in a row, judged on the later rows, where titles cannot sway it."""
    filled = [row for row in rows if any(row)]
    return Counter(map(len, filled[len(filled) // 2 :])).most_common(1)[0][0] if filled else 0


@dataclass(frozen=True)
class Heading:
    """What stands above a table's data."""

    names: list[str]
    header: int | None  # positions among the rows
    first_data: int


def _heads_percentiles(row: Sequence[str], below: Rows) -> bool:
    """Whether the row's only values are names such as 50%, over cells that are no percentages."""
    following = next((each for each in below if any(each) and not _gives_units(each)), [])
    pairs = [(cell, under) for cell, under in zip(row, following, strict=False) if is_value(cell)]
    return (
        bool(pairs)
        and all(cell.endswith("%") for cell, _ in pairs)
        and 2 * sum(under.endswith("%") for _, under in pairs) < len(pairs)
        and not any(map(is_value, row[len(following) :]))
    )


def find_heading(rows: Rows, options: Options) -> Heading:
    """The header should hold the main column that ``options`` name; they may also force or forbid one."""
    wanted, header = next(iter(options.wanted), None), options.header
    filled = [position for position, row in enumerate(rows) if any(row) and not row[0].startswith(REMARKS)]
    width = modal_width(rows)
    used = max((sum(map(bool, rows[position])) for position in filled[len(filled) // 2 :]), default=0)

    def is_heading(position: int) -> bool:
        cells = [cell for cell in rows[position] if cell]
        values = [cell for cell in cells if is_value(cell) or is_missing(cell)]
        return 2 * len(cells) > used and (not values or _heads_percentiles(rows[position], rows[position + 1 :]))

    def is_data(index: int) -> bool:
        row = rows[filled[index]]
        # A line such as "Run,5" above the header is not yet the table.
        new = (each for each in filled[index + 1 : index + 4] if rows[each] not in rows[: filled[index]])
        precedes_heading = used > 1 and not is_value(row[0]) and any(map(is_heading, new))
        has_values = any(map(is_value, row)) and not is_heading(filled[index])
        return has_values and 2 * sum(map(bool, row)) >= used and not precedes_heading

    first = next((position for index, position in enumerate(filled) if is_data(index)), len(rows))

    def merit(position: int) -> tuple[bool, bool, bool, int, int]:
        cells = [cell for cell in rows[position] if cell]
        return (
            holds_wanted(position),
            is_heading(position),
            not _gives_units(cells),
            min(len(cells), used),
            position if first < len(rows) else -position,
        )

    def holds_wanted(position: int) -> bool:
        return wanted is not None and not is_value(wanted) and any(same_name(cell, wanted) for cell in rows[position])

    above = [
        position
        for position in range(min(first + 1, len(rows)))
        if holds_wanted(position) or (position < first and is_heading(position))
    ]
    chosen = None if header is False else max(above, key=merit, default=first if header and first < len(rows) else None)
    if chosen is None:
        return Heading([str(index) for index in range(width)], None, first if first < len(rows) else 0)
    names = list(rows[chosen])
    if any(len(row) == len(names) for row in rows[chosen + 1 :] if any(row)):
        width = len(names)  # any wider rows have cells too many
    has_units = chosen + 1 < len(rows) and _gives_units(rows[chosen + 1])
    return Heading(names + [""] * (width - len(names)), chosen, chosen + 1 + has_units)


def _gives_units(row: Sequence[str]) -> bool:
    """Whether the row holds only units, as some tables have under their header."""
    cells = [cell.strip("()[]").lower() for cell in row if not is_missing(cell)]
    return bool(cells) and all(cell in SPELLINGS or cell == "%" for cell in cells)
