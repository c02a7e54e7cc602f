"""Failures to come in the fleet in service."""

import numpy as np
import pytest
from scipy import stats

import cab
from tests.life.plain_formulas import Life
from tests.life.studies import HEAT, estimates, failures, heated_spec, simulated

FLEET = {
    "time": [120, 260, 310, 455, 520, 610, 700, 790, 200, 500, 800],
    "status": ["failed"] * 8 + ["right"] * 3,
    "count": [1] * 8 + [300, 200, 100],
}
AGES, UNITS = np.array([200, 500, 800]), np.array([300, 200, 100])


def forecast(asked, rows=FLEET, **keys):
    spec = {
        "model": "life",
        "intervals": ["recommended"],
        "predict": [{"quantity": "failures", **asked}],
        **keys,
    }
    return cab.fit(cab.Campaign.create(spec, rows)).to_dict()


def test_the_periods_follow_the_plain_formula_and_add_up_to_the_whole():
    result = forecast({"time": 100, "periods": 3})
    *periods, whole = result["estimate"]["predictions"]
    life = Life("weibull", estimates(result))
    by_then = [
        UNITS @ ((life.failed(AGES + t) - life.failed(AGES)) / (1 - life.failed(AGES)))
        for t in (0, 100, 200, 300)
    ]
    assert [each["estimate"] for each in periods] == pytest.approx(np.diff(by_then))
    assert [each["after"] for each in periods] == [0, 100, 200]
    assert (whole["time"], whole["estimate"]) == (300, pytest.approx(by_then[-1]))
    # Chance alone, or the uncertainty of the fit alone, would each give a shorter interval.
    low, high = whole["prediction"]
    assert high > max(stats.poisson.ppf(0.975, whole["estimate"]), whole["recommended"][1])
    assert any(
        line.startswith(f"Failures in the next 300: from {low} to {high},") for line in result["answer"]
    )


def test_an_exponential_fleet_has_nearly_the_negative_binomial_interval():
    """With r failures in the time T, the count in a further time t is negative binomial (Cox and Hinkley)."""
    table = FLEET | {"count": [5] * 8 + [30_000, 20_000, 10_000]}
    entry = forecast({"time": 400}, table, law="exponential", confidence=0.9)["estimate"]["predictions"][0]
    past = np.dot(table["time"], table["count"])
    share = past / (past + 400 * 60_000)
    assert entry["prediction"] == pytest.approx(
        [stats.nbinom.ppf(0.05, 40, share), stats.nbinom.ppf(0.95, 41, share)], abs=1
    )


def test_with_no_failure_yet_the_count_is_still_bounded():
    table = {"time": [1000], "status": ["right"], "count": [5000]}
    entry = forecast({"time": 3000}, table, fixed={"beta": 1}, sided="one")["estimate"]["predictions"][0]
    assert entry["estimate"] is None
    assert entry["prediction"] == [0, pytest.approx(stats.nbinom.ppf(0.95, 1, 1 / 4), abs=1)]


def test_a_requirement_is_judged_on_the_count_and_not_on_its_mean():
    entry = forecast({"time": 50}, sided="one")["estimate"]["predictions"][0]
    most = entry["prediction"][1]
    assert entry["recommended"][1] < most - 1
    limits = [{"quantity": "failures", "time": 50, "at_most": limit} for limit in (most, most - 1)]
    judged = forecast({"time": 50}, requirement=limits)["requirements"]
    assert [(each["verdict"], each["bound"]) for each in judged] == [("met", most), ("undecided", most)]


def test_each_unit_is_forecast_at_its_own_conditions_and_the_modes_share_the_failures():
    spec = heated_spec(
        modes=["a", "b"],
        plan={"duration": 1500},
        predict=[{"quantity": "failures", "time": 500, **m} for m in ({}, {"mode": "a"}, {"mode": "b"})],
    )
    campaign = simulated(spec, 300)
    result = cab.fit(campaign).to_dict()
    every, one, other = (each["estimate"] for each in result["estimate"]["predictions"])
    found, kelvins = (
        estimates(result),
        campaign.rows["temperature"][campaign.rows["status"] == "right"] + 273.15,
    )
    hazards = 0
    for mode in "ab":
        speed = np.exp(
            found[f"{mode}.temperature.Ea"]
            / 8.617333262e-5
            * (1 / (HEAT["reference"] + 273.15) - 1 / kelvins)
        )
        hazards += np.diff(
            (np.outer([1500, 2000], speed) / found[f"{mode}.eta"]) ** found[f"{mode}.beta"], axis=0
        )
    assert every == pytest.approx(-np.expm1(-hazards).sum())
    assert one + other == pytest.approx(every)


