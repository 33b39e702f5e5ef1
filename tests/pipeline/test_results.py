"""Results as researchers take them, and predictors of their own."""

import itertools
import json
import pydoc
import shutil
import sys
from importlib import metadata
from pathlib import Path

import pandas as pd
import pytest
from truth import DATA

import forkcal as package
from forkcal.models import (
    Answer,
    ForkJoin,
    InputError,
    NotCoveredError,
    ParallelPredictor,
    Predictor,
    load,
    read_system,
)
from forkcal.pipeline import open_run, simulate

pytestmark = pytest.mark.usefixtures("few_pictures", "shared_points")
PAIR = ForkJoin.from_moments(2, 0.5)


class Harmonic(ParallelPredictor):
    name = "harmonic"

    def parallel_answer(self, system, levels):
        single = system.service.mean * (1 + system.rho * (1 + system.scv) / (2 * (1 - system.rho)))
        return Answer(single * sum(1 / i for i in range(1, system.k + 1)))


class Careless(Predictor):
    name = "careless"

    def answer(self, system, levels):
        return 1 / (system.k - 4) ** 2


def test_coefficients_are_named_and_say_what_they_are_for(beta_run):
    table = load(beta_run).coefficients()
    assert list(table)[:6] == ["predictor", "name", "value", "stderr", "low", "high"]
    assert ((table["low"] < table["value"]) & (table["value"] < table["high"]) & (table["stderr"] > 0)).all()
    curve = table.query("predictor == 'kemper_mandjes' and k == 4 and rho == 0.5 and beta == 0.8").set_index("name")
    system = ForkJoin.from_moments(4, 0.5, 1, 0.8)
    means = load(beta_run).compare(system).set_index("predictor")["mean"]
    assert curve.loc["a", "value"] == pytest.approx(means["kemper_mandjes"] / means["trivial_lower"])
    assert set(table.query("predictor == 'thomasian'")["arrival_scv"]) == {0.25, 1, 4}
    assert pd.read_csv(beta_run / "coefficients.csv")["value"].tolist() == pytest.approx(table["value"].tolist())


def test_a_networks_constants_are_among_the_coefficients(shipped):
    constants = shipped.coefficients().query("predictor == 'network_abc'")
    # The quadratic is 1 at β = 1, up to its lack of fit.
    assert (list(constants["name"]), constants["value"].sum()) == (["A", "B", "C"], pytest.approx(1, abs=0.4))


def test_a_run_opens_as_tables_in_every_format():
    run = open_run(shutil.copytree(DATA / "format_1", "old"))
    assert {"k", "mean", "split"} < set(run.simulations) and not run.calibration.coefficients().empty
    saved = run.errors.set_index("predictor")["p95"]
    assert run.audit().errors.set_index("predictor")["p95"]["thomasian"] == pytest.approx(saved["thomasian"], rel=1e-3)
    with pytest.raises(InputError, match="not a run folder"):
        open_run("nowhere")


def test_a_formula_of_ones_own_is_audited_beside_its_rivals(own_run):
    before = {file.name: file.read_bytes() for file in own_run.iterdir()}
    audit = open_run(own_run).audit(predictors=[Harmonic()], out="mine")
    errors = audit.errors.set_index("predictor")
    assert errors.loc["harmonic", "points"] == errors.loc["trivial_lower", "points"]
    assert errors.loc["harmonic", "p95"] > errors.loc["kemper_mandjes", "p95"]
    assert "harmonic" in Path("mine/report.html").read_text() and "harmonic" in audit._repr_html_()
    assert before == {file.name: file.read_bytes() for file in own_run.iterdir()}


def test_a_predictor_of_ones_own_joins_a_copy_and_owns_its_faults(shipped):
    mine = shipped.with_predictors(Harmonic(), Careless)
    assert (mine.predict(PAIR, predictor="harmonic").mean, "harmonic" in shipped.predictors) == (3, False)
    assert mine.predict(PAIR, predictor="careless").mean == 0.25
    assert not mine.compare(read_system("example:diamond")).set_index("predictor").loc["careless", "applies"]
    with pytest.raises(InputError, match="careless raised ZeroDivisionError"):
        mine.compare(ForkJoin.from_moments(4, 0.5))
    for bad, words in (Harmonic(), "taken"), (len, "subclass"), (Predictor, "must define answer"):
        with pytest.raises(InputError, match=words):
            mine.with_predictors(bad)


