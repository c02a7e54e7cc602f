import numpy as np
import pytest
from scipy import stats

import cab
from cab import local
from tests.jobs import warning_codes


def drawn(spec, tests):
    return local.simulate(cab.Campaign.create(spec), tests, seed=0).rows


def test_simulate_draws_from_the_truths_own_law():
    truth = {"law": "lognormal", "truth": {"mu": 5, "sigma": 0.5}}
    times = drawn({"model": "life", "law": "weibull", "evaluate": truth}, 2000)["time"]
    assert stats.kstest(np.log(times), "norm", (5, 0.5)).pvalue > 0.01


def test_simulate_draws_from_the_truths_own_formula():
    truth = {"formula": "c*x**2", "truth": {"c": 3, "noise": 1e-9}}
    factor = [{"column": "x", "range": [0, 1]}]
    rows = drawn({"model": "curve", "formula": "a + b*x", "factor": factor, "evaluate": truth}, 20)
    assert rows["response"] == pytest.approx(3 * rows["x"] ** 2, abs=1e-7)


def test_a_coverage_over_few_of_the_campaigns_is_warned_of():
    settings = {"methods": ["bruceton"], "tests": [20], "campaigns": 200, "truth": {"mu": 5, "sigma": 1}}
    spec = {"model": "one-shot", "prior": {"mu": 5, "sigma": 3}, "intervals": ["wald"], "evaluate": settings}
    result = cab.evaluate(cab.Campaign.create(spec), engine="inline").to_dict()
    assert result["evaluation"][0]["no_interval"] > 100
    assert "no_interval" in warning_codes(result)