def test_a_defective_fleet_runs_out_of_failures():
    table = {
        "time": [2, 5, 9, 14, 22, 30, 41, 60, 1000, 0],
        "status": ["failed"] * 8 + ["right"] * 2,
        "count": [1] * 8 + [392, 1000],
    }
    entry = forecast({"time": 5000}, table, defective=True)["estimate"]["predictions"][0]
    assert entry["estimate"] == pytest.approx(1000 * 8 / 400)


def test_a_large_fleet_is_merged_at_no_cost_in_accuracy():
    rng = np.random.default_rng(0)
    lives, ages = 3000 * rng.weibull(2, 8000), rng.uniform(0, 1500, 8000)
    result = forecast(
        {"time": 200}, {"time": np.minimum(lives, ages), "status": np.where(lives < ages, "failed", "right")}
    )
    life, ages = Life("weibull", estimates(result)), ages[lives > ages]
    exact = ((life.failed(ages + 200) - life.failed(ages)) / (1 - life.failed(ages))).sum()
    assert result["estimate"]["predictions"][0]["estimate"] == pytest.approx(exact, rel=1e-5)


def test_with_no_survivor_nothing_is_to_come():
    entry = forecast({"time": 10}, failures(3, 5, 9))["estimate"]["predictions"][0]
    assert (entry["estimate"], entry["prediction"]) == (0, [0, 0])


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({}, "takes time"),
        ({"time": 1, "periods": 2.5}, "whole number"),
        ({"time": 1, "load": 3}, "remove 'load'"),
    ],
)
def test_a_forecast_that_is_badly_asked_is_refused(asked, words):
    with pytest.raises(cab.InputError, match=words):
        forecast(asked)


def test_a_fleet_that_is_long_past_its_early_failures_keeps_its_digits():
    table = {
        "time": [2, 5, 9, 14, 22, 30, 41, 60, 1000],
        "status": ["failed"] * 8 + ["right"],
        "count": [1] * 8 + [392],
    }
    result = forecast({"time": 500}, table, defective=True)
    (entry,), (eta, beta, fraction) = result["estimate"]["predictions"], estimates(result).values()
    waiting = 392 * fraction / (1 - fraction) * np.exp(-((1000 / eta) ** beta))
    assert entry["estimate"] == pytest.approx(waiting, rel=1e-3, abs=0)
    assert waiting < 1e-20
    assert entry["prediction"] == [0, 0]


def test_a_fitted_object_predicts_the_count():
    result = cab.fit(cab.Campaign.create({"model": "life", "intervals": ["wald"]}, FLEET))
    predicted, entry = (
        result.predict(quantity="failures", time=50),
        forecast({"time": 50})["estimate"]["predictions"][0],
    )
    assert (predicted.interval_kind, [*predicted.interval]) == ("prediction", entry["prediction"])


def test_a_unit_that_was_withdrawn_on_a_date_is_in_the_fit_and_not_in_the_fleet():
    table = {
        "Shipped": ["2025-01-01"] * 5,
        "Returned": ["2025-02-10", "2025-06-05", "2025-09-17", "2025-11-20", None],
        "status": ["failed", "failed", "failed", "withdrawn", None],
        "count": [1, 1, 1, 500, 100],
    }
    keys = {
        "law": "exponential",
        "table": {"in_service": "Shipped", "ended": "Returned", "as_of": "2025-12-31"},
    }
    result = forecast({"time": 100}, table, **keys)
    rate = 3 / (40 + 155 + 259 + 500 * 323 + 100 * 364)
    assert result["estimate"]["predictions"][0]["estimate"] == pytest.approx(100 * -np.expm1(-100 * rate))
    later = cab.fit(cab.Campaign.create({"model": "life", **keys}, table)).predict(
        quantity="failures", time=100
    )
    assert later.estimate == pytest.approx(100 * -np.expm1(-100 * rate))
