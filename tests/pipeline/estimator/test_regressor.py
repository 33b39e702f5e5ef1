import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.inspection import partial_dependence
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.utils import estimator_checks
from sklearn.utils.validation import validate_data
from slower_queue import COLUMNS, RULE, SLOWER, results, scattered

from forkcal.models import ForkJoin, InputError
from forkcal.models.predictors.formulas.expressions import parse
from forkcal.models.predictors.formulas.forms import Form
from forkcal.pipeline import ResponseTimeRegressor, open_run
from forkcal.pipeline.estimator.features import systems_in
from forkcal.pipeline.fit.least_squares import Observed, solve

SCORE, CUBIC = "neg_mean_absolute_percentage_error", make_pipeline(PolynomialFeatures(3), Ridge(1e-4))


@pytest.fixture(scope="module")
def data():
    frame = results(128, 1)
    return frame[COLUMNS], frame["mean"]


@pytest.mark.parametrize(("model", "limit"), [("kemper_mandjes", 0.02), (RULE, 0.08), (CUBIC, 0.015)], ids=range(3))
def test_each_kind_of_model_cross_validates(data, model, limit):
    assert -cross_val_score(ResponseTimeRegressor(model), *data, scoring=SCORE, cv=3).mean() < limit


def test_it_works_in_a_pipeline_a_search_and_partial_dependence(data):
    x, y = data[0].assign(team="search"), data[1]
    pipeline = make_pipeline(ColumnTransformer([("systems", "passthrough", COLUMNS)]), ResponseTimeRegressor())
    search = GridSearchCV(pipeline, {"responsetimeregressor__model": ["a * r1", RULE]}, scoring=SCORE, cv=3).fit(x, y)
    assert search.best_estimator_[-1].model == RULE
    assert clone(ResponseTimeRegressor(Ridge())).set_params(model__alpha=3).model.alpha == 3
    x = data[0].astype(float)
    model = pickle.loads(pickle.dumps(ResponseTimeRegressor(CUBIC).fit(x, y)))
    assert (np.diff(partial_dependence(model, x, ["k"], grid_resolution=6)["average"]) > 0).all()


@pytest.mark.parametrize("model", [RULE, make_pipeline(LinearRegression())], ids=["formula", "regressor"])
def test_a_weight_counts_as_that_many_rows(data, model):
    (x, y), weights = data, np.arange(128) % 3
    weighted = ResponseTimeRegressor(model).fit(x, y, sample_weight=weights)
    repeated = ResponseTimeRegressor(model).fit(x.loc[x.index.repeat(weights)], y.repeat(weights))
    assert weighted.predict(x) == pytest.approx(repeated.predict(x), rel=1e-5)


@pytest.mark.parametrize("shared", [0, 0.02], ids=["independent rows", "rows of one run"])
def test_a_formulas_intervals_cover_as_they_claim(shared):
    """Over 200 repeats a coverage has a standard error of 1.5%."""
    x, rng, truth = scattered(128, 1), np.random.default_rng(0), np.array([1.3, 1.4, -0.5, 0.3])
    runs = x["rho"].to_numpy().argsort().argsort() // 4 if shared else np.arange(128)
    rows, covered = systems_in(x, COLUMNS).rows, []
    exact = parse(RULE).at(rows, truth)
    for _ in range(200):
        y = exact * (rng.normal(1, 0.01, 128) + rng.normal(0, shared, 128)[runs])
        found = solve(Form(parse(RULE)), Observed(rows, y, np.ones(128), runs)).regression()
        low, high = np.transpose(found.intervals)
        covered.append((low < truth) & (truth < high))
    assert ResponseTimeRegressor(RULE).fit(x, y, runs=runs).coefficients_["stderr"].tolist() == pytest.approx(
        found.stderr
    )
    assert np.mean(covered, axis=0) == pytest.approx([0.95] * 4, abs=0.04)


def test_a_formula_that_is_not_linear_finds_its_coefficients():
    x = scattered(32, 1)
    y = 1.7 * x["k"] ** 0.3 / (1 - x["rho"]) ** 1.2
    model = ResponseTimeRegressor("a * k**b / (1 - rho)**c").fit(x, y)
    assert model.results_.params.tolist() == pytest.approx([1.7, 0.3, 1.2])


