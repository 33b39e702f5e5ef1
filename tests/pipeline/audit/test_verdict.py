"""The audit's headline, for made-up recommendations."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from forkcal.pipeline.audit.recommendations import FAILED, NO_ERROR, NO_INTERVAL, ROUGH, TOO_FEW, TRUST, UNGATED
from forkcal.pipeline.audit.records import PARALLEL, HeldOut, Recommendation, Spread
from forkcal.pipeline.audit.verdict import verdict

WORDS = (TRUST, TOO_FEW, UNGATED, ROUGH, FAILED, NO_INTERVAL, NO_ERROR)


def headline(runs, for_mean, for_tail):
    recommendations = [
        Recommendation(PARALLEL, figure, "mine", 1.0, word, runs, Spread.of(np.full(runs, 0.01)), "any load")
        for figure, word in (("mean", for_mean), ("p99", for_tail))
    ]
    metrics = SimpleNamespace(
        results=None,
        sweep=None,
        network=None,
        fitted=["mine"],
        provenance={"config": {"fit": {}}, "skipped": {}},
        held_out=HeldOut(runs, runs),
        recommendations=recommendations,
    )
    return " ".join(verdict(metrics))


@pytest.mark.parametrize("runs", [17, 40])
def test_the_headline_trusts_only_what_enough_runs_bear_out_and_names_a_rough_tail(runs):
    for for_mean, for_tail in itertools.product(WORDS, WORDS):
        text = headline(runs, for_mean, for_tail)
        assert ("trust mine: " in text.replace("how far to trust mine: ", "")) == (
            runs >= 19 and TRUST in (for_mean, for_tail)
        )
        assert ("the p99: mine is rough" in text) == (for_tail == ROUGH)
