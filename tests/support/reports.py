"""Driving a report's sliders in a browser."""

import json
import re
import shlex

import pytest


def opened(browser, report, **options):
    page = browser.new_page(**options)
    page.goto(report.absolute().as_uri())
    return page


def numbers(text):
    return [float(each.replace(",", "")) for each in re.findall(r"\d[\d,.]*", text)]


def compared_with_predict(page, forkcal):
    """Runs the commands that the page shows, checks its figures against them, and says how many there were."""
    for box in page.get_by_role("checkbox").all():
        box.check()
    rows = [row.locator("td").all_text_contents() for row in page.locator("#answers tr").all()]
    rows = [row for row in rows if row[1:3] != ["–", "–"]]
    commands = [line for line in page.inner_text("#explore-command").splitlines() if line.startswith("forkcal")]
    for (name, mean, tail, *_), command in zip(rows, commands, strict=True):
        found = json.loads(forkcal(*shlex.split(command)[1:], "--json").out)
        tails = [*found["quantiles"].values(), *(found["quantile_intervals"].get("0.99") or ())]
        assert (found["predictor"], found["warnings"]) == (name, [])
        assert numbers(mean) == pytest.approx([found["mean"], *(found["interval"] or ())], rel=1e-3)
        assert numbers(tail) == pytest.approx(tails, rel=1e-3)
    return len(commands)