@pytest.mark.parametrize("model", [RULE, CUBIC], ids=["formula", "regressor"])
def test_it_fits_alike_with_metadata_routing_on(data, model):
    weights = 1 + np.arange(128) % 3
    usual = ResponseTimeRegressor(model).fit(*data, sample_weight=weights).predict(data[0])
    with config_context(enable_metadata_routing=True):
        assert ResponseTimeRegressor(model).fit(*data, sample_weight=weights).predict(data[0]) == pytest.approx(usual)


def test_thomasians_form_takes_scattered_points_of_one_law(shipped):
    x, new = (shipped.predict_table(scattered(48, seed).assign(scv=1)) for seed in (1, 2))
    assert ResponseTimeRegressor("thomasian").fit(x[COLUMNS], x["mean"]).predict(new[COLUMNS]) == pytest.approx(
        new["mean"], rel=0.01
    )


def test_its_predictor_joins_a_calibration_and_an_audit(data, shipped, small_run):
    form, learnt = (ResponseTimeRegressor(model).fit(*data).predictor_ for model in ("kemper_mandjes", CUBIC))
    found = shipped.with_predictors(form).predict(ForkJoin.from_moments(8, 0.5), predictor="fitted_kemper_mandjes")
    assert found.interval[0] < SLOWER * 4.87 < found.interval[1]
    biases = open_run(small_run).audit([form, learnt]).errors.set_index("predictor")["bias"]
    assert biases[[form.name, learnt.name]].tolist() == pytest.approx([SLOWER - 1] * 2, abs=0.03)


def test_an_interval_widens_where_the_training_rows_left_a_gap(data):
    is_diagonal = (data[0]["k"].rank(pct=True) - data[0]["rho"].rank(pct=True)).abs() < 0.2
    predictor = ResponseTimeRegressor().fit(*(each[is_diagonal] for each in data)).predictor_
    on, off = (predictor.predict(ForkJoin.from_moments(k, rho)) for k, rho in ((11, 0.5), (3, 0.8)))
    assert off.interval[1] / off.mean - 1 > 1.5 * (on.interval[1] / on.mean - 1)


def test_units_families_and_extrapolation(data):
    x, y = data
    model = ResponseTimeRegressor("r1 * (a + b * t0)").fit(x.assign(service_mean=5, family="gamma"), 5 * y)
    one = x[:1].assign(service_mean=1, family="gamma")
    assert model.predict(one.assign(service_mean=2)) == pytest.approx(2 * model.predict(one))
    with pytest.warns(UserWarning, match="extrapolates: it was fitted on k from 2 to .* and gamma service"):
        model.predict(one.assign(k=1000, family="lognormal"))


@pytest.mark.parametrize(
    ("model", "change", "words"),
    [
        ("kemper_mandjez", {}, "did you mean 'kemper_mandjes'"),
        ("a * b * r1", {}, "cannot determine a, b"),
        ("a * log(scv - 1)", {}, "no value at"),
        ("r1 * (1 + 1 / a) + h_k * 1000 * (k - 70)", {}, "not fitted"),
        (RULE, {"rho": 1.2}, "row 0 of X: rho must"),
        (RULE, {"threads": 2}, "Unknown column of X"),
        (Ridge, {}, "regressor object"),
        (KNeighborsRegressor(), {}, "takes no sample_weight"),
    ],
)
def test_bad_input_gets_one_sentence(data, model, change, words):
    with pytest.raises(InputError, match=words):
        ResponseTimeRegressor(model).fit(data[0].assign(**change), data[1], sample_weight=np.ones(128))


class OnAnyNumbers(ResponseTimeRegressor):
    """scikit-learn's checks draw any numbers, in any number of columns, so here those become systems and times."""

    def _systems(self, table, reset):
        shares = special.expit(validate_data(self, table, reset=reset, dtype=float) / 9)
        k, rho = shares[:, np.arange(2) % shares.shape[1]].T
        return systems_in(pd.DataFrame({"k": 2 + 30 * k, "rho": 0.1 + rho / 2, "scv": 1}), COLUMNS)

    def _means(self, y):
        return 1 + np.abs(super()._means(y))

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # the checks' targets are no queue's
        return tags


@pytest.mark.filterwarnings("ignore:.*extrapolates")
@estimator_checks.parametrize_with_checks([OnAnyNumbers("a * r1"), OnAnyNumbers(Ridge())])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)
