"""One life reference case, checked in any unit of time."""

import copy
import math

import numpy as np
import pytest
from pyarrow import csv

from cab_shared.errors import CaboumError
from tests.jobs import fit, warning_codes
from tests.reference import assert_agrees

UNITS = (1, 1e-3, 1e3)
# What a refusal must say; or the parameter that may be flagged on its bound instead.
CAUSES = {
    "only_failure_is_last": "beta has no finite estimate.*row 5",
    "negative_time": "row 3.*negative",
    "failure_at_zero": "row 1.*time zero",
}
ON_BOUND = {"weibull3_few_points": "gamma", "biweibull_ties_at_end": "beta2"}


def check(case, seed, unit):
    data, expected, name = csv.read_csv(case["data"]).to_pydict(), case["expected"], case["name"]
    for column in data.keys() & {"time", "time_upper", "entry"}:
        data[column] = [None if value is None else value * unit for value in data[column]]
    spec = {**case["spec"], "intervals": ["wald"]}
    if name in CAUSES:
        with pytest.raises(CaboumError, match=CAUSES[name]):
            fit(spec, data, seed=seed)
        return
    result = fit(spec, data, seed=seed)
    estimate = result["estimate"]
    exact = np.sum(np.equal(data["status"], "failed") * np.array(data.get("count", 1)))
    estimate["log_likelihood"] += exact * math.log(unit)
    if name in ON_BOUND:
        assert estimate["parameters"][ON_BOUND[name]]["on_bound"]
        assert "no_interior_maximum" in warning_codes(result)
    elif "log_likelihood_at_least" in expected:
        assert estimate["log_likelihood"] >= expected["log_likelihood_at_least"], estimate["log_likelihood"]
    else:
        several = "likelihood" in case
        assert_agrees(estimate, _in_unit(expected, unit), log_likelihood=1e-3 if several else 1e-6)
    assert ("defective_subpopulation" in warning_codes(result)) == (name == "early_failures_huge_scale")


def _in_unit(expected, unit):
    expected = copy.deepcopy(expected)
    for name, entry in [*expected["parameters"].items(), *(("t", q) for q in expected.get("quantiles", ()))]:
        power = -1 if name == "rate" else name.rstrip("012") in ("eta", "gamma", "t")
        for key in entry.keys() - {"p"}:
            entry[key] = entry[key] and np.multiply(entry[key], unit**power).tolist()
        if name == "mu":
            entry["estimate"] += math.log(unit)
    return expected
