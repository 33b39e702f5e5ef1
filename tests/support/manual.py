"""The examples on a page of the manual. A ``text`` block after one shows what it prints, with ``...`` for the rest."""

import contextlib
import dataclasses
import io
import re
import shlex
from pathlib import Path
from typing import NamedTuple

from truth import CHECKOUT

from forkcal.pipeline.config.schema import DataFile

PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"(?<!<!-- not run -->\n)^```(python|sh|yaml)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL
)
NUMBER = re.compile(r"(?<![\w.])[-+]?\d[\d,]*(?:\.(\d+))?(%?)")
# Another processor rounds differently, so a run may stop elsewhere. A shown number may be off by this share, by
# this many of its last digit, or if it is a percentage by this many points or its last digit. The manual
# rounds a figure that is mostly noise.
SHARE, LAST_DIGITS, POINTS = 0.03, 2, 0.5


class Step(NamedTuple):
    language: str
    code: str
    shown: str = ""


def config_keys(kind, prefix=""):
    for field in dataclasses.fields(kind):
        if dataclasses.is_dataclass(field.type) and field.type is not DataFile and prefix != "fit.":
            yield from config_keys(field.type, f"{prefix}{field.name}.")
        else:
            yield prefix + field.name


def steps_of(page):
    steps = []
    for language, code, shown in BLOCK.findall(page.read_text()):
        parts = code.replace("\\\n", "").splitlines() if language == "sh" else [code]
        steps += [Step(language, part) for part in parts[:-1]] + [Step(language, parts[-1], shown)]
    return steps


def run_steps(steps, forkcal):
    names = {"__name__": "example"}
    for language, code, shown in steps:
        printed = ""
        if language == "yaml":
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code)
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as out:
                exec(code, names)
            printed = out.getvalue()
        else:
            program, *arguments = shlex.split(code, comments=True)
            ran = forkcal("", *arguments)
            assert (program, ran.status) == ("forkcal", 0), code + ran.out + ran.err
            printed = ran.out
        assert not shown or agrees(shown.splitlines(), printed.splitlines()), f"{code}\nprinted:\n{printed}"


def agrees(shown, printed):
    if not shown:
        return not printed
    if shown[0] == "...":
        return any(agrees(shown[1:], printed[skipped:]) for skipped in range(len(printed) + 1))
    return bool(printed) and _same_line(shown[0], printed[0]) and agrees(shown[1:], printed[1:])


def _same_line(shown, printed):
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    for ours, theirs in zip(NUMBER.finditer(shown), NUMBER.finditer(printed), strict=True):
        value, other = (float(each[0].replace(",", "").rstrip("%")) for each in (ours, theirs))
        last_digit = 10 ** -len(ours[1] or "")
        slack = max(POINTS, last_digit) if ours[2] else LAST_DIGITS * last_digit
        if abs(value - other) > max(SHARE * abs(value), slack):
            return False
    return True
