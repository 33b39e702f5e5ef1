"""Small files, each with a quirk that is met in the field."""

import pytest
from truth import DATA

from forkcal.models import InputError, read_sample


@pytest.mark.parametrize(
    ("name", "options", "count", "mean"),
    [
        ("prom-range-sum-by-le.json", {}, 5000, 0.185),
        ("prom-quantiles-and-buckets.txt", {}, 1000, 0.18),
        ("prom-rate-rounding.json", {}, None, 0.0258),
        ("prom-recording-rule.json", {}, None, 0.185),
        ("mixed-units.log", {"pattern": r"done in (\S+)"}, 500, 1.135),
        ("few-totals.csv", {}, 1100, 1),
        ("few-totals.csv", {"count": "exec_count"}, 1100, 1),
        ("step-history.csv", {"where": "Timestamp=1800000039"}, 1200, 41.356),
        ("windows-report.json", {}, 2003, 80),
        ("stated-mean.txt", {}, 300_000, 0.41),
    ],
)
def test_its_count_and_its_mean(name, options, count, mean):
    sample = read_sample(DATA / "timings" / name, **options)
    assert (sample.count, sample.mean) == (count, pytest.approx(mean, rel=0.005))


def test_a_stated_deviation_is_kept():
    assert read_sample(DATA / "timings" / "stated-mean.txt").scv == pytest.approx((0.45 / 0.41) ** 2)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("prom-native.json", {}, "native histograms"),
        ("step-history.csv", {}, "--where Timestamp=1800000039"),
        ("mixed-units.log", {"pattern": r"(?P<a>\d)(?P<a>\d)"}, "two groups one name"),
        ("mixed-units.log", {"pattern": r"(\C)"}, "half a character"),
    ],
)
def test_a_refusal_names_the_cause(name, options, words):
    with pytest.raises(InputError, match=words):
        read_sample(DATA / "timings" / name, **options)
