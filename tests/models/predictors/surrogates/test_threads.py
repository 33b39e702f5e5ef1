"""A prediction holds nothing that another thread, or a forked child, could wait for."""

import multiprocessing
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

from forkcal.models import Exponential, ForkJoin, LogNormal
from forkcal.models.common.blas import product
from forkcal.models.predictors.surrogates import histories


@given(*[st.integers(1, 300)] * 3)
def test_a_product_by_blocks_is_the_product(rows, inner, columns):
    left, right = (np.random.default_rng(0).normal(size=shape) for shape in ((rows, inner), (inner, columns)))
    np.testing.assert_allclose(product(left, right), left @ right, atol=1e-10)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="the system cannot fork")
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_child_forked_in_the_middle_of_a_prediction_can_predict(shipped, monkeypatch):
    def predict(scv):
        shipped.predict(ForkJoin(8, Exponential(2), LogNormal(1, scv)), [0.99], predictor="surrogate")

    def paused(left, right):
        if threading.current_thread() is other and not inside.is_set():
            inside.set()
            forked.wait()
        return product(left, right)

    inside, forked, other = threading.Event(), threading.Event(), threading.Thread(target=predict, args=[1.2345])
    child = multiprocessing.get_context("fork").Process(target=predict, args=[2.3456])
    predict(3.4567)
    monkeypatch.setattr(histories, "product", paused)
    with threadpool_limits(2, "blas"):
        other.start()
        try:
            assert inside.wait(120)
            assert {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"} == {2}
            child.start()
        finally:
            forked.set()
    other.join()
    child.join(120)
    child.kill()
    assert child.exitcode == 0
