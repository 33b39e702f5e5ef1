"""A system file and its tables change together, or not at all."""

import itertools
import os
import shutil
from pathlib import Path

import pytest
from task_logs import COLUMNS, log_of, saved

from forkcal.models import Exponential, ForkJoin, InputError, read_system
from forkcal.pipeline import derive


def derived(mean):
    derive(saved(log_of(ForkJoin(2, Exponential(10), Exponential(mean)), 100)), **COLUMNS, out="s.yaml")
    return read_system("s.yaml").service.mean


def test_a_kill_at_any_step_leaves_one_whole_model(monkeypatch):
    new, old, replace, seen = derived(3), derived(1), os.replace, set()
    for steps in itertools.count():
        left = iter(range(steps))

        def dying(*paths, left=left):
            if next(left, None) is None:
                raise KeyboardInterrupt
            replace(*paths)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", dying)
            try:
                derived(3)
                break
            except KeyboardInterrupt:
                seen.add(read_system("s.yaml").service.mean)
        assert derived(1) == old
        assert not list(Path().glob(".s.*"))
    assert seen == {old, new}


def test_a_copy_notices_that_its_table_was_replaced():
    derived(1)
    shutil.copy("s.yaml", "before.yaml")
    new = derived(3)
    with pytest.raises(InputError, match="no longer the table"):
        read_system("before.yaml")
    lines = Path("before.yaml").read_text().splitlines(True)
    Path("before.yaml").write_text("".join(line for line in lines if not line.startswith("checksums")))
    assert read_system("before.yaml").service.mean == new


def test_other_line_ends_are_the_same_table():
    mean, table = derived(1), Path("s.jobs.csv")
    table.write_bytes(table.read_bytes().replace(b"\n", b"\r\n"))
    assert read_system("s.yaml").service.mean == mean
