"""What each column of a load test holds: as the user says, or else as its heading does."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...common import checks
from ...common.errors import InputError
from ...common.units import SPELLINGS
from ...distributions.summaries import labelled_level
from .. import names
from ..options import flag

MEAN, RATE, THROUGHPUT, CLIENTS, THINK, COUNT = "mean", "rate", "throughput", "clients", "think", "count"
DURATION, FAILURES, SUCCESSES, UNUSED = "duration", "failures", "successes", "none"
ROLES = (RATE, THROUGHPUT, CLIENTS, THINK, COUNT, DURATION, FAILURES, SUCCESSES, UNUSED, MEAN)
LOADS = (RATE, THROUGHPUT, CLIENTS)


def _any(text: str) -> re.Pattern[str]:
    return re.compile(rf"\b({'|'.join(text.split())})\b".replace("_", " "))


_OTHER = _any(r"cpu\w* mem\w* ram rss util\w* bytes [kmg]i?b(ps|it)? size length transfer\w* bw bandwidth tok(en)?s gc")
_FAILED = _any(r"fail\w* err(or)?s? ko timeouts timed_out dropped rejected refused non_2\w* [45]_xx loss")
_SUCCEEDED = _any(r"succe\w* ok goodput 2_xx availability")
_ERROR = _any(r"stderr std_?err(or)? standard_error se sem")
_OFFERED = _any(r"offered target\w* requested intended desired expected nominal arrivals? lambda λ injection")
_CLIENTS = _any(r"clients? users? vus? threads? connections? conns? conc(urren\w+)? (io|queue)_?depth qd parallelism")
_PER_TIME = _any(r"per_(s|secs?|second|mins?|minute|h|hr|hour) [km]?([rqt]ps|iops) [rqt]p[mh] [km]ops hz")
_THROUGHPUT = _any(r"throughput tput thr achieved goodput")
_JOBS = r"req(uest)?s? ops operations queries jobs trans\w* txns? iterations samples calls"
_LATENCY = r"latenc\w+ lat resp(onse)? rtt? e_2_e_?l?"
# Words that say nothing more than the role does.
_FILLERS = _any(
    rf"{_JOBS} {_LATENCY} per of num(ber)? no n count total max(imum)? virtual active level rate load actual measured "
    r"observed avg average mean times? percentiles?(?!\w) pct th values? line duration elapsed all in"
)


class Timed(NamedTuple):
    """What a column of times holds: a ``figure`` such as p99, or its error, of the times that ``subject`` names."""

    figure: str
    subject: str
    is_bare: bool  # whether its heading names nothing but the figure
    is_plain: bool  # whether its heading or its cells show that these are times


@dataclass
class Roles:
    """Each role's column. Failures and successes may have several."""

    columns: dict[str, str] = field(default_factory=dict)
    outcomes: dict[str, str] = field(default_factory=dict)  # by column, which of the two it holds

    @property
    def figures(self) -> list[str]:
        return [role for role in self.columns if role not in ROLES or role == MEAN]

    @property
    def has_load(self) -> bool:
        return bool(self.columns.keys() & LOADS)

    @property
    def has_times(self) -> bool:
        """Clients and their throughput give the mean, by Little's law."""
        return bool(self.figures) or (CLIENTS in self.columns and bool(self.columns.keys() & {RATE, THROUGHPUT}))


