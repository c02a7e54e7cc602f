"""A law that the product has never heard of, added as docs/life.md says, is fitted and planned for."""

import numpy as np
import pytest
from scipy import stats

import cab_shared.spec.life
from cab_worker.families.life.laws import catalogue
from cab_worker.families.life.laws.law import LIFE, SHAPE, Hazards, Law
from tests.jobs import fit, plan
from tests.life.studies import assert_recovers, estimates, heated_spec, simulated


class Gompertz(Law):
    """H = c (exp(t/eta) - 1)."""

    roles = (LIFE, SHAPE)

    def hazards(self, log_age, parameters, bandwidth=0):
        log_ratio = log_age - parameters[0]
        ratio = log_ratio.exp()
        return Hazards(
            (parameters[1] + ratio + ratio.log1mexp()).exp(), lambda: parameters[1] + log_ratio + ratio
        )


@pytest.fixture(autouse=True)
def _gompertz(monkeypatch):
    monkeypatch.setitem(catalogue.LAWS, "gompertz", Gompertz())
    monkeypatch.setitem(cab_shared.spec.life.LAWS, "gompertz", ("eta", "c"))


def test_it_is_fitted_as_scipy_fits_it():
    lives = stats.gompertz.rvs(0.2, scale=500, size=200, random_state=0)
    data = {"time": np.minimum(lives, 1200), "status": np.where(lives < 1200, "failed", "right")}
    estimate = fit({"model": "life", "law": "gompertz", "quantiles": [0.1]}, data)["estimate"]
    censored = stats.CensoredData.right_censored(data["time"], lives >= 1200)
    c, _, eta = stats.gompertz.fit(censored, 0.2, floc=0, scale=500)
    assert [entry["estimate"] for entry in estimate["parameters"].values()] == pytest.approx(
        [eta, c], rel=1e-3
    )
    (b10,) = estimate["quantiles"]
    assert b10["estimate"] == pytest.approx(stats.gompertz.ppf(0.1, c, scale=eta), rel=1e-3)
    assert b10["profile"][0] < stats.gompertz.ppf(0.1, 0.2, scale=500) < b10["profile"][1]


def test_its_tests_are_planned():
    load = {"column": "load", "law": "loglinear", "range": [0, 1]}
    prior, settings = {"eta": 500, "c": 0.2, "load.b": 1}, {"method": "optimal", "batch": 4, "duration": 2000}
    result = plan({"model": "life", "law": "gompertz", "factor": [load], "prior": prior, "plan": settings})
    gentle, harsh = result["design"]["conditions"]
    assert (gentle["load"], harsh["load"]) == (0, 1)
    assert gentle["failure_probability"] == pytest.approx(stats.gompertz.cdf(2000, 0.2, scale=500))


def test_it_is_simulated_under_stress_and_has_virtual_tests():
    truth = {"eta": 800, "c": 0.1, "temperature.Ea": 0.4}
    spec = heated_spec(plan={"duration": 4000}) | {"law": "gompertz", "evaluate": {"truth": truth}}
    assert_recovers(fit(spec, simulated(spec, 600).table), truth)
    with_prior = plan(spec | {"prior": truth})["with_prior"]
    assert estimates({"estimate": with_prior}) == pytest.approx(truth, rel=1e-4)
