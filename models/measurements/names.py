"""What a column's name says that it holds. A name is evidence only, and never gives a unit."""

import enum
import re
from functools import lru_cache

from ..common.units import SPELLINGS
from ..distributions.summaries import labelled_level


class Meaning(enum.Enum):
    DURATION = enum.auto()
    TIME = enum.auto()  # a duration, or just as often an instant
    START = enum.auto()
    END = enum.auto()
    INSTANT = enum.auto()
    STATISTIC = enum.auto()
    LEVEL = enum.auto()
    COUNT = enum.auto()
    IDENTIFIER = enum.auto()
    OTHER_QUANTITY = enum.auto()
    RATE = enum.auto()
    SETTING = enum.auto()  # a time that was configured, and not measured
    VALUE = enum.auto()  # a name such as "value", or none
    UNKNOWN = enum.auto()


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_STATISTICS = _set(
    "avg ave average mean median med max maximum minimum stddev stdev std sd variance mittelwert moyenne"
)
_LEVELS = _set("percentile percentiles quantile quantiles pctile pctl perzentil")
_IDENTIFIERS = _set("id ids uid uuid pid tid ppid jobid no nr number index idx seq sequence serial rank iteration iter")
_COUNTS = _set("count counts cnt frequency freq occurrences hits samples tests calls iterations anzahl")
_DURATIONS = _set(
    "duration durations dur latency latencies lat clat elapsed took realtime runtime walltime rtt delay ttfb "
    "dauer laufzeit durée duree duración duracion duração latenz 耗时 длительность"
)
_TIMES = _set("time times zeit temps tiempo tempo время 时间") | (
    SPELLINGS.keys() - _set("m d day days h hour minute second")
)
_STARTS = _set("start started starts begin began from")
_ENDS = _set("end ended ends finish finished stop stopped complete completed completion to")
_INSTANTS = _set(
    "timestamp ts epoch unix date datetime at created submit submitted arrive arrival arrived offset stamp"
)
_QUANTITIES = _set("bytes size length kb mb gb status code port threads tokens users vus rss mem memory disk year")
_RATES = _set("rps qps tps iops throughput rate hz bandwidth bw")
_SETTINGS = _set("timeout limit timelimit warmup ttl deadline threshold requested")
_PROCESSOR = _set("cpu cputime cputimeraw totalcpu usercpu systemcpu utime stime core")
_CALLS = _set("calls ncalls iterations iteration iters executions execution exec execs invocations loops")
_LEVEL_IN = re.compile(
    r"(?:percentiles?|quantiles?)(?![1-9]\b)[._ =]*(\d+(?:[._]\d+)?)|(?<![a-z\d])p[_(]?(\d+(?:[._]\d+)?)\)?(?![a-z\d])"
    r"|(?<![\d.])(\d+(?:\.\d+)?) ?(?:%|th)(?: ?(?:percentile|pct|line|ile))?"
)
_VALUES = _set("value values val t x y v data sample")
_UPPER_EDGES = _set("le upper ub")
_CUMULATIVE = _set("total cumulative cumul cum cdf")


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """The words of a name such as ``span.startTimeUnixNano``, without what its last dot follows."""
    parts = re.split(r"\.(?=[^\W\d])", name)
    own = ".".join(parts[-2:]) if parts[-1].lower() in _VALUES | SPELLINGS.keys() - {"min"} else parts[-1]
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", own).lower()
    return tuple(re.findall(r"p?\d+(?:\.\d+)?%?|[^\W\d_]+", spaced.replace("time stamp", "timestamp")))


@lru_cache(maxsize=4096)
def meaning(name: str) -> Meaning:
    said = words(name)
    held = set(said)
    if not said or name.isdecimal() or held <= _VALUES:
        return Meaning.VALUE
    has_level = any(labelled_level(word) is not None for word in (name, *said)) or (
        held & _LEVELS and re.search(r"\d", name)
    )
    # Only at the end of a longer name is "min" minutes.
    if has_level or held & _STATISTICS or "min" in (said[0], *said[:-1]):
        return Meaning.STATISTIC
    if held & _LEVELS or said[0] in ("percentage", "percent", "pct"):
        return Meaning.LEVEL
    is_timed = held & (_DURATIONS | {"time"})
    if not is_timed and (held & _RATES or re.search(r"(?i)(/|per[ _]?)s(ec(ond)?)?\b", name)):
        return Meaning.RATE
    if held & _SETTINGS or {"warm", "up"} <= held:
        return Meaning.SETTING
    if said[-1] in _COUNTS or (said[0] in ("n", "num", "number") and len(said) > 1) or said[-1].endswith("count"):
        return Meaning.COUNT
    if said[-1] in _IDENTIFIERS or name.strip() == "#":
        return Meaning.IDENTIFIER
    if held & _DURATIONS or (held & _ENDS and "to" in said[1:-1]):
        return Meaning.DURATION
    stems = {word.removesuffix("time") for word in said}
    if said[0] in ("from", "to") and len(said) > 1:
        stems -= {said[0]}
    for found, evidence in (
        (Meaning.START, _STARTS),
        (Meaning.END, _ENDS - {"to"} if said[1:] else _ENDS),
        (Meaning.INSTANT, _INSTANTS),
    ):
        if stems & evidence:
            return found
    if said[0] == "s" and said[1:]:  # as in s-port, where it is for server
        held -= {"s"}
    if held & _TIMES or any(word.endswith("time") for word in said):
        return Meaning.TIME if held <= {"time", "zeit", "unit"} else Meaning.DURATION
    if held & _QUANTITIES:
        return Meaning.OTHER_QUANTITY
    return Meaning.VALUE if said[-1] in _VALUES else Meaning.UNKNOWN


