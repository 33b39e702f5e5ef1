import gzip
import json
import math
import pickle

import numpy as np
import pytest
from truth import LAWS, cases

from forkcal.models import (
    BrownianModel,
    Exponential,
    ForkJoin,
    Gamma,
    InputError,
    LocalTraffic,
    Network,
    Station,
    parse_system,
    read_system,
)

EXPONENTIAL = {"family": "exponential", "mean": 1}
PLAIN = "k: 4\narrival: {family: exponential, mean: 0.002}\nservice: {family: gamma, mean: 0.001, scv: 2}\n"


def network(**after):
    stations = {name: {"service": EXPONENTIAL, "after": earlier} for name, earlier in after.items()}
    return {"arrival": {"family": "exponential", "mean": 2}, "stations": stations}


def test_beta_and_arrival_scv_say_the_same():
    system = ForkJoin.from_moments(k=16, rho=0.8, scv=2, beta=1 / 3)
    assert system == ForkJoin.from_moments(16, 0.8, 2, arrival_scv=1) == ForkJoin.from_moments(16, 0.8, 2)
    assert (system.rho, system.beta) == pytest.approx((0.8, 1 / 3))
    assert ForkJoin.from_moments(2, 0.5, 0, beta=0.3).arrival_scv == 1
    assert ForkJoin.from_moments(2, 0.5, 0, beta=1, arrival_scv=3).arrival_scv == 3


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"rho": 1}, "rho"),
        ({"rho": math.nan}, "rho"),
        ({"k": 0}, "k"),
        ({"k": 2.5}, "k"),
        ({"k": 10**9}, "k"),
        ({"scv": -1}, "scv"),
        ({"beta": 1.2}, "beta"),
        ({"beta": 1}, "scv = 0"),
        ({"beta": 0.2, "arrival_scv": 3}, "not both"),
    ],
)
def test_bad_moments_are_named(change, field):
    with pytest.raises(InputError, match=field):
        ForkJoin.from_moments(**{"k": 2, "rho": 0.5, "scv": 1} | change)


def test_load_counts_local_traffic():
    system = ForkJoin(2, Exponential(4), Exponential(1), LocalTraffic([0.1, 0.2], Exponential(2)))
    assert system.rho == pytest.approx(0.65)
    assert system.at_load(0.9).arrival.mean == pytest.approx(2)
    with pytest.raises(InputError, match="rho"):
        ForkJoin(2, Exponential(2), Exponential(1), LocalTraffic(0.5))
    with pytest.raises(InputError, match=r"local\.rate"):
        ForkJoin(3, Exponential(4), Exponential(1), LocalTraffic([0.1, 0.2]))


def test_systems_survive_their_mapping_and_pickling():
    systems = [parse_system(case["system"]) for name in ("local_traffic", "network") for case in cases(name)]
    for system in [
        *systems,
        read_system("example:build_pipeline"),
        *(ForkJoin(3, Exponential(2), law) for law in LAWS),
    ]:
        assert parse_system(json.loads(json.dumps(system.to_mapping()))) == system == pickle.loads(pickle.dumps(system))


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        gzip.compress(PLAIN.encode(), mtime=0),
        PLAIN.replace("\n", "\r\n").encode(),
        PLAIN.replace("0.001", "1e-3").encode(),
        PLAIN.replace("k:", "K:").replace("exponential", "Exponential").replace("scv", "SCV").encode(),
        ("# durée\n" + PLAIN).encode("cp1252"),
        PLAIN.replace("mean: 0.002", "rate: 500").encode(),
        PLAIN.replace(", mean: 0.002}", "}\nrho: 0.5").encode(),
    ],
)
def test_a_system_file_reads_the_same_however_it_is_saved(tmp_path, content):
    (tmp_path / "system.txt").write_bytes(content)
    assert read_system(tmp_path / "system.txt") == ForkJoin(4, Exponential(0.002), Gamma(0.001, 2))


