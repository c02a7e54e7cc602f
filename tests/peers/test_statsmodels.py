"""Tables that Caboum simulates, fitted here and by statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import cab

LINKS = sm.families.links


def simulated_and_fitted(spec, truth, size, seed):
    campaign = cab.simulate(spec | {"evaluate": {"truth": truth}}, size, seed)
    return campaign.table.to_pandas(), cab.fit(campaign, engine="inline")


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("law", "link", "transform"),
    [
        ("normal", LINKS.Probit, np.asarray),
        ("logistic", LINKS.Logit, np.asarray),
        ("lognormal", LINKS.Probit, np.log),
        ("loglogistic", LINKS.Logit, np.log),
    ],
)
def test_one_shot_is_a_binomial_regression(law, link, transform, seed):
    spec = {"model": "one-shot", "law": law, "factor": [{"column": "level", "range": [2, 9]}]}
    truth = {"mu": float(transform(5.0)), "sigma": 0.3 if transform is np.log else 1.2}
    table, ours = simulated_and_fitted(spec, truth, 80, seed)
    x, family = transform(table["level"].to_numpy()), sm.families.Binomial(link())
    theirs = sm.GLM(table["response"].to_numpy(), sm.add_constant(x), family).fit(tol=1e-13)
    a, b = theirs.params
    assert ours.params == pytest.approx({"mu": -a / b, "sigma": 1 / b}, rel=1e-6)
    assert ours.answer.estimate.log_likelihood == pytest.approx(theirs.llf, abs=1e-8)
    jacobian = np.array([[-1 / b, a / b**2], [0, -1 / b**2]])
    assert ours.vcov == pytest.approx(jacobian @ theirs.cov_params() @ jacobian.T, rel=1e-5)
    for mu in ours.conf_int("profile")["mu"]:
        held = sm.GLM(table["response"].to_numpy(), x - mu, family).fit(tol=1e-13)
        assert held.deviance - theirs.deviance == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


@pytest.mark.parametrize("seed", range(2))
def test_a_response_surface_is_ordinary_least_squares(seed):
    factors = [{"column": "x", "range": [0, 4]}, {"column": "z", "range": [100, 300]}]
    spec = {"model": "curve", "formula": "a + b*x + c*z + d*x*z", "factor": factors}
    table, ours = simulated_and_fitted(spec, {"a": 3, "b": -1, "c": 0.02, "d": 0.004, "noise": 0.5}, 15, seed)
    theirs = smf.ols("response ~ x * z", table).fit()
    assert list(ours.params.values()) == pytest.approx([*theirs.params, theirs.scale**0.5])
    assert ours.vcov[:4, :4] == pytest.approx(theirs.cov_params().to_numpy())
    assert np.array(list(ours.conf_int().values())[:4]) == pytest.approx(
        theirs.conf_int().to_numpy(), rel=1e-5
    )
    assert ours.answer.estimate.log_likelihood == pytest.approx(theirs.llf)
    expected = theirs.get_prediction(pd.DataFrame({"x": [1], "z": [150]})).conf_int()[0]
    assert ours.predict(x=1, z=150).interval == pytest.approx(expected, rel=1e-5)


def test_exponential_lives_are_a_poisson_regression():
    load = {"column": "load", "law": "loglinear", "range": [0, 2]}
    spec = {"model": "life", "law": "exponential", "factor": [load], "plan": {"duration": 800}}
    table, ours = simulated_and_fitted(spec, {"rate": 1e-3, "load.b": 0.7}, 120, 0)
    failed, x = (table["status"] == "failed") * 1.0, sm.add_constant(table["load"])
    theirs = sm.GLM(failed, x, sm.families.Poisson(), exposure=table["time"]).fit(tol=1e-13)
    assert list(ours.params.values()) == pytest.approx(
        [np.exp(theirs.params["const"]), theirs.params["load"]]
    )
    assert ours.conf_int("wald")["load.b"] == pytest.approx(
        theirs.conf_int().loc["load"].to_numpy(), rel=1e-5
    )
