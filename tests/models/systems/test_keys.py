"""The system options: their checks, their mappings, and what one more row of their table brings."""

import dataclasses
import os
import pickle
import shutil
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import CHECKOUT, KEYS, PLAIN

from forkcal.models import (
    Exponential,
    ForkJoin,
    InputError,
    Joint,
    parse_system,
    read_system,
)


def test_rho_is_the_busiest_servers_load_as_if_nothing_were_cancelled():
    system = parse_system(PLAIN | KEYS | {"local": {"rate": 0.4}})
    assert system.rho == pytest.approx((0.5 * 4 / 6 + 0.4) * 1.3 / 8)
    assert parse_system(PLAIN | KEYS | {"rho": 1.2}).rho == pytest.approx(1.2)
    assert ForkJoin(2, Exponential(4), Joint([[1, 2], [1, 4]])).rho == pytest.approx(0.75)


@given(st.sets(st.sampled_from(sorted(KEYS))), st.floats(0.01, 0.99))
def test_any_keys_survive_a_mapping_a_pickle_and_a_change_of_load(names, rho):
    system = parse_system(PLAIN | {name: KEYS[name] for name in names})
    assert parse_system(system.to_mapping()) == system == pickle.loads(pickle.dumps(system))
    assert system.at_load(rho).rho == pytest.approx(rho)
    assert system.at_load(rho).extras == system.extras


def test_counts_that_were_left_out_follow_k():
    assert dataclasses.replace(ForkJoin.from_moments(4, 0.5), k=9) == ForkJoin.from_moments(9, 0.5)
    assert ForkJoin.from_moments(4, 0.5).to_mapping().keys() == {"k", "arrival", "service"}


@pytest.mark.parametrize(
    "build",
    [
        lambda count: ForkJoin.from_moments(8, 0.5, wait_for=count),
        lambda count: ForkJoin(8, Exponential(2), Exponential(1), wait_for=count),
        lambda count: parse_system(PLAIN | {"k": 8, "wait_for": count}),
        lambda count: dataclasses.replace(ForkJoin.from_moments(8, 0.5), wait_for=count),
        lambda count: dataclasses.replace(ForkJoin.from_moments(4, 0.5), k=8, wait_for=count),
    ],
)
def test_a_count_taken_from_another_system_keeps_its_value(build):
    system = build(ForkJoin.from_moments(4, 0.5).wait_for)
    assert (system.wait_for, system.pool) == (4, 8)
    assert dataclasses.replace(system, k=16).to_keys() == {"wait_for": 4}


def test_a_copy_of_a_system_still_follows_k():
    system = pickle.loads(pickle.dumps(ForkJoin.from_moments(4, 0.5).at_load(0.3)))
    assert dataclasses.replace(system, k=9).wait_for == 9
    # The one case that cannot be told from leaving it out, as docs/systems.md says.
    assert dataclasses.replace(system, k=9, wait_for=system.wait_for).wait_for == 9
    assert dataclasses.replace(system, k=9, wait_for=int(system.wait_for)).wait_for == 4


ROW = """
    patience: float | None = Key(
        default=None,
        check=checks.number,
        help="How long a made-up customer waits.",
        metavar="TIME",
        is_time=True,
        sweep=Scale(is_logarithmic=True),
    ).field()
"""


CALL_ROW = """
    jitter: float = Key(default=0.0, check=checks.number, help="", is_time=True, sweep=Scale()).field()
"""