def test_times_come_back_in_the_service_times_unit():
    system = parse_system(
        {
            "k": 2,
            "arrival": {"family": "exponential", "rate": "100/s"},
            "service": {"family": "uniform", "low": "2ms", "high": "0.008 s"},
        }
    )
    assert (system.unit, system.service.mean, system.arrival.mean) == ("ms", pytest.approx(5), pytest.approx(10))
    with pytest.raises(InputError, match=r"arrival\.mean has a unit but service\.mean has none"):
        parse_system({"k": 2, "arrival": {"family": "exponential", "mean": "5ms"}, "service": EXPONENTIAL})


def test_a_data_file_is_found_beside_the_system_file(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "times.csv").write_text("id,took\n1,2\n2,timeout\n3,6\n")
    (tmp_path / "in" / "s.yaml").write_text(
        "k: 2\narrival: {family: exponential, rate: 100/s}\nservice: {file: times.csv, column: took, unit: ms}"
    )
    with pytest.warns(UserWarning, match="Skipped 1 row"):
        assert read_system(tmp_path / "in" / "s.yaml").rho == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PLAIN.replace("service", "servce"), "did you mean 'service'"),
        (PLAIN.replace("gamma", "gama"), "did you mean 'gamma'"),
        (PLAIN.replace(", scv: 2", ""), "lacks the key 'scv'"),
        (PLAIN.replace("scv: 2", "scv: .nan"), "service, scv"),
        (PLAIN[:-8], "not valid YAML"),
        ("", "empty"),
        ("[1, 2]", "must be a mapping"),
        ("stations:\n  a: {}\n  a: {}\n", 'duplicate key or station, "a"'),
        ('{"stations": {"a": 1, "a": 2}}', "duplicate key or station, 'a'"),
        (
            "a: &a0 [x, x, x, x, x, x, x, x]\n" + "".join(f"b{n}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12)),
            "limit",
        ),
        ("a: &a [*a]", "limit"),
        ("[" * 5000, "limit"),
    ],
    ids=lambda value: value[:12],
)
def test_bad_system_files_are_explained(tmp_path, text, words):
    (tmp_path / "s.yaml").write_text(text)
    with pytest.raises(InputError, match=words):
        read_system(tmp_path / "s.yaml")


def test_station_names_stay_text(tmp_path):
    law = "service: {family: exponential, mean: 1}"
    (tmp_path / "s.yaml").write_text(
        f"arrival: {{family: exponential, mean: 2}}\nstations:\n  on: {{after: [no, 1], {law}}}\n  no: "
        f"{{{law}}}\n  1: {{{law}}}"
    )
    assert list(read_system(tmp_path / "s.yaml").stations) == ["1", "no", "on"]


def test_bad_graphs_name_their_stations():
    with pytest.raises(InputError, match=r"cycle.*(b -> c -> b|c -> b -> c)"):
        parse_system(network(a=[], b=["a", "c"], c=["b"]))
    with pytest.raises(InputError, match=r"'b'.*'z'"):
        parse_system(network(a=[], b=["z"]))
    with pytest.raises(InputError, match="'s2' is overloaded"):
        Network.tandem(Exponential(2), [Exponential(1), Exponential(2)])
    with pytest.raises(InputError, match="2,000"):
        Network.parallel(Exponential(2), [Exponential(1)] * 2001)


def test_builders_and_redundant_edges():
    built = Network.series_parallel(Exponential(2), [[Exponential(1)], [Exponential(1)] * 2, [Exponential(1)]])
    written = parse_system(network(s4=["s1", "s2", "s3"], s3="s1", s2=["s1"], s1=None))
    assert built.predecessors == written.predecessors == ((), (0,), (0,), (1, 2))


def test_brownian_model_is_nguyens_example():
    stations = {"1": Station(Gamma(1, 2)), "2": Station(Gamma(0.5, 3)), "3": Station(Exponential(0.25), ["1", "2"])}
    model = BrownianModel.of(Network(Gamma(2, 0.5), stations))
    assert model.cone.tolist() == [[1, 0, 0], [0, 1, 0], [-1, 0, 1], [0, -1, 1]]
    means = np.array([1, 0.5, 0.25])
    gamma = 0.5 * (0.5 * np.outer(means, means) + np.diag(means**2 * [2, 3, 1]))
    assert model.drift == pytest.approx(model.reflection @ (means / 2 - 1))
    assert model.covariance == pytest.approx(model.reflection @ gamma @ model.reflection)
