"""The values of a command's flags, as they were typed."""

from types import SimpleNamespace

from ...models.measurements.options import Options

# Those that say how a file becomes a table; and with them, those that say which of its cells are the times.
TABLE_FLAGS = ("decimal", "encoding", "sheet", "delimiter", "records")
_ROW_FLAGS = ("where", "unit", "day_first", "header")
READER_FLAGS = (*TABLE_FLAGS, *_ROW_FLAGS, "column", "start", "end", "count", "percentile", "durations", "pattern")
_SPELLINGS = {"as_json": "json", "show_all": "all", "quantiles": "quantile", "settings": "set"}


class Flags(SimpleNamespace):
    """An attribute for each option of the command, and ``keys`` for the system options that were given."""

    def table_options(self) -> Options:
        return Options.checked({name: getattr(self, name) for name in TABLE_FLAGS})


def spelled(name: str) -> str:
    """An attribute's flag."""
    return "--" + _SPELLINGS.get(name, name).replace("_", "-")