def test_an_entry_point_reaches_the_command_line_and_no_file(forkcal, own_run, monkeypatch):
    Path("site/rules-1.dist-info").mkdir(parents=True)
    Path("site/rules-1.dist-info/METADATA").write_text("Name: rules\nVersion: 1\n")
    Path("site/rules-1.dist-info/entry_points.txt").write_text(
        "[forkcal.predictors]\na = rules:Harmonic\nb = rules:Gone\n"
    )
    monkeypatch.syspath_prepend(Path("site").absolute())
    monkeypatch.setitem(sys.modules, "rules", type(sys)("rules"))
    sys.modules["rules"].Harmonic = Harmonic
    ran = forkcal("predict --k 2 --rho 0.5 --scv 1 --predictor harmonic --json")
    assert ran.json["mean"] == 3 and "rules:Gone" in ran.err
    assert "harmonic" in forkcal("calibrate stages=[fit,audit] fit.models=[thomasian]", f"out={own_run}").out
    assert "harmonic" not in json.loads((own_run / "predictors.json").read_text())["predictors"]


def test_the_package_introduces_itself(shipped):
    assert package.__version__ == metadata.version("forkcal")
    assert {"models", "pipeline"} < set(dir(package)) and {"simulate", "open_run"} < set(dir(package.pipeline))
    assert "open_run(" in pydoc.render_doc(package.pipeline, renderer=pydoc.plaintext)
    assert "surrogate" in repr(shipped) and "<table>" in shipped._repr_html_()
    for result in (
        shipped.predict(PAIR, [0.99], over=[5]),
        simulate(PAIR, 0.05, quantiles=[0.99], over=[5], max_tasks=10**6),
    ):
        assert "<td>p99</td>" in result._repr_html_() and "share over 5" in result._repr_html_()


def test_a_column_that_looks_like_a_parameter_is_not_passed_over(shipped, forkcal):
    frame = pd.DataFrame({"k": [4], "rho": 0.5, "scv": 1, "Threads": 8, "corelation": 0.5, "team": "search"})
    with pytest.warns(UserWarning) as caught:
        shipped.predict_table(frame)
    assert [str(each.message).split("; ")[1] for each in caught] == [
        "if it is concurrency, name it so.",
        "if it is correlation, name it so.",
    ]
    frame.to_csv("rows.csv", index=False)
    assert "Warning: The column 'Threads'" in forkcal("predict --table rows.csv").err


@pytest.mark.parametrize(
    ("name", "subject"),
    [
        ("kemper_mandjes", {"k": 2, "rho": 0.5}),
        ("thomasian", {"service": "erlang2"}),
        ("thomasian_linear", {"service": "exponential"}),
        ("network_abc", {}),
    ],
)
def test_a_regression_is_statsmodels_own_with_the_saved_numbers(name, subject):
    run = open_run()
    found, saved = run.regression(name, **subject), run.calibration.coefficients().query("predictor == @name")
    for key, value in subject.items():
        saved = saved[saved[key] == value]
    assert found.params.index.tolist() == saved["name"].tolist() and "R-squared" in str(found.summary())
    assert [*found.params, *found.bse] == pytest.approx([*saved["value"], *saved["stderr"]], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "subject", "words"),
    [
        ("kemper_mandjes", {"k": 2}, r"to choose from; give rho \(0\.1, "),
        ("kemper_mandjes", {"k": 2, "rho": 0.55}, "no fit with rho = 0.55"),
        ("thomasian", {"law": "erlang2"}, "Unknown argument"),
        ("surrogate", {}, "Unknown regression"),
    ],
)
def test_a_regression_that_is_not_there_lists_those_that_are(name, subject, words):
    with pytest.raises(InputError, match=words):
        open_run().regression(name, **subject)


@pytest.mark.filterwarnings("ignore:.*rows")
@pytest.mark.parametrize(
    "name",
    [
        "kemper_mandjes",
        "kemper_mandjes_published",
        "thomasian",
        "nelson_tantawi",
        "three_halves_rule",
        "varma_makowski",
        "varma_makowski_first_order",
    ],
)
def test_a_closed_form_does_a_table_at_once_and_as_it_does_each_row(shipped, name, monkeypatch):
    frame = pd.DataFrame(itertools.product([2, 3, 12], [0.25, 0.8], [0.5, 1, 3]), columns=["k", "rho", "scv"])
    expected = []
    for row in frame.itertuples(index=False):
        try:
            expected.append(shipped.predict(ForkJoin.from_moments(*row), predictor=name).mean)
        except NotCoveredError:
            expected.append(-1)
    found = shipped.predict_table(frame, predictor=name, errors="report")["mean"]
    assert found.fillna(-1).tolist() == pytest.approx(expected, rel=1e-4)
    monkeypatch.delattr(type(shipped), "predict")
    assert len(shipped.predict_table(frame[found.notna()].tail(1), predictor=name)) == 1