def said(name: str) -> str:
    """A heading as plain words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower().replace("/", " per ").replace("%", " percent ")
    return " ".join(re.findall(r"\d+|[^\W\d_]+", spaced))


def time_unit(name: str) -> str | None:
    words = said(name).split()
    units = [SPELLINGS[word] for word in words if word in SPELLINGS and word not in ("min", "m", "d", "h")]
    return units[-1] if units and len(words) > 1 and "per" not in words[-2:] else None


def rate_scale(name: str) -> float | None:
    """What its numbers are for a second, if its heading is that of a rate."""
    if not (found := _PER_TIME.search(said(name))):
        return None
    unit = SPELLINGS.get(found[0].removeprefix("per ")) or {"pm": "min", "ph": "h"}.get(found[0][-2:])
    prefix = re.search(r"\b([km]) ?(ops|req\w*|[rqt]ps|iops)\b", said(name))
    return ({"k": 1e3, "m": 1e6}[prefix[1]] if prefix else 1) / {"min": 60, "h": 3600}.get(unit or "", 1)


def named_roles(given: Any) -> dict[str, str]:
    """By column, the roles that a user gave as a mapping from roles, or as ``ROLE=NAME``."""
    if isinstance(given, Mapping):
        given = [f"{role}={name}" for role, name in given.items()]
    found: dict[str, str] = {}
    for text in [given] if isinstance(given, str) else checks.listed("column", given):
        role, _, name = (part.strip() for part in str(text).partition("="))
        if not name:
            raise InputError(f"--column takes ROLE=NAME, such as p99=slowest, not {checks.shown(text)}.")
        timed = _timed(role, False)
        role = role.lower() if role.lower() in ROLES or not (timed and timed.is_bare) else timed.figure
        if role not in ROLES and not (timed and timed.is_bare):
            raise checks.unknown("role of a column:", role, [*ROLES, "p50", "p99", "stderr"])
        if role in found.values() and role not in (UNUSED, FAILURES, SUCCESSES):
            raise InputError(f"--column gives {role} twice.")
        found[name] = role
    return found


def _timed(name: str, has_units: bool) -> Timed | None:
    is_error = bool(_ERROR.search(said(name)))
    statistic, rest = names.statistic_in(
        _ERROR.sub("", said(name)) if is_error and not re.search(r"\d", name) else name
    ) or (None, name)
    rest = _ERROR.sub("", said(rest)).strip()
    if statistic is None and (level := labelled_level(name)) and not names.is_numbered(name):
        statistic, rest = 100 * level, ""
    is_latency = bool(_any(_LATENCY).search(rest))
    if statistic is None and (is_latency or (is_error and not rest)):
        statistic = MEAN
    if isinstance(statistic, float):
        level = statistic if statistic < 1 else statistic / 100
        statistic = checks.quantile_label(level) if 0 < level < 1 else None
    if not statistic or statistic in ("min", "max", "stddev"):
        return None
    words = [word for word in rest.split() if word not in SPELLINGS]
    is_plain = is_latency or has_units or bool(time_unit(name)) or names.is_of_times(rest)
    subject = " ".join(_FILLERS.sub("", " ".join(words)).split())
    return Timed(statistic + " stderr" * is_error, subject, not words, is_plain)


def _role(name: str) -> tuple[str, re.Pattern[str]] | None:
    """Other than a figure's; and the words that show it."""
    words = said(name)
    is_rate = bool(_PER_TIME.search(words) or re.search(r"\b(rate|load)\b", words))
    if not (time_unit(name) or _ERROR.search(words)):
        for role, pattern in (FAILURES, _FAILED), (SUCCESSES, _SUCCEEDED):
            if pattern.search(words):
                return role, pattern
    if _OFFERED.search(words) and not (_CLIENTS.search(words) and not is_rate) and not time_unit(name):
        return RATE, _OFFERED
    if _CLIENTS.search(words) and not time_unit(name):
        return RATE if is_rate else CLIENTS, _CLIENTS
    if _THROUGHPUT.search(words) or _PER_TIME.search(words):
        return THROUGHPUT, _THROUGHPUT
    if is_rate:
        return THROUGHPUT if re.search(r"actual|measured|observed", words) else RATE, _OFFERED
    if re.search(r"\bthink\b", words):
        return THINK, _any("think")
    if re.fullmatch(rf"(total |num(ber)? (of )?)?({_any(_JOBS).pattern}|count|n|total)( count)?", words):
        return COUNT, _FILLERS
    return (DURATION, _FILLERS) if re.fullmatch(r"(test |run )?duration( s| secs?| seconds)?", words) else None


