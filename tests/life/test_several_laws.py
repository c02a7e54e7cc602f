"""A prior, and a plan, when the spec lists several laws."""

import numpy as np
import pytest
from scipy import stats

from cab_shared.errors import InputError
from tests.jobs import fit, plan, warning_codes
from tests.life.studies import estimates, failures

SCORES = np.tile(stats.norm.ppf((np.arange(30) + 0.5) / 30), 2)
LOADS = np.repeat([1.0, 2.0], 30)
DATA = failures(*np.exp(5 + SCORES) / LOADS) | {"load": LOADS}
LOAD = {"column": "load", "law": "power", "reference": 1, "range": [1, 3]}
SPEC = {"model": "life", "law": ["weibull", "lognormal"], "factor": [LOAD], "intervals": ["wald"]}
SPEC["plan"] = {"duration": 100}
WEIBULL = {"eta": 200, "beta": 1, "load.p": 1}
LOGNORMAL = {"mu": 5, "sigma": 1, "load.p": 1}


@pytest.mark.parametrize(
    "keys",
    [{"prior": WEIBULL}, {"law": "lognormal", "prior": {"mu": 5}}, {"prior": LOGNORMAL | {"sigma": -1}}],
)
def test_an_unusable_prior_costs_only_the_estimate_with_it(keys):
    result = fit(SPEC | keys, DATA)
    assert estimates(result) == pytest.approx({"mu": 5, "sigma": SCORES.std(), "load.p": 1})
    assert result["with_prior"] is None
    assert "prior_unused" in warning_codes(result)


def test_a_prior_may_serve_every_law():
    result = fit(SPEC | {"prior": WEIBULL | LOGNORMAL}, DATA)
    assert list(result["with_prior"]["parameters"]) == list(LOGNORMAL)
    assert "prior_unused" not in warning_codes(result)


def test_with_no_estimate_an_unusable_prior_is_an_error():
    with pytest.raises(InputError, match="no value for beta"):
        fit(SPEC | {"prior": {"eta": 200}})


@pytest.mark.parametrize(("prior", "used"), [(None, None), (WEIBULL, None), (LOGNORMAL, LOGNORMAL)])
def test_a_plan_is_that_of_the_best_law(prior, used):
    result, alone = (
        plan(SPEC | {"prior": prior}, DATA),
        plan(SPEC | {"law": "lognormal", "prior": used}, DATA),
    )
    for key in ("law", "method", "next_tests", "design"):
        assert result[key] == alone[key]
    assert ("prior_unused" in warning_codes(result)) == (prior != used)


@pytest.mark.parametrize("job", [fit, plan])
def test_before_any_estimate_the_law_is_the_priors(job):
    result = job(SPEC | {"prior": LOGNORMAL})
    assert result["law"] == "lognormal"
    assert result["with_prior"]["parameters"]["mu"]["estimate"] == pytest.approx(5, rel=1e-4)


def test_a_best_law_with_no_information_gives_way_to_the_next():
    lives = 100 + 50 * stats.weibull_min.ppf(stats.norm.cdf(SCORES), 1.5)
    spec, data = SPEC | {"plan": {"duration": 200}}, DATA | {"time": lives / LOADS}
    result = plan(spec | {"law": ["weibull", "weibull3"]}, data)
    assert result["law"] == "weibull3"
    assert result["next_tests"] == plan(spec | {"law": "weibull"}, data)["next_tests"]
    assert "planned_under_other_law" in warning_codes(result)
