from types import SimpleNamespace

from forkcal.pipeline.audit.records import NETWORK, PARALLEL, Points, Predicted
from forkcal.pipeline.audit.report.error_maps import error_pictures

POINTS = Points(
    group=[PARALLEL] * 3 + [NETWORK],
    k=[2, 16, 128, 7],
    rho=[0.2, 0.5, 0.8, 0.5],
    scv=[0, 1, 4, 1],
    arrival_scv=[1, 1, 1, 1],
    beta=[1, 0.5, 0.2, 0.5],
    mean=[1.1, 6, 80, 9],
    stderr=[0] * 4,
    predicted={"wide": Predicted([0, 1, 2, 3], [1.2, 5, 99, 8]), "narrow": Predicted([1], [6.01])},
)
ENTRIES = [
    SimpleNamespace(predictor=name, group=group)
    for name, group in [("wide", PARALLEL), ("narrow", PARALLEL), ("wide", NETWORK)]
]


def test_a_predictors_pictures_keep_nothing_of_the_one_drawn_before():
    forwards, backwards = error_pictures(ENTRIES, POINTS), error_pictures(ENTRIES[::-1], POINTS)
    assert forwards == backwards[::-1]
    assert len({picture.data for pictures in forwards for picture in pictures}) == 9
