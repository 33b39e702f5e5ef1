"""Which delimiter a text table has, and splitting its first lines by it."""

import csv
import re
from pathlib import Path

from ...common.errors import InputError
from ..names import Meaning, meaning, same_name
from ..options import NO_DELIMITER, SPACES, Options
from ..values.cells import Rows, is_amount, is_date
from .headings import modal_width

# As a delimiter: any one space, even that between a date and its time.
EACH_SPACE = "each space"
_COMMA_NUMBER = re.compile(
    r"[-+]?(?:\d+(?:\.\d{3})*(?:,\d+)?(?:e[-+]?\d+)?|\d{1,3}(?:,\d{3})+(?:\.\d+)?) ?[a-zµ]{0,3}", re.IGNORECASE
)
_COMMA_TIMESTAMP = re.compile(
    r"[^,]*\d:\d\d:\d\d,\d+Z?|(?:[a-z]{3,9}, )?[a-z]{3,9} \d+, \d{4},? [^,]*|[a-z]{3}, \d+ [a-z]{3} [^,]*",
    re.IGNORECASE,
)
_CLOCK_AND_ZONE = re.compile(
    r"\d:\d\d(?::\d\d)?(?:[.,]\d+)?Z?(?:\s?[AaPp][Mm])?(?:\s?(?:GMT|UTC)?[-+]\d\d(?::?\d\d)?)?"
    r"(?:\s[A-Z]{3,5}|\s?\[[\w/+-]+\]|\s\([\w ]+\))?\]?(?![\d:])"
)
_SPACED_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?: \d{3})+(?:[.,]\d+)?")


def sniff(lines: list[str], options: Options, path: Path) -> str:
    cells = [line.strip() for line in lines if line.strip()]
    for delimiter in "\t;|,":
        rows = [row for row in split(lines, delimiter)[0] if any(row)]
        later = rows[len(rows) // 2 :]
        if sum(len(row) > 1 for row in later) > 0.8 * len(later) and _steady(later, delimiter, lines):
            return NO_DELIMITER if delimiter == "," and _commas_are_inside(cells, options, path) else delimiter
    last = cells[len(cells) // 2 :]
    if 2 * sum(map(_is_one_value, last)) > len(last):
        return NO_DELIMITER if _spaces_are_inside(cells, options, path) else SPACES
    return SPACES if modal_width(split(lines, SPACES)[0]) > 1 else NO_DELIMITER


def _is_one_value(line: str) -> bool:
    if not is_date(line):
        return is_amount(line)
    if not (clock := _CLOCK_AND_ZONE.search(line)):
        return bool(re.search(r"[a-zA-Z]", line[:12])) or " " not in line
    rest = line[clock.end() :].strip()
    # Some spellings put the year last.
    return not rest or bool(re.fullmatch(r"\d{4}", rest) and not re.search(r"\d{4}", line[: clock.start()]))


def _steady(rows: Rows, delimiter: str, lines: list[str]) -> bool:
    """Whether the delimiter makes columns, and does not merely occur in the text of other columns."""
    if any(map(_is_one_value, (cell for row in rows[:20] for cell in row))):
        return True
    if any(is_amount(cell) for row in split(lines[-20:], SPACES)[0] for cell in row[1:]) and delimiter != "\t":
        return delimiter == "," and any(map(_COMMA_TIMESTAMP.fullmatch, (line.strip() for line in lines)))
    return delimiter == "," or not any("," in line for line in lines)


def _commas_are_inside(cells: list[str], options: Options, path: Path) -> bool:
    """Whether the commas lie inside values, as in 1,5 or 1,234, and not between them."""
    values = [cell for cell in cells if _COMMA_NUMBER.fullmatch(cell) or _COMMA_TIMESTAMP.fullmatch(cell)]
    if not values or len(values) < 0.8 * (len(cells) - cells.index(values[0])):
        return False
    # A fraction of a second always has as many digits, and no tool writes fewer than three.
    fractions = {len(found[1]) for value in values if (found := re.search(r":\d\d,(\d+)$", value))}
    if len(fractions) > 1 or (fractions & {1, 2} and not options.timestamps):
        return False
    above = cells[: cells.index(values[0])]
    if above and options.header is not False:
        return len(split(above[-1:], ",")[0][0]) == 1
    if options.decimal == "," or any("," not in value for value in values):
        return True
    are_thousands = all(re.fullmatch(r"\d{1,3}(,\d{3})+(\.\d+)?", value) for value in values)
    if options.wanted or (options.decimal == "." and not are_thousands):
        return False
    if options.decimal == "." or _COMMA_TIMESTAMP.fullmatch(values[0]):
        return True
    raise InputError(
        f"{path} is ambiguous: {values[0]!r} may be one number or two columns. Give --decimal , for a decimal "
        "comma, --decimal . for a thousands separator, or --column INDEX for columns."
    )


def _spaces_are_inside(cells: list[str], options: Options, path: Path) -> bool:
    """Whether the spaces in lines such as 1 250 separate thousands, and not columns."""
    spaced = [cell for cell in cells if _SPACED_THOUSANDS.fullmatch(cell)]
    if not spaced:
        return True
    first = next(index for index, cell in enumerate(cells) if cell[0].isdigit())
    above, parts = cells[:first], [cell.split() for cell in cells[first:] if cell[0].isdigit()]
    if any(len(row) > 1 and not is_amount(" ".join(row)) and all(map(is_amount, row)) for row in parts):
        return False
    if len(set(map(len, parts))) > 1 or any(re.search(r" 0\d\d", cell) for cell in spaced):
        return True
    heading = above[-1] if above and options.header is not False else None
    names = split([heading], SPACES)[0][0] if heading else []
    if heading and (len(names) != len(parts[0]) or any(same_name(heading, each) for each in options.wanted)):
        return True
    counts_rows = [row[0] for row in parts] == [str(number) for number in range(1, len(parts) + 1)] and len(parts) > 2
    is_split_by_name = any(same_name(name, each) for name in names for each in options.wanted)
    if (
        counts_rows
        or is_split_by_name
        or set(options.wanted) - {"0"}
        or (names and meaning(names[0]) is Meaning.IDENTIFIER)
    ):
        return False
    if names and re.fullmatch(r"[(\[].*[)\]]", names[-1]):
        return True
    raise InputError(
        f"{path} is ambiguous: {spaced[0]!r} may be one number or several columns; give --delimiter none for one "
        "number, or --delimiter space for columns."
    )


def inner(delimiter: str) -> str:
    """The delimiter as a quoted cell may hold it."""
    return " " if delimiter == EACH_SPACE else delimiter


def tabbed(text: str, delimiter: str) -> str:
    """The delimiter as tabs. Spaces count in runs, except between a date, its time and its zone."""
    if delimiter != SPACES:
        return text.replace(inner(delimiter), "\t")
    text = re.sub(r"(?m)^[ \t]+", "", text)
    return re.sub(r"(?<!\d)[ \t]+(?=\S)|[ \t]+(?!\d\d?:\d\d|[-+]\d{4}\])(?=\S)|[ \t]{2,}(?=\S)", "\t", text)


def split(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and how many lines have been used by the end of each."""
    held = "\t"
    if delimiter == SPACES or len(delimiter.encode()) > 1:
        lines, held, delimiter = [tabbed(line, delimiter) for line in lines], inner(delimiter), "\t"
    reader, rows, ends = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t"), [], []
    try:
        for row in reader:
            rows.append([cell.strip().replace("\t", held) for cell in row])
            ends.append(reader.line_num)
    except csv.Error:
        pass  # a cell too long to be a value; the rows before it are enough to go on
    return rows, ends