def roles_of(where: str, columns: Mapping[str, Sequence[str]], named: Mapping[str, str]) -> Roles:
    """``columns`` are those of numbers, with their cells. ``named`` has the roles that the user gave."""
    roles, timed = Roles(), dict[str, Timed]()
    rivals: dict[str, dict[str, tuple[bool, int, bool]]] = defaultdict(dict)
    for name, cells in columns.items():
        words, found = said(name), _role(name)
        figure = _timed(name, cells[0][-1].isalpha())
        is_extreme = re.search(r"\b(min|std\w*|sd|dev)\b", words.replace("per min", "")) and not figure
        if name in named or _OTHER.search(words) or is_extreme:
            continue
        # In "mean latency under load" the figure counts, and in "mean throughput" the rest does.
        if figure and (not found or (figure.is_plain and found[0] not in (THINK, THROUGHPUT))):
            timed[name] = figure
        elif found and found[0] in (FAILURES, SUCCESSES):
            roles.outcomes[name] = found[0]
        elif found and found[0] not in named.values():
            left = _FILLERS.sub("", _PER_TIME.sub("", found[1].sub("", words))).split()
            if found[0] != CLIENTS or not left:
                # A tool's threads share out its connections, and a peak is no run's rate.
                is_lesser = bool(re.search(r"thread|max|peak" + "|avg|mean" * (found[0] != CLIENTS), words))
                rivals[found[0]][name] = len(set(cells)) == 1, len(left), is_lesser
    for role, merits in rivals.items():
        best = [name for name, merit in merits.items() if merit == min(merits.values())]
        roles.columns[role] = _sole(where, role, best, columns)
    for name, role in named.items():
        if role in (FAILURES, SUCCESSES):
            roles.outcomes[name] = role
        elif role != UNUSED:
            roles.columns[role] = name
    chosen = {own.subject for role in roles.figures if (own := _timed(roles.columns[role], True))}
    roles.columns = _figures(where, timed, chosen, columns, roles.columns) | roles.columns
    return roles


def _figures(
    where: str, timed: dict[str, Timed], chosen: set[str], columns: Mapping[str, Sequence[str]], taken: dict[str, str]
) -> dict[str, str]:
    """Those of one kind of time: the kind of any column that the user named, or else the only one."""
    timed = {name: each for name, each in timed.items() if each.is_plain or each.is_bare} or timed
    subjects = chosen or {each.subject for each in timed.values() if not each.is_bare} or {""}
    bare = {each.figure for each in timed.values() if each.is_bare}
    if not chosen and any(each.subject and each.figure in bare for each in timed.values()):
        subjects.add("")
    if len(subjects) > 1 and not chosen:
        firsts = {each.subject: flag("column", f"{each.figure}={name}") for name, each in reversed(timed.items())}
        likeliest = sorted(firsts, key=lambda subject: (len(subject), subject))[:8]
        raise InputError(
            f"{where} has several kinds of time; choose one with {checks.joined([firsts[each] for each in likeliest])}."
        )
    by_figure = defaultdict(list)
    for name, each in timed.items():
        if each.figure not in taken and (each.subject in subjects or (each.is_bare and not bare & taken.keys())):
            by_figure[each.figure].append(name)
    for figure, own in by_figure.items():
        # A tool's rounded median stands beside its 50%, and a plain "latency" beside its mean.
        by_figure[figure] = [name for name in own if re.search(r"\d|avg|mean|average", name.lower())] or own
    return {figure: _sole(where, figure, own, columns) for figure, own in by_figure.items()}


def _sole(where: str, role: str, rivals: Sequence[str], columns: Mapping[str, Sequence[str]]) -> str:
    if len({tuple(columns[name]) for name in rivals}) > 1:
        choices = checks.joined([flag("column", f"{role}={name}") for name in rivals[:8]])
        raise InputError(f"{where} has several columns for the {role}; choose one with {choices}.")
    return rivals[0]
