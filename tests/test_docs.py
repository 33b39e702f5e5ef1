"""Runs the manual's examples, a page at a time, and checks that its references are whole."""

import re

import pytest
from manual import PAGES, agrees, config_keys, run_steps, steps_of
from truth import CHECKOUT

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