def is_whole_duration(name: str) -> bool:
    """Whether it is a task's time from start to end, and not some part of it, such as a delay."""
    return meaning(name) is Meaning.DURATION and set(words(name)) <= _TIMES | _DURATIONS - _set("delay ttfb") | _set(
        "total response service run"
    )


def is_of_times(phrase: str) -> bool:
    """Whether any of its words names a time."""
    is_timed = any(meaning(word) in (Meaning.DURATION, Meaning.TIME) for word in phrase.split())
    return is_timed and meaning(phrase) is not Meaning.RATE


def is_upper_edge(name: str) -> bool:
    return bool(_UPPER_EDGES.intersection(words(name))) or "<=" in name


def is_bucket(name: str) -> bool:
    return bool({"bucket", "bin", "lower", "range"}.intersection(words(name)))


def is_cumulative(name: str) -> bool:
    return any(word in _CUMULATIVE or word == "totalcount" for word in words(name))


def is_tally(name: str) -> bool:
    """Whether it says only how often, and not of what, as ``count`` does and ``retry_count`` does not."""
    plain = (
        _COUNTS
        | _CUMULATIVE
        | _set("totalcount request requests job jobs task tasks sample bucket of number num n")
        | _CALLS
    )
    return meaning(name) is Meaning.COUNT and set(words(name)) <= plain


def counts_calls(name: str) -> bool:
    """Whether it says how many calls or iterations a row sums up."""
    return bool(_CALLS.intersection(words(name))) and (
        name.lower() in _CALLS - {"iteration", "execution"} or is_tally(name)
    )


def is_processor_time(name: str) -> bool:
    return bool(_PROCESSOR.intersection(words(name))) and (meaning(name) is Meaning.DURATION or "cpu" in name.lower())


def names_benchmarks(name: str) -> bool:
    return words(name) in {(word,) for word in _set("benchmark bench command function scenario expr expression")}


def statistic_in(name: str) -> tuple[float | str, str] | None:
    """The statistic that a name such as ``latency.p99`` or ``Average Time`` holds, and the rest of the name.

    That is a percentile as written, such as 99.9, or else ``mean``, ``stddev``, ``min`` or ``max``.
    """
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    spellings: dict[float | str, str] = {
        "stddev": r"(?:std|standard)[._ ]*dev(?:iation)?|stdev|std|sd",
        "mean": r"mean|avg|average",
        50.0: r"median|med",
        "min": r"min(?:imum)?",
        "max": r"max(?:imum)?",
    }
    statistic: float | str | None = None
    found = _LEVEL_IN.search(text)
    if found:
        number = (found[1] or found[2] or found[3]).replace("_", ".")
        statistic = float(f"99.{number[2:]}" if re.fullmatch(r"99\d+", number) else number)
    for each, spelling in () if found else spellings.items():
        if found := re.search(rf"(?<![a-z])(?:{spelling})(?![a-z])", text):
            statistic = each
            break
    if not found or statistic is None or is_numbered(name):
        return None
    return statistic, " ".join(re.findall(r"[^\W_]+", text[: found.start()] + " " + text[found.end() :]))


def level_in(label: str) -> float | None:
    """The level that a label such as ``p99`` or ``p99 latency`` names."""
    if (level := labelled_level(label)) is not None or len(label) > 40:
        return level
    statistic, rest = statistic_in(label) or ("", "")
    is_of_times = meaning(rest) in (Meaning.DURATION, Meaning.TIME)
    return round(statistic / 100, 14) if isinstance(statistic, float) and statistic <= 100 and is_of_times else None


def names_metrics(name: str) -> bool:
    return words(name) in (("metric",), ("metric", "name"), ("measurement",), ("variable",)) or name == "__name__"


def same_name(first: str, second: str) -> bool:
    return first.casefold().split() == second.casefold().split()


def answers_to(name: str, wanted: str) -> bool:
    """Whether ``wanted`` is the name, or its last parts, as ``command`` is of ``results.command``."""
    return same_name(name, wanted) or name.casefold().endswith("." + wanted.casefold())


def is_numbered(name: str) -> bool:
    """Whether it is like ``p3``, which is too low to be a percentile that anyone keeps."""
    return bool(re.fullmatch(r"[pq]([1-9]|[1-4]\d)", name.strip().lower()))
