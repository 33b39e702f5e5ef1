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
