"""Prometheus and HdrHistogram, as people come by them."""

import pytest
from data_files import read

from forkcal.models import Histogram, InputError, Percentiles

EDGES, RUNNING = ["0.1", "0.5", "1", "+Inf"], [50, 90, 100, 100]
LAW = Histogram([0, 0.1, 0.5, 1], [50, 40, 10])


def scrape(counts=RUNNING, total=None, line='task_seconds_bucket{{le="{}"}} {}\n'):
    buckets = "".join(line.format(*each) for each in zip(EDGES, counts, strict=True))
    return buckets + (f"task_seconds_sum {total}\ntask_seconds_count {counts[-1]}\n" if total else "")


def reply(values, **name):
    series = [{"metric": name | {"le": edge}} | values(count) for edge, count in zip(EDGES, RUNNING, strict=True)]
    return {"status": "success", "data": {"resultType": "vector", "result": series}}


NAME = {"__name__": "task_seconds_bucket"}
FORMS = {
    "a scrape": (scrape(), "whole life"),
    "two scrapes": (scrape([7000] * 4) + scrape([7000 + count for count in RUNNING]), "gained"),
    "quoted names": (scrape(line='{{"task.seconds_bucket",le="{}"}} {}\n'), "whole life"),
    "a hash in a label": (scrape(line='task_seconds_bucket{{le="{}",path="a # {{b}}"}} {}\n'), "whole life"),
    "an instant query": (reply(lambda count: {"value": [17e8, str(count)]}, **NAME), "whole life"),
    "a range": (reply(lambda count: {"values": [[17e8, "900"], [17e8 + 60, str(900 + count)]]}, **NAME), "gained"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_histogram_and_says_what_it_covers(form):
    content, words = FORMS[form]
    sample = read(content)
    assert (sample.count, sample.mean) == (100, pytest.approx(LAW.mean))
    assert words in " ".join(sample.notes)


def test_a_query_of_rates_has_shares_and_no_count():
    sample = read(reply(lambda count: {"value": [17e8, str(count / 300)]}), unit="s")
    assert (sample.count, sample.mean) == (None, pytest.approx(LAW.mean))


def test_two_scrapes_have_the_mean_of_what_came_between():
    assert read(scrape([7000] * 4, 70) + scrape([7000 + each for each in RUNNING], 90)).mean == pytest.approx(0.2)


def test_a_mean_at_the_edge_of_its_bucket_is_kept():
    assert read(scrape([0, 0, 3, 3], 3)).mean == pytest.approx(1, rel=1e-5)


def test_a_summarys_quantiles_are_not_bent_to_the_mean_of_another_stretch():
    quantiles = 'task_seconds{quantile="0.5"} 0.02\ntask_seconds{quantile="0.99"} 0.1\n'
    sample = read(quantiles + "task_seconds_sum 4000\ntask_seconds_count 100000\n")
    assert sample.distribution() == Percentiles({0.5: 0.02, 0.99: 0.1})
    assert "mean of 0.04 was not used" in " ".join(sample.notes)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            'task_seconds_bucket{le="+Inf"} 10\ntask_seconds_sum 2\ntask_seconds_count 10\n',
            "a count and a mean, 10 and 0.2",
        ),
        (scrape().replace("task_seconds", "queue_length"), "shows no unit of time"),
    ],
    ids=["one bucket", "no time"],
)
def test_what_is_no_law_of_times_is_refused_for_its_true_cause(text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_hdr_histograms_forms_read_alike():
    head = ["Value", "Percentile", "TotalCount", "1/(1-Percentile)"]
    rows = [[f"{1 + step**2:.3f}", f"{step / 20:.6f}", str(max(5 * step, 1)), "1.00"] for step in range(21)]
    spaced = "".join("   ".join(row) + "\n" for row in rows)
    plain, tabbed = (read(gap.join(head) + "\n\n" + spaced) for gap in ("   ", "\t"))
    commas = read(",".join(f'"{name}"' for name in head) + "\n" + spaced.replace("   ", ","))
    assert plain.count == 100
    assert plain.distribution() == tabbed.distribution() == commas.distribution()
