"""Runs the manual's examples, a page at a time, and checks that its references are whole."""

import math
import re

import pytest
from manual import PAGES, agrees, config_keys, run_steps, steps_of
from truth import CHECKOUT

from forkcal.models import ForkJoin
from forkcal.models.predictors import REGISTRY
from forkcal.pipeline.config.schema import Config


@pytest.mark.parametrize("page", [page for page in PAGES if steps_of(page)], ids=lambda page: page.name)
def test_examples_run_and_print_what_is_shown(forkcal, few_pictures, page):
    run_steps(steps_of(page), forkcal)


@pytest.mark.parametrize(
    ("printed", "is_same"),
    [
        ("rate  96.5/s, -0.1%|more|done", True),
        ("rate 106/s, +0.2%|done", False),
        ("rate 96.1/s, +2.2%|done", False),
        ("load 96.1/s, +0.2%|done", False),
        ("rate 96.1/s, +0.2%|done|more", False),
    ],
)
def test_shown_output_must_match_in_its_words_and_nearly_in_its_numbers(printed, is_same):
    assert agrees(["rate 96.1/s, +0.2%", "...", "done"], printed.split("|")) == is_same


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(("page", "names"), [("config.md", list(config_keys(Config))), ("methods.md", list(REGISTRY))])
def test_the_reference_leaves_nothing_out(page, names):
    text = (CHECKOUT / "docs" / page).read_text()
    assert [name for name in names if f"`{name}`" not in text] == []


def test_the_closed_form_that_is_printed_is_the_shipped_one(shipped):
    page = (CHECKOUT / "docs" / "closed-form.md").read_text().replace("−", "-")
    rows = re.findall(r"^\| (\S+\d) \| (.+?) \| (\S+\d) \| (.+?) \|$", page, re.MULTILINE)
    k, rho, scv, arrival_scv, harmonic = 3, 0.6, 2.5, 1.7, 11 / 6
    beta, wait, log = arrival_scv / (arrival_scv + scv), rho * (scv + arrival_scv) / (2 * (1 - rho)), math.log
    factors = {"h": log(harmonic), "n": log(k), "j": 1 - 1 / k, "i": 1 - rho, "q": rho**0.5, "u": 1 / (1 + scv)}
    factors |= dict.fromkeys("sm", log(scv))
    factors |= {"a": log(arrival_scv), "g": 1 - beta, "β": beta, "ρ": rho, "1": 1}
    starts = (
        1 + (harmonic - 1) * scv ** (1 - 1 / harmonic) + wait * (1 + (harmonic - 1) * (1 - beta**2)),
        1 + (log(100 * k) - 1) * scv ** (1 - 1 / (1 + harmonic)) + wait * log(100 * k ** (1 - beta**2)),
    )

    def term(text):
        return math.prod(
            factors[each[0]] ** ["", "²", "³", "⁴"].index(each[1:]) * factors[each[0]] for each in text.split()
        )

    sums = (sum(float(row[place]) * term(row[place + 1]) for row in rows) for place in (0, 2))
    found = shipped.predict(ForkJoin.from_moments(k, rho, scv, arrival_scv=arrival_scv), [0.99], "closed_form")
    assert [start * math.exp(each) for start, each in zip(starts, sums, strict=True)] == pytest.approx(
        [found.mean, found.quantiles[0.99]], rel=1e-4
    )