def test_one_row_of_the_table_makes_a_key_that_nothing_passes_over(tmp_path):
    """Adds the row to a copy of the source, as a contributor would. The checks are in ``made_up_key.py``."""
    package = shutil.copytree(CHECKOUT / "pipeline" / "top_level", tmp_path / "site" / "forkcal")
    shutil.copytree(CHECKOUT / "models", package / "models")
    for name in "pipeline", "conf", "artifacts":
        (package / name).symlink_to(CHECKOUT / name)
    table = package / "models" / "systems" / "keys.py"
    table.write_text(table.read_text().replace("\n\n\ndef table_of", f"{ROW}\n\ndef table_of"))
    table = package / "models" / "systems" / "steps.py"
    table.write_text(
        table.read_text().replace(
            "\n\n    @property\n    def most_copies", f"{CALL_ROW}\n    @property\n    def most_copies"
        )
    )
    script, environment = CHECKOUT / "tests" / "support" / "made_up_key.py", {"PYTHONPATH": str(package.parent)}
    done = subprocess.run([sys.executable, script], env=os.environ | environment, capture_output=True, text=True)
    assert done.stdout.splitlines()[-1:] == ["checked"], done.stderr


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"wait_for": 5}, "wait_for must be at most k = 4"),
        ({"pool": 3}, "pool must be at least k = 4"),
        ({"correlation": 1.2}, "correlation must be a number at least 0 and at most 1"),
        ({"slowdown": [2, 1, 1, 1, 1]}, "5 factors, but there are only 4 servers"),
        ({"concurrency": 0}, "or unlimited"),
        ({"cancel": "perhaps"}, "true or false"),
        ({"service": {"family": "joint", "rows": [[1, 1, 1]]}}, "must hold k = 4 times, not 3"),
        ({"service": {"family": "joint", "rows": [[1] * 4, [1] * 3]}}, "row 2 has 3"),
        ({"service": {"family": "joint", "rows": [[1] * 4]}, "correlation": 0.5}, "not both"),
        ({"arrival": {"family": "joint", "rows": [[1]]}}, "arrival cannot be a joint law"),
        ({"servers": 4}, "use k for .* pool for .* or concurrency"),
        ({"Threads": 4}, "use concurrency"),
        ({"workers": 4}, "use concurrency"),
        ({"quorum": 2}, "use wait_for"),
        ({"slowdown": [2.5]}, r"highest rate that it can take is just under 0\.4 jobs"),
        ({"rho": 1, "concurrency": 3}, "just under 3 jobs"),
        ({"wait_for": 1, "cancel": True, "local": {"rate": 0.75}}, r"with local traffic .* just under 0\.25 jobs"),
    ],
)
def test_bad_keys_get_one_sentence(change, words):
    with pytest.raises(InputError, match=words) as error:
        parse_system(PLAIN | change)
    assert ". " not in str(error.value)


def test_a_station_has_concurrency_and_a_network_has_no_other_key():
    station = {"service": {"family": "exponential", "mean": "30ms"}, "concurrency": 4}
    mapping = {"arrival": {"family": "exponential", "rate": "100/s"}, "stations": {"a": station}}
    assert parse_system(parse_system(mapping).to_mapping()).rho == pytest.approx(0.75)
    with pytest.raises(InputError, match=r"just under 66\.67/s"):
        parse_system(mapping | {"stations": {"a": station | {"concurrency": 2}}})
    with pytest.raises(InputError, match="under each station"):
        parse_system(mapping | {"concurrency": 2})
    with pytest.raises(InputError, match="no key threads in station 'a'; use concurrency"):
        parse_system(mapping | {"stations": {"a": station | {"threads": 2}}})


def test_a_joint_law_is_read_from_a_file_with_a_column_for_each_server(tmp_path):
    lines = [f"{job};q{job};{1 + job % 3},5;{2 - job % 2}" for job in range(10)]
    (tmp_path / "rows.csv").write_text("\n".join(["job;query;a;b", *lines, "10;q;;4"]))
    text = "rho: 0.5\narrival: {family: exponential}\nservice: {family: joint, file: rows.csv, unit: ms%s}"
    (tmp_path / "system.yaml").write_text(text % ", column: [a, b]")
    with pytest.warns(UserWarning, match="without a time in every column: row 12"):
        system = read_system(tmp_path / "system.yaml")
    assert (system.k, system.unit, system.service.rows[:2].tolist()) == (2, "ms", [[1.5, 2], [2.5, 1]])
    (tmp_path / "system.yaml").write_text(text % "")
    with pytest.raises(InputError, match=r"Column 'job' .* only rises"):
        read_system(tmp_path / "system.yaml")
