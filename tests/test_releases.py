"""What each release documented still works. ``test_storage`` opens the fixture of each format version."""

import pkgutil

import pytest
from manual import PAGES, run_steps, steps_of
from truth import DATA

from forkcal.models.calibration.storage import FORMAT_VERSION

RELEASES = sorted((DATA / "releases").iterdir())


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_every_module_and_public_name_is_still_there(release):
    names = (release / "names.txt").read_text().split()
    assert len(names) > 100
    assert all(pkgutil.resolve_name(name) is not None for name in names)


@pytest.mark.parametrize(
    "page",
    [page for release in RELEASES for page in sorted(release.glob("*.md"))],
    ids=lambda page: f"{page.parent.name}-{page.name}",
)
def test_its_examples_run_unchanged(forkcal, few_pictures, page):
    """An example that today's manual has word for word is run there, by ``test_docs``, and need not be run twice."""
    today = {step.code for each in PAGES for step in steps_of(each)}
    steps = steps_of(page)
    assert steps
    # The same command is another example if it reads another file.
    if all(step.code in today for step in steps if step.language == "yaml"):
        steps = [step for step in steps if step.language == "yaml" or step.code not in today]
    run_steps(steps, forkcal)


def test_every_format_version_has_a_fixture():
    assert {folder.name for folder in DATA.glob("format_*")} == {f"format_{n + 1}" for n in range(FORMAT_VERSION)}
