import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator

from forkcal.models.queueing.interpolation import monotone_curve


@given(st.integers(2, 9), st.sampled_from([(), (3,), (2, 3)]), st.sampled_from([(), (7,)]), st.integers(0, 10**6))
def test_the_monotone_curve_is_scipys(count, columns, points, seed):
    rng = np.random.default_rng(seed)
    nodes, values = np.cumsum(rng.uniform(0.1, 2, count)), rng.integers(-3, 4, (count, *columns)).astype(float)
    x = rng.uniform(0, nodes[-1] + 1, points)
    expected = PchipInterpolator(nodes, values)(np.clip(x, nodes[0], nodes[-1]))
    assert monotone_curve(nodes, values)(x) == pytest.approx(expected, abs=1e-12)
