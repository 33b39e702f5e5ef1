"""What must hold of ``patience``, a key that ``test_keys`` adds to the table and tells nothing else about."""

import dataclasses

import pandas as pd
import pytest

from forkcal.models import ForkJoin, InputError, NotCoveredError, load, parse_system, read_system
from forkcal.models.predictors import REGISTRY
from forkcal.models.predictors.surrogates.sweep import SweepSurrogate
from forkcal.models.systems import parameters
from forkcal.models.systems.equivalence import are_alike
from forkcal.models.systems.transforms import in_other_time
from forkcal.pipeline import simulate
from forkcal.pipeline.cli import forkcal

LAWS = {"arrival": {"family": "exponential", "mean": "2ms"}, "service": {"family": "exponential", "mean": "1ms"}}
plain, system = parse_system({"k": 2, **LAWS}), parse_system({"k": 2, **LAWS, "patience": "0.5s"})

# Parsing, mappings, rescaling and sweeps.
assert system.patience == 500 and parse_system(system.to_mapping()) == system
assert system.at_load(0.1).patience == 500 and in_other_time(system, 2).patience == 1000
longer = parameters.varied(system, {parameters.axis_named("patience", system): 800})
assert parameters.value_of(longer, "patience") == 800
with pytest.raises(InputError, match="patience must be a number"):
    ForkJoin.from_moments(2, 0.5, patience=-1)

# Comparing.
assert are_alike(system, dataclasses.replace(system, patience=500.001))
for other in plain, longer:
    assert system != other and not are_alike(system, other)

# Every predictor declines it, and so does the engine.
shipped = load()
predictors = [*shipped.by_name.values(), SweepSurrogate(system.to_mapping(), {"rho": (0.1, 0.9)}, [])]
assert {predictor.name for predictor in predictors} == {*REGISTRY, "closed_form"}
for predictor in predictors:
    with pytest.raises(NotCoveredError, match="does not model patience"):
        predictor.predict(system)
with pytest.raises(InputError, match="engine does not model patience"):
    simulate(system)

# Tables and flags.
rows = pd.DataFrame({"k": 2, "rho": 0.5, "scv": 1, "patience": [None, 3]})
assert shipped.predict_table(rows, errors="report")["mean"].isna().tolist() == [False, True]
with pytest.raises(InputError, match="engine does not model patience"):
    forkcal.main(["predict", "--k", "2", "--rho", "0.5", "--scv", "1", "--patience", "3"], standalone_mode=False)

# The same for an option of a call.
shop = read_system("example:storefront").with_settings({"calls.db.jitter": "2ms"})
assert parse_system(shop.to_mapping()) == shop and parameters.value_of(in_other_time(shop, 2), "calls.db.jitter") == 4
with pytest.raises(NotCoveredError, match="does not model jitter"):
    SweepSurrogate(shop.to_mapping(), {"rho": (0.1, 0.9)}, []).predict(shop)
with pytest.raises(InputError, match="engine does not model jitter"):
    simulate(shop)
print("checked")
