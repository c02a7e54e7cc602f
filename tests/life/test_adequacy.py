import math

import numpy as np
import pytest
from scipy import stats

import cab
from cab_worker.families.life.checks.assessment import cramer_von_mises
from cab_worker.stats.nonparametric import kaplan_meier, turnbull
from cab_worker.stats.observations import as_sets
from tests.jobs import fit, warning_codes
from tests.life.studies import HEAT, failures, heated_spec, life_spec, model_of, simulated

INF = np.inf


def test_laws_are_ranked_and_the_best_is_reported():
    table = simulated(life_spec("lognormal", {"sigma": 1.2}), 600).table
    laws = ["exponential", "weibull", "lognormal"]
    result = fit(life_spec() | {"law": laws, "bounds": {"beta": [0.1, 50]}}, table)
    alone = fit(life_spec("lognormal"), table)["estimate"]
    assert (result["law"], result["estimate"]) == ("lognormal", alone)
    best, deviance = result["ranking"][0], -2 * alone["log_likelihood"]
    assert (best["aicc"], best["bic"]) == pytest.approx(
        (deviance + 4 + 12 / 597, deviance + 2 * math.log(600))
    )
    assert [row["aicc"] for row in result["ranking"]] == sorted(row["aicc"] for row in result["ranking"])


def test_a_law_with_no_estimate_is_listed_last():
    result = fit(
        life_spec() | {"law": ["weibull", "exponential"]}, {"time": [5, 9], "status": ["right", "failed"]}
    )
    assert [(row["law"], row["remark"]) for row in result["ranking"]] == [
        ("exponential", None),
        ("weibull", "no estimate"),
    ]


@pytest.mark.parametrize("estimator", [kaplan_meier, turnbull])
def test_product_limit_by_hand_with_a_late_entry(estimator):
    lower, upper = np.array([1.0, 2, 3, 4, 5]), np.array([1.0, INF, 3, 4, INF])
    values, reached = estimator(lower, upper, np.array([0, 0, 0, 2.5, 0]), np.array([1.0, 1, 2, 1, 1]))
    steps = reached[np.searchsorted(values, [1, 3, 4])]
    assert steps == pytest.approx([1 - 4 / 5, 1 - 4 / 5 * 2 / 4, 1 - 4 / 5 * 2 / 4 * 1 / 2], abs=1e-5)


def test_turnbull_pools_inspections_that_go_the_wrong_way():
    # Of ten units inspected at each of the ages 1, 2 and 3: 4, 2 and 8 had failed.
    lower, upper = np.array([0.0, 1, 0, 2, 0, 3]), np.array([1, INF, 2, INF, 3, INF])
    values, reached = turnbull(lower, upper, np.zeros(6), np.array([4.0, 6, 2, 8, 8, 2]))
    assert reached[np.searchsorted(values, [1, 2, 3])] == pytest.approx([0.3, 0.3, 0.8], abs=1e-5)


def test_residuals_of_the_true_law_are_exponential():
    spec = heated_spec(plan={"duration": 3000})
    result = cab.fit(simulated(spec, 3000), engine="inline")
    assert 0 < result.document["adequacy"]["residuals"]["largest_gap"] < 0.03
    assert result.document["adequacy"]["residuals"]["estimator"] == "kaplan-meier"


@pytest.mark.parametrize(("shape", "rejected"), [(2.5, False), (6, True)])
def test_common_shape(shape, rejected):
    cool, hot = (
        simulated(life_spec(truth={"beta": b}), 40, seed).table["time"].to_pylist()
        for seed, b in enumerate([2.5, shape])
    )
    hot = [time / 3 for time in hot]
    result = fit(life_spec(factor=[HEAT]), failures(*cool, *hot) | {"temperature": [60] * 40 + [90] * 40})
    apart = sum(fit(life_spec(), failures(*times))["estimate"]["log_likelihood"] for times in (cool, hot))
    ratio, check = 2 * (apart - result["estimate"]["log_likelihood"]), result["adequacy"]["common_shape"]
    assert (check["likelihood_ratio"], check["p_value"]) == pytest.approx((ratio, stats.chi2.sf(ratio, 1)))
    assert ("shapes_differ" in warning_codes(result)) == rejected


def test_the_misfit_of_complete_data_is_cramer_von_mises():
    model, tests, truth = model_of(life_spec(), simulated(life_spec(), 15).table)
    expected = stats.cramervonmises(tests["time"], stats.weibull_min(2.5, scale=2000).cdf).statistic
    assert cramer_von_mises(model, as_sets(tests), truth[None])[0] == pytest.approx(expected, rel=0.03)


def test_the_critical_value_is_the_published_one():
    result = fit(life_spec(goodness_of_fit=True, replicates=3000), simulated(life_spec(), 50).table)
    # Stephens (1977), extreme-value law with both parameters estimated: W² (1 + 0.2/√n) = 0.124 at 5%.
    critical = result["adequacy"]["goodness_of_fit"]["critical_value"]
    assert critical * (1 + 0.2 / math.sqrt(50)) == pytest.approx(0.124, rel=0.06)


@pytest.mark.parametrize("inspected", [False, True])
@pytest.mark.parametrize("law", ["weibull", "bi-weibull"])
def test_goodness_of_fit_rejects_only_the_wrong_law(law, inspected):
    data = simulated(life_spec(law, plan={"duration": 3000}), 200).table.to_pydict()
    if inspected:
        failed, opens = np.equal(data["status"], "failed"), np.array(data["time"]) // 250 * 250
        uppers = [start + 250 if each else None for start, each in zip(opens.tolist(), failed, strict=True)]
        data = {"time": opens, "time_upper": uppers, "status": np.where(failed, "interval", "right").tolist()}
    result = fit(life_spec(goodness_of_fit=True, replicates=200), data)
    assert ("poor_fit" in warning_codes(result)) == (law != "weibull")


@pytest.mark.parametrize("unit", [1, 7, 1e-3])
def test_on_one_schedule_of_inspections_the_gap_is_that_of_the_observed_shares(unit):
    dates, counts = unit * np.array([1.0, 2, 3]), np.array([3, 17, 29, 951])
    table = {
        "time": [0, *dates],
        "time_upper": [*dates, None],
        "status": [*["interval"] * 3, "right"],
        "count": counts,
    }
    result = fit({"model": "life", "law": "weibull"}, table)
    eta, beta = (entry["estimate"] for entry in result["estimate"]["parameters"].values())
    gaps = counts.cumsum()[:3] / 1000 + np.expm1(-((dates / eta) ** beta))
    assert result["adequacy"]["residuals"]["largest_gap"] == pytest.approx(np.abs(gaps).max(), rel=1e-4)
