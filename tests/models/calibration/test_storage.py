import json
import shutil

import pytest
from truth import DATA

from forkcal.models import ForkJoin, InputError, NotCoveredError, load, parse_system
from forkcal.models.calibration import storage
from forkcal.models.calibration.calibration import shipped_folder
from forkcal.models.systems.outcomes import OUTCOMES


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(DATA / "format_1", tmp_path / "run")


@pytest.mark.parametrize("name", sorted(each.parent.name for each in DATA.glob("*/answers.json")))
def test_each_format_still_gives_the_answers_it_gave(name):
    folder, version = DATA / name, int(name.rpartition("_")[2])
    assert json.loads((folder / "predictors.json").read_text())["format_version"] == version
    calibration, answers = load(folder), json.loads((folder / "answers.json").read_text())
    assert {answer["predictor"] for answer in answers} == {
        name for name, each in calibration.by_name.items() if each.origin == "calibrated"
    }
    for answer in answers:
        found = calibration.predict(
            parse_system(answer["system"]), list(map(float, answer["quantiles"])), answer["predictor"]
        )
        assert [found.mean, *found.quantiles.values()] == pytest.approx(
            [answer["mean"], *answer["quantiles"].values()], rel=1e-3
        )
        if answer.get("interval"):
            assert found.interval == pytest.approx(answer["interval"], rel=1e-3)
        for name in answer.keys() & set(OUTCOMES):
            value, interval = found.outcome(name)
            assert [value, *interval] == pytest.approx(answer[name], rel=1e-3, abs=1e-9)


def test_a_stored_coefficient_named_lower_stays_one():
    found = load(DATA / "network_format_3").coefficients().query("predictor == 'own'").iloc[0]
    assert (found["name"], found["formula"]) == ("lower_", "lower_*r1")
    assert found["low"] < found["value"] < found["high"]


def test_format_3_surrogates_keep_their_edges_and_families():
    found = load(DATA / "surrogates_format_3").by_name
    assert (found["surrogate"].edge, len(found["surrogate"].quantile_edges)) == (0.02, 7)
    assert list(found["surface"].families) == ["two_moment", "lognormal"]


def test_format_1_surrogates_keep_their_levels_and_give_shares(folder):
    calibration, system = load(folder), ForkJoin.from_moments(8, 0.5, 2)
    found = calibration.predict(system, [0.99], "surrogate")
    assert calibration.predict(system, [], "surrogate", over=[found.quantiles[0.99]]).share_over == {
        found.quantiles[0.99]: pytest.approx(0.01, rel=1e-4)
    }
    with pytest.raises(NotCoveredError, match="quantile levels"):
        calibration.predict(system, [0.9999], "surrogate")


def test_saving_and_loading_changes_nothing(shipped, tmp_path):
    for name, content in storage.encode(list(shipped.by_name.values()), shipped.provenance).items():
        (tmp_path / name).write_bytes(content)
    system = ForkJoin.from_moments(8, 0.5, 0.5)
    assert load(tmp_path).compare(system, [0.9]).equals(shipped.compare(system, [0.9]))
    assert {"config", "seed", "versions"} <= set(load(tmp_path / "predictors.json").provenance)


@pytest.mark.parametrize(
    ("name", "spoil", "words"),
    [
        ("predictors.json", lambda data: data[: len(data) // 2], "truncated"),
        (
            "predictors.json",
            lambda data: data.replace(b'"format_version": 1', b'"format_version": 99'),
            "upgrade forkcal",
        ),
        ("predictors.json", lambda data: b"[]", "format_version"),
        ("predictors.json", lambda data: data.replace(b'"curves"', b'"curvs"'), "damaged"),
        ("predictors.json", None, "no calibration"),
        ("predictors.npz", lambda data: data[:-9], "truncated"),
        ("predictors.npz", None, "missing"),
    ],
)
def test_a_bad_file_is_explained(folder, name, spoil, words):
    if spoil:
        (folder / name).write_bytes(spoil((folder / name).read_bytes()))
    else:
        (folder / name).unlink()
    with pytest.raises(InputError, match=words):
        load(folder)


def test_a_file_name_that_is_not_unicode_survives_saving(shipped, tmp_path):
    path, provenance = tmp_path / storage.PREDICTORS_FILE, {**shipped.provenance, "results": "caf\udce9.csv"}
    path.write_bytes(storage.encode([], provenance)[path.name])
    assert storage.read(path)[1] == provenance


def test_the_shipped_calibration_is_small():
    files = [file for file in shipped_folder().iterdir() if file.suffix in (".json", ".npz", ".parquet", ".yaml")]
    assert len(files) == 6
    assert sum(file.stat().st_size for file in files) < 10e6
