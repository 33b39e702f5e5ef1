"""The report in a real browser."""

import json
from pathlib import Path

from reports import compared_with_predict, opened

from forkcal.models.calibration.calibration import shipped_folder
from forkcal.pipeline import calibrate

NAMES = ["<script>alert(1)</script>", "$x$", "=1+1", r"$\bad{$"]


def checked_text(browser, report):
    """The page's text with everything unfolded, after checking that it stands alone and fits any screen."""
    page, problems = browser.new_page(), []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(error))
    page.on("dialog", lambda dialog: problems.append(dialog))
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or problems.append(request.url))
    page.goto(report.absolute().as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    for width in (400, 1400):
        page.set_viewport_size({"width": width, "height": 900})
        assert page.evaluate("document.documentElement.scrollWidth <= document.documentElement.clientWidth")
        assert page.evaluate("[...document.querySelectorAll('td, th')].every(each => each.checkVisibility())")
    assert page.eval_on_selector("#ranking", "table => table.offsetWidth <= table.parentElement.clientWidth")
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0 && image.alt)")
    assert page.evaluate("[...document.links].every(link => document.querySelector(link.hash))")
    assert page.evaluate("[...document.querySelectorAll('pre')].every(each => each.scrollHeight <= each.clientHeight)")
    assert problems == []
    return page.inner_text("body")


def test_a_runs_report(browser, small_run):
    text, best = (
        checked_text(browser, small_run / "report.html"),
        json.loads((small_run / "metrics.json").read_text())["ranking"][0],
    )
    assert f"trust {best['predictor']}" in text[:200]
    assert f"{best['p95']:.2%}" in text[:400]
    assert all(words in text for words in ("Worst cases", "\t1.484\t", "lack of fit", "did not converge", "Seed 1"))


def test_the_shipped_calibration_passes_its_gates():
    assert json.loads((shipped_folder() / "metrics.json").read_text())["passed"]


def test_the_shipped_surrogate_declines_few_of_the_simulated_runs_alone():
    """The gates count unsimulated systems too, but the errors quoted come from these runs."""
    metrics = json.loads((shipped_folder() / "metrics.json").read_text())
    surrogate = next(entry for entry in metrics["ranking"] if entry["predictor"] == "surrogate")
    assert len(surrogate["quantiles"]) == 7
    for figure in surrogate, *surrogate["quantiles"]:
        limit = 0.02 if figure.get("level") in (None, "p99") else 0.1
        assert figure["declined"] <= limit and max(family["declined"] for family in figure["families"]) <= 3 * limit


def test_the_shipped_report(browser, forkcal):
    assert forkcal("audit").status == 0
    gates, saved = (
        {gate["gate"]: gate["passed"] for gate in json.loads((folder / "metrics.json").read_text())["gates"]}
        for folder in (Path("forkcal-audit"), shipped_folder())
    )
    assert gates == saved and False not in gates.values()
    report = Path("forkcal-audit/report.html")
    assert report.stat().st_size < 5e6
    assert all(
        words in checked_text(browser, report)
        for words in (
            "trust surrogate",
            "its p99 within",
            "any service law",
            "K 2 to 1,024",
            "trust network_surrogate",
            "light-traffic derivatives",
        )
    )
    page = opened(browser, report, viewport={"width": 1280, "height": 800})
    assert page.evaluate("document.documentElement.scrollHeight") < 5500
    for part in "nav", ".verdict >> nth=-1", ".opening img":
        box = page.locator(part).bounding_box()
        assert box["y"] + box["height"] < 800
    constants = page.locator("#network tr", has_text="regression on").locator("td").all_text_contents()[1:]
    parts = [part.strip(" )") for each in constants for part in each.split("(")]
    assert len(parts) == 6 and all(each in page.locator("#regressions").text_content() for each in parts)

    assert page.pdf().count(b"/Type /Page\n") in range(3, 25)

    assert compared_with_predict(page, forkcal) >= 4
    # In the light corner all but the surrogate lie outside the bounds, and would warn.
    for least, *keys in (1, "Home", "End", "Home", "Home", "End"), (2, "End", "Home", "End", "Home", "Home"):
        for slider, key in zip(page.get_by_role("slider").all(), keys, strict=True):
            slider.press(key)
        assert compared_with_predict(page, forkcal) >= least
    page.get_by_label("service family").press("End")
    assert compared_with_predict(page, forkcal) and "--family lognormal" in page.inner_text("#capacity-command")


def test_the_gates_fit_a_phone(browser, small_run):
    page = browser.new_page(viewport={"width": 360, "height": 700})
    page.goto((small_run / "report.html").absolute().as_uri())
    page.get_by_role("link", name="Gates").click()
    rights = page.eval_on_selector_all("ul.gates li", "each => each.map(item => item.getBoundingClientRect().right)")
    assert len(rights) == len(json.loads((small_run / "metrics.json").read_text())["gates"])
    assert 0 < min(rights) <= max(rights) <= 360


def test_without_scripts_it_prints_its_sections(browser, small_run):
    page = opened(browser, small_run / "report.html", java_script_enabled=False)
    assert "The sliders need scripts" in page.inner_text("body") and "Seed 1" not in page.inner_text("body")
    page.emulate_media(media="print")
    assert all(words in page.inner_text("body") for words in ("Gates", "lack of fit", "Seed 1"))


def test_the_papers_report(browser, papers_run):
    assert "Misprint: 1.3650" in checked_text(browser, papers_run / "report.html")


def test_users_names_stay_text(browser):
    stations = {
        name: {"service": {"family": "uniform", "low": 0, "high": 2}, "after": NAMES[:1] if index else []}
        for index, name in enumerate(NAMES)
    }
    Path("network.json").write_text(json.dumps({"arrival": {"family": "exponential", "mean": 2}, "stations": stations}))
    small = ["design.network_points=20", "simulation.typical_tasks=2e6", "executor.workers=1"]
    text = checked_text(
        browser,
        calibrate(["experiment=network", "system=network.json", "name=<script>$x$", "out=run", *small]) / "report.html",
    )
    assert text.startswith("forkcal audit: <script>$x$")
    assert all(name in text for name in NAMES)
