"""``--set`` changes any number of a system."""

import pytest

QUEUE = "predict --k 1 --rate 100/s --mean 5ms --scv 1 --json"


@pytest.mark.parametrize(
    ("settings", "mean"),
    [("rho=0.8", 25), ("service_mean=8ms", 40), ("mean=2 rate=250/s", 4), ("family=gamma scv=3", 15)],
)
def test_a_setting_gives_the_single_queues_exact_mean(forkcal, settings, mean):
    flags = [word for setting in settings.split() for word in ("--set", setting)]
    assert forkcal(QUEUE, *flags).json["mean"] == pytest.approx(mean, rel=1e-3)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--set rho", "NAME=VALUE"),
        ("--set lod=0.5", "Unknown number"),
        ("--set k=2.5", "whole number"),
        ("--set rho=0.5 --set load=0.6", "twice"),
        ("--set rho=0.5 --set rate=1/s", "not both"),
        ("--set family=normal", "family"),
    ],
)
def test_a_bad_setting_is_refused(forkcal, flags, words):
    assert forkcal(f"{QUEUE} {flags}").refused(words)
