"""``help`` on a public name is enough to call it, and its example is true."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

from forkcal import models, pipeline
from forkcal.models import Calibration, ForkJoin, Network
from forkcal.pipeline import Run

METHODS = [
    Calibration.coefficients,
    Calibration.compare,
    Calibration.predict,
    Calibration.predict_table,
    ForkJoin.from_moments,
    Network.series_parallel,
    Run.audit,
]
PUBLIC = [getattr(package, name) for package in (models, pipeline) for name in package.__all__] + METHODS

pytestmark = pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__qualname__)


def test_it_describes_each_parameter_and_the_result(public):
    text, is_class = public.__doc__, inspect.isclass(public)
    if not (is_class and issubclass(public, Exception)):
        names = [name for name in inspect.signature(public).parameters if name != "self" and name[0] != "_"]
        assert [name for name in names if not re.search(rf"^ +{name}: \S", text, re.MULTILINE)] == []
    assert is_class or "Returns:" in text


def test_its_example_prints_what_is_shown(public, request, few_pictures):
    if '"my-run"' in public.__doc__:
        Path("my-run").symlink_to(request.getfixturevalue("small_run"))
    example, failures = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, None), []
    results = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(example, out=failures.append)
    assert results.attempted > 1 and not results.failed, "".join(failures)
