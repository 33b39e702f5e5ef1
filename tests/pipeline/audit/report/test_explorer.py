"""The report's sliders, in a real browser."""

import json
import shlex
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reports import compared_with_predict, numbers, opened

from forkcal.models import ForkJoin, load, max_rate
from forkcal.pipeline import calibrate
from forkcal.pipeline.audit.report.slider_stops import slider_stops

NAME = "</script><b>a 'b'"


def test_the_keyboard_moves_the_curves_on_a_phone(browser, small_run, forkcal):
    page = opened(browser, small_run / "report.html", viewport={"width": 360, "height": 700})
    before = page.inner_html("#chart-0")
    page.get_by_label("fan-out K").focus()
    page.keyboard.press("End")
    assert page.inner_html("#chart-0") != before and "--k 8 " in page.inner_text("#explore-command")
    assert page.locator("#chart-0 circle.exact").count() > 2 and page.locator("#chart-0 .band").count() == 1
    assert compared_with_predict(page, forkcal) > 2
    assert page.evaluate("document.documentElement.scrollWidth <= document.documentElement.clientWidth")


def test_the_target_line_gives_the_capacity_of_a_plan(browser, small_run):
    page = opened(browser, small_run / "report.html")
    page.get_by_label("fan-out K").press("End")
    page.get_by_label("The figure that").select_option("mean")
    page.get_by_label("at most").fill("7")
    name, *_, capacity = page.locator("#answers td").all_text_contents()
    plan = max_rate(ForkJoin.from_moments(8, 0.5), 7, calibration=load(small_run))
    assert numbers(capacity)[0] == pytest.approx(plan.rate, rel=0.01), name
    page.get_by_label("at most").fill("0.1")
    assert "below" in page.inner_text("#answers")


def test_nothing_is_shown_outside_a_predictors_domain(browser, small_run):
    page = opened(browser, small_run / "report.html")
    for box in page.get_by_role("checkbox").all():
        box.uncheck()
    page.get_by_label("thomasian").check()  # which was fitted at SCVs of 0.5 and 1 alone
    assert page.locator("#chart-0 .curve").count() == 1
    page.get_by_label("service SCV").press("Home")
    assert page.locator("#chart-0 .curve").count() == 0 and not numbers(page.inner_text("#answers"))
    assert page.inner_text("#explore-command") == "No chosen predictor covers this point."


def test_a_sweeps_own_numbers_have_sliders_and_its_names_stay_text(browser, forkcal):
    stations = {name: {"service": {"family": "exponential", "mean": 1}} for name in (NAME, "other")}
    Path("network.json").write_text(json.dumps({"arrival": {"family": "exponential", "mean": 2}, "stations": stations}))
    vary = ["+design.vary.rho=[0.2,0.7]", "+design.vary.stations.other.mean=[0.5,2]", "design.points=40"]
    run = calibrate(["experiment=sweep", "system=network.json", "out=run", "simulation.precision=0.02", *vary])
    page = opened(browser, run / "report.html")
    page.get_by_label("stations.other.mean").press("End")
    words = shlex.split(page.inner_text("#explore-command"))
    assert "stations.other.mean=2" in words and NAME in " ".join(words) and not page.locator("b").count()
    assert compared_with_predict(page, forkcal) >= 1


@given(st.integers(1, 9), st.floats(0.01, 0.4), st.floats(0.05, 0.5), st.integers(1, 200))
def test_the_stops_stay_in_the_box_and_the_budget(axes, low, width, most):
    box = {"rho": (low, low + width)} | {f"stations.s{each}.mean": (low, 1 + each) for each in range(axes)}
    loads, *others = stops = slider_stops(box, pd.DataFrame(columns=list(box)), most, False).values()
    assert len(loads) > 2 and pd.Series(map(len, others)).prod() <= most
    for values, (lowest, highest) in zip(stops, box.values(), strict=True):
        assert values == sorted(set(values)) and lowest - 1e-9 <= values[0] <= values[-1] <= highest + 1e-9


def test_what_was_set_outlasts_back_a_reload_and_another_figure(browser, small_run):
    page = opened(browser, small_run / "report.html")
    page.get_by_label("fan-out K").press("End")
    page.get_by_label("The figure that").select_option("mean")
    page.get_by_label("at most").fill("7")
    answers = page.inner_text("#answers")
    page.get_by_label("The figure that").select_option("p99")
    assert page.input_value("#target") == "7"
    page.get_by_label("at most").fill("20")
    page.get_by_label("The figure that").select_option("mean")
    page.goto("about:blank")
    for again in page.go_back, page.reload:
        again()
        assert (page.input_value("#target"), page.inner_text("#answers")) == ("7", answers)


def test_the_capacitys_interval_holds_the_answer_of_its_command(browser, small_run, forkcal):
    page = opened(browser, small_run / "report.html", viewport={"width": 360, "height": 700})
    page.get_by_label("The figure that").select_option("mean")
    for target in "4.1", "6", "9.5":
        page.get_by_label("at most").fill(target)
        _, low, high = numbers(page.locator("#answers td").all_text_contents()[3])
        assert low <= forkcal("", *shlex.split(page.inner_text("#capacity-command"))[1:], "--json").json["rho"] <= high
    assert abs(page.locator("#capacity").bounding_box()["y"] - page.locator("#target").bounding_box()["y"]) < 80


def test_printing_is_short_and_leaves_the_folds(browser, small_run):
    page = opened(browser, small_run / "report.html")
    folds = "[...document.querySelectorAll('details')].map((each) => each.open)"
    before = page.evaluate(folds)
    assert page.pdf().count(b"/Type /Page\n") in range(3, 25)
    assert page.evaluate(folds) == before


def test_tables_and_figures_download_and_a_row_copies_as_a_line(browser, small_run):
    page = opened(browser, small_run / "report.html")

    def downloaded(section, label):
        page.locator(f"nav a[href='{section}']").click()
        with page.expect_download() as download:
            page.locator(section).get_by_role("button", name=label).first.click()
        return download.value.path()

    table, saved = pd.read_csv(downloaded("#regressions", "CSV")), load(small_run).coefficients().iloc[0]
    assert tuple(table.loc[0, ["value", "standard error"]]) == pytest.approx(
        (saved["value"], saved["stderr"]), rel=1e-6
    )
    assert downloaded("#regressions", "LaTeX").read_text().count("\\\\\n") == len(table) + 1
    assert "<svg" in downloaded("#pictures", "SVG").read_text()
    assert saved["formula"] in page.inner_text("#regressions")
    for own in page.locator("#ranking"), page.locator("#regressions table").first:
        assert len(own.inner_text().strip().splitlines()) == own.locator("tr").count()
