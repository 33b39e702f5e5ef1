"""Runs the manual's examples, a page at a time, and checks that its references are whole."""

import dataclasses
import re
import shlex
from pathlib import Path

import pytest
from truth import CHECKOUT

from forkcal.models.predictors import REGISTRY
from forkcal.pipeline.config import Config, DataFile

PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?<!<!-- not run -->\n)^```(python|sh|yaml)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_examples_run(forkcal, few_pictures, page):
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(code, {"__name__": "example"})
        elif language == "yaml":
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code)
        else:
            for line in code.replace("\\\n", "").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                ran = forkcal("", *arguments)
                assert (program, ran.status) == ("forkcal", 0), line + ran.out + ran.err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-").replace("'", "") for heading in headings]


def config_keys(kind, prefix=""):
    for field in dataclasses.fields(kind):
        if dataclasses.is_dataclass(field.type) and field.type is not DataFile and prefix != "fit.":
            yield from config_keys(field.type, f"{prefix}{field.name}.")
        else:
            yield prefix + field.name


@pytest.mark.parametrize(("page", "names"), [("config.md", list(config_keys(Config))), ("methods.md", list(REGISTRY))])
def test_the_reference_leaves_nothing_out(page, names):
    text = (CHECKOUT / "docs" / page).read_text()
    assert [name for name in names if f"`{name}`" not in text] == []
