"""Exported formulas, run apart from forkcal."""

import json
import re
import subprocess
import sys
from pathlib import Path

import formulas
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from forkcal.models import ForkJoin, TwoMoment, read_system
from forkcal.models.predictors.formulas.expressions import parse
from forkcal.pipeline import export
from forkcal.pipeline.exports.notation import PYTHON

CASES = [
    ("closed_form", {"k": 37, "rho": 0.83, "scv": 2.7, "arrival_scv": 0.6}),
    ("closed_form", {"k": 1, "rho": 0.1, "scv": 0.3, "arrival_scv": 3}),
    ("kemper_mandjes", {"k": 8, "rho": 0.62, "scv": 3}),
    ("kemper_mandjes_published", {"k": 2, "rho": 0.9, "scv": 0.5}),
    ("thomasian", {"k": 11, "rho": 0.45}),
    ("thomasian_published", {"k": 5, "rho": 0.8}),
    ("nelson_tantawi", {"k": 9, "rho": 0.3}),
    ("three_halves_rule", {"k": 2, "rho": 0.3, "scv": 4}),
    ("network_abc", {"rho": 0.6, "scv": 1, "arrival_scv": 1}),
]


def truth(shipped, name, values):
    if name == "network_abc":
        system = read_system("example:seven_station").with_service(TwoMoment(1, values["scv"])).at_load(values["rho"])
    else:
        system = ForkJoin.from_moments(**values)
    found = shipped.predict(system, [0.99] * (name == "closed_form"), name)
    return {"mean": found.mean} | ({"p99": found.quantiles[0.99]} if found.quantiles else {})


@pytest.mark.parametrize(("name", "values"), CASES)
def test_the_python_needs_only_the_standard_library(shipped, name, values):
    wanted = truth(shipped, name, values)
    script = (
        f"{export(name, 'own.py').read_text()}\nprint([predict(**{values}, figure=each) for each in {list(wanted)}])"
    )
    ran = subprocess.run([sys.executable, "-IS", "-Werror", "-c", script], capture_output=True, text=True, check=True)
    assert json.loads(ran.stdout) == pytest.approx(list(wanted.values()), rel=1e-10)


@pytest.mark.parametrize(("name", "values"), [CASES[0], CASES[3], CASES[4], CASES[8]])
def test_the_workbook_follows_its_inputs(shipped, name, values):
    book = openpyxl.load_workbook(export(name, "own.xlsx"))
    rows = {row[0].value: row[1] for row in book["formula"].rows}
    for variable, value in values.items():
        rows[variable].value = value
    book.save("own.xlsx")
    cells = formulas.ExcelModel().loads("own.xlsx").finish().calculate()
    for figure, wanted in (truth(shipped, name, values) | {"inside the domain": True}).items():
        assert cells[f"'[own.xlsx]FORMULA'!{rows[figure].coordinate}"].value[0, 0] == pytest.approx(wanted, rel=1e-10)


def test_a_workbook_shows_its_results_before_it_is_recalculated(shipped):
    rows = dict(
        row[:2] for row in openpyxl.load_workbook(export("closed_form", "own.xlsx"), data_only=True)["formula"].values
    )
    assert rows["p99"] == pytest.approx(truth(shipped, "closed_form", {"k": rows["k"], "rho": rows["rho"]})["p99"])
    assert any(str(text).startswith("Error of the p99") for text in rows)


def test_the_python_states_and_checks_its_domain():
    text = export("kemper_mandjes", "own.py").read_text()
    assert "# Domain: " in text and "# Error of the mean: " in text
    exec(text, names := {})
    with pytest.warns(UserWarning, match="scv = 99 is outside"):
        names["predict"](k=2, rho=0.5, scv=99)
    with pytest.raises(ValueError, match="no formula"):
        names["predict"](k=3, rho=0.5, scv=1)


@pytest.mark.parametrize("name", ["closed_form", "kemper_mandjes", "thomasian"])
def test_the_latex_has_each_coefficient_with_its_error(shipped, name):
    text = export(name, "own.tex").read_text()
    first = shipped.coefficients().query("predictor == @name").iloc[0]
    assert f"${first['value']:.6g}$ ({first['stderr']:.2g})" in text and "Domain: " in text
    assert text.isascii() and text.count("{") == text.count("}") and not re.search(r"\*|(?<!\\)%.*\\\\", text)


FORMULAS = st.recursive(
    st.sampled_from(["a", "b", "2.0", "0.5"]),
    lambda inner: st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "**", "* -"]), inner).map(
        lambda each: "({} {} {})".format(*each)
    ),
    max_leaves=7,
)


@given(FORMULAS)
def test_no_bracket_that_matters_is_lost(text):
    assert parse(PYTHON.written(parse(text).tree, str)).tree == parse(text).tree


def test_what_needs_the_solver_is_refused_with_the_nearest_that_does_not(forkcal):
    for name in "surrogate", "varma_makowski":
        assert forkcal(f"export --predictor {name} --out own.py").refused("The nearest that can is closed_form")
    assert forkcal("export --predictor closed_form --out own.txt").refused("format")
    assert not list(Path().glob("own.*"))


def test_only_an_earlier_export_is_written_over(forkcal):
    Path("own.py").write_text("mine")
    words = "export --predictor closed_form --format python --out own.py"
    assert forkcal(words).refused("--force") and Path("own.py").read_text() == "mine"
    assert [forkcal(words, *more).status for more in (["--force"], [])] == [0, 0]
