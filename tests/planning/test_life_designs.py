import itertools
import math
import tomllib
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from cab_shared.errors import InputError, NoAnswerError
from tests.jobs import fit, plan, warning_codes

TP64 = tomllib.loads((Path(__file__).parents[2] / "examples" / "tp64.toml").read_text())
LOAD = {"column": "load", "law": "loglinear", "reference": 0, "range": [0, 1]}


def life(law, prior, factor=(LOAD,), **settings):
    return {
        "model": "life",
        "law": law,
        "factor": factor,
        "prior": prior,
        "plan": {"method": "optimal", **settings},
    }


def estimates(estimate):
    return {name: entry["estimate"] for name, entry in estimate["parameters"].items()}


def own_estimate(virtual):
    bare = {key: TP64[key] for key in ("model", "law", "factor")} | {"intervals": []}
    return estimates(fit(bare, {name: [test[name] for test in virtual] for name in virtual[0]})["estimate"])


@pytest.mark.parametrize("options", [{"seed": 0}, {"seed": 1, "islands": 2}, {"search": "global"}])
def test_tp64s_prior_becomes_six_virtual_tests(options):
    spec = {**TP64, "intervals": []}
    virtual = plan(spec, **options)["virtual_tests"]
    assert len(virtual) == 6
    assert own_estimate(virtual) == pytest.approx(TP64["prior"], rel=1e-6)
    assert [test["time"] for test in virtual] == pytest.approx(
        [test["time"] for test in plan(spec)["virtual_tests"]], rel=1e-4
    )


def test_the_virtual_tests_follow_the_real_ones():
    done = {"time": [3, 500], "status": ["failed", "right"], "temperature": [100, 25], "vibration": [15, 2]}
    result = plan({**TP64, "intervals": []}, done)
    assert result["estimate"] is None
    assert own_estimate(result["virtual_tests"]) == pytest.approx(result["design"]["at"], rel=1e-6)
    assert result["design"]["at"] != pytest.approx(TP64["prior"], rel=0.01)


def test_uncensored_exponential_lives_by_hand():
    result = plan(life("exponential", {"rate": 0.01, "load.b": 2}, batch=8) | {"quantiles": [0.1]})
    assert Counter(test["load"] for test in result["next_tests"]) == {0: 4, 1: 4}
    # Four failures at each end: each log rate has a variance of 1/4.
    assert result["design"]["standard_errors"] == pytest.approx({"rate": 0.005, "load.b": math.sqrt(0.5)})
    assert result["design"]["se_log_quantile"] == pytest.approx(0.5)


def test_a_censored_exponential_plan_beats_every_pair_on_a_grid():
    result = plan(life("exponential", {"rate": 1e-4, "load.b": 6}, batch=2, duration=100))
    loads = np.linspace(0, 1, 1001)
    chances = -np.expm1(-0.01 * np.exp(6 * loads))
    determinants = np.outer(chances, chances) * np.subtract.outer(loads, loads) ** 2
    best = sorted(np.unravel_index(determinants.argmax(), determinants.shape))
    rows = result["design"]["conditions"]
    assert [row["load"] for row in rows] == pytest.approx(loads[best], abs=1e-3)
    assert [row["failure_probability"] for row in rows] == pytest.approx(chances[best], abs=2e-3)
    assert result["design"]["log_det"] == pytest.approx(math.log(determinants.max() / 1e-8), abs=1e-5)


def test_extrapolating_a_quantile_splits_the_units_as_hoel_and_levine_say():
    # Levels 1 and 3 for a use level of 0: the Lagrange weights are 3/2 and 1/2.
    far = {**LOAD, "range": [1, 3]}
    spec = life(
        "lognormal",
        {"mu": 8, "sigma": 0.5, "load.b": 1},
        [far],
        batch=200,
        criterion="quantile",
        quantile=0.5,
    )
    result = plan(spec)
    assert Counter(test["load"] for test in result["next_tests"]) == {1: 150, 3: 50}
    assert result["design"]["se_log_quantile"] == pytest.approx(2 * 0.5 / math.sqrt(200))


@pytest.mark.parametrize("criterion", ["D", "A"])
def test_the_unit_of_time_changes_no_plan(criterion):
    def planned(unit):
        settings = {"method": "optimal", "batch": 6, "duration": 500 * unit, "criterion": criterion}
        result = plan({**TP64, "prior": {**TP64["prior"], "eta": 1000 * unit}, "plan": settings})
        return np.array([list(test.values()) for test in result["next_tests"]])

    assert planned(3600) == pytest.approx(planned(1), rel=1e-5)


def test_categories_steps_and_a_constraint():
    factors = [
        {**LOAD, "step": 0.25},
        {"column": "lot", "law": "category", "levels": ["A", "B"], "reference": "A"},
    ]
    spec = life("exponential", {"rate": 0.01, "load.b": 2, "lot.b.B": 0.5}, factors, batch=8)
    result = plan(spec | {"constraint": [{"terms": {"load": 1}, "at_most": 0.8}]})
    units = Counter((test["load"], test["lot"]) for test in result["next_tests"])
    assert units == dict.fromkeys(itertools.product((0, 0.75), "AB"), 2)


@pytest.mark.parametrize(
    ("law", "prior"),
    [
        ("loglogistic", {"mu": 7, "sigma": 0.4}),
        ("weibull3", {"eta": 1000, "beta": 3, "gamma": 200}),
        ("bi-weibull", {"eta1": 3000, "beta1": 0.7, "eta2": 1000, "beta2": 4}),
    ],
)
def test_caboum_plans_for_every_regular_law(law, prior):
    prior = {**prior, "load.b": 2}
    result = plan(life(law, prior, method="caboum", duration=600) | {"intervals": []})
    assert sum(test.get("count", 1) for test in result["virtual_tests"]) == pytest.approx(len(prior) + 2)
    assert 0 <= result["next_tests"][0]["load"] <= 1
    assert estimates(result["with_prior"]) == pytest.approx(prior, rel=1e-4)


def test_an_absurdly_short_life_is_warned_of():
    harsh = {
        **TP64,
        "prior": {**TP64["prior"], "vibration.p": 8},
        "plan": {"method": "optimal", "batch": 4, "duration": 500},
    }
    assert "short_life" in warning_codes(plan(harsh))


@pytest.mark.parametrize(
    ("spec", "error", "words"),
    [
        (life("weibull", {"eta": 1e9, "beta": 3, "load.b": 1}, batch=9, duration=10), NoAnswerError, "fail"),
        (life("weibull", {"eta": 100, "beta": 3, "load.b": 1}, batch=1), NoAnswerError, "raise `batch`"),
        (
            life("weibull3", {"eta": 9, "beta": 1.5, "gamma": 2, "load.b": 1}, batch=9),
            NoAnswerError,
            "information",
        ),
        (life("weibull", {"eta": 100, "beta": 3}, batch=9), InputError, "load.b"),
    ],
)
def test_refusals(spec, error, words):
    with pytest.raises(error, match=words):
        plan(spec)
