"""The engine's generator, and the laws that it draws."""

import numpy as np
import pytest
from scipy import stats
from truth import LAWS

from forkcal.models import Exponential, LogNormal, Mixture, Uniform
from forkcal.pipeline.engine.jit import draws
from forkcal.pipeline.engine.jit.vectors import WIDTH
from forkcal.pipeline.engine.sampling import bank_of, new_stream, quantile_table


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_draws_follow_their_law(law):
    times = np.empty(256_000, np.float32)
    draws.fill(bank_of([law], 1.0), 0, new_stream(np.random.default_rng(1)), times)
    x = np.array([0.11, 0.41, 0.91, 1.31, 3, 6])
    expected = law.survival(x)
    assert (
        np.abs((times.reshape(-1, 1) > x).mean(axis=0) - expected)
        <= 4.5 * np.sqrt(expected * (1 - expected) / times.size)
    ).all()
    assert times.min() >= 0


@pytest.mark.parametrize("law", [LAWS[5], LAWS[7], LAWS[8], LAWS[10], LogNormal(1, 16)], ids=repr)
def test_a_quantile_table_keeps_the_laws_moments(law):
    first, rise = (
        quantile_table(law.pieces[0][1]).astype(np.float32).astype(float).reshape(2, draws.OCTAVES, -1, 2)[:, :-1].T
    )
    chance = 2.0 ** (np.arange(-draws.OCTAVES, -1) - draws.CELL_BITS)[:, None]
    middle = first + rise / 2
    assert np.sum(chance * middle) == pytest.approx(1, rel=2e-5)
    # The table ends at a chance of 2^-32, which for the heaviest of these leaves out 0.2%.
    assert np.sum(chance * (middle**2 + rise**2 / 12)) == pytest.approx(1 + law.scv, rel=3e-3)


def test_the_generator_is_xoshiro128_plus():
    stream, times = new_stream(np.random.default_rng(1)), np.empty((100, WIDTH), np.float32)
    state = stream.words.copy()
    draws.fill(bank_of([Exponential(1)], 1.0), 0, stream, times)
    for row in times:
        assert row == pytest.approx(-np.log((state[0] + state[3] | 2) / 2**32), abs=3e-6)
        shifted = state[1] << 9
        state[2] ^= state[0]
        state[3] ^= state[1]
        state[1] ^= state[2]
        state[0] ^= state[3]
        state[2] ^= shifted
        state[3] = state[3] << 11 | state[3] >> 21


@pytest.mark.parametrize(
    "law", [Exponential(1), Uniform(0, 1), Mixture([0.5, 0.5], [Uniform(0, 1), Uniform(1, 2)])], ids=repr
)
@pytest.mark.parametrize("step", [1, WIDTH, 2 * WIDTH, 32 * WIDTH], ids=["lane", "next", "second", "next call"])
def test_three_draws_are_independent(law, step):
    times = np.empty(3 * 2**20, np.float32)
    draws.fill(bank_of([law], 1.0), 0, new_stream(np.random.default_rng(step)), times)
    cells = np.minimum(16 * law.survival(times), 15).astype(int).reshape(-1, 3, step)
    counts = np.bincount(np.einsum("ijk,j->ik", cells, [1, 16, 256]).ravel(), minlength=16**3)
    assert 1e-4 < stats.chisquare(counts).pvalue < 1 - 1e-4


def test_the_rarest_draws_come_at_their_rate_and_not_in_clumps():
    # The far tail is the one place where the generator's weak low bits matter.
    times = np.empty((2**21, WIDTH), np.float32)
    draws.fill(bank_of([Exponential(1)], 1.0), 0, new_stream(np.random.default_rng(5)), times)
    rare = times.T.ravel() > 8
    assert stats.kstest(times[times > 8] - 8, "expon").pvalue > 1e-4
    assert stats.kstest(np.diff(np.flatnonzero(rare)) * np.exp(-8), "expon").pvalue > 1e-4
