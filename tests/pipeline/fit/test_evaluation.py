import pandas as pd
import pytest

from forkcal.pipeline.common.workers import local_pool
from forkcal.pipeline.fit.evaluation import PARALLEL_ROWS, over_rows

ROWS = pd.DataFrame({"value": range(PARALLEL_ROWS + 1)})


def test_the_workers_results_come_in_order_and_this_process_works_meanwhile():
    done = []
    with local_pool(2):
        assert over_rows(lambda rows: rows["value"].tolist(), ROWS, "", lambda: done.append(1)) == list(ROWS.index)
    assert done == [1]


def test_an_interrupt_meanwhile_stops_the_workers_quietly(recwarn):
    def interrupt():
        raise KeyboardInterrupt

    with local_pool(2), pytest.raises(KeyboardInterrupt):
        over_rows(lambda rows: rows["value"].tolist(), ROWS, "", interrupt)
    assert not recwarn.list
