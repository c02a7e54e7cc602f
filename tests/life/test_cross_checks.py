"""Kaplan-Meier, Turnbull, rank regression and the bias of the shape, beside the likelihood's estimate."""

import numpy as np
import pytest
from scipy import stats

import cab
from cab_worker.families.life.rank_regression import median_ranks
from cab_worker.stats.nonparametric import turnbull
from tests.life.studies import failures

# The 6-MP arm of Freireich et al. (1963), which every textbook works through.
REMISSIONS = {
    "time": [6, 6, 7, 9, 10, 10, 11, 13, 16, 17, 19, 20, 22, 23, 25, 32, 34, 35],
    "status": [{"F": "failed", "S": "right"}[each] for each in "FSFSFSSFFSSSFFSSSS"],
    "count": [3, *[1] * 14, 2, 1, 1],
}


def estimate(table, **keys):
    return cab.fit(cab.Campaign.create({"model": "life", **keys}, table)).to_dict()["estimate"]


def test_kaplan_meier_and_greenwood_are_the_textbook_values_where_the_data_reach():
    asked = [{"time": 13}, {"time": 30}, {"age": 10, "time": 12}, {"p": 0.5}, {"time": 36}, {"p": 0.6}]
    early, late, conditional, median, *beyond = (
        each.get("nonparametric") for each in estimate(REMISSIONS, predict=asked)["predictions"]
    )
    assert (early["estimate"], early["se"]) == pytest.approx((0.6902, 0.1068), abs=1e-4)
    assert (late["estimate"], late["se"]) == pytest.approx((0.4482, 0.1346), abs=1e-4)
    assert conditional["estimate"] == pytest.approx(11 / 12 * 10 / 11 * 6 / 7)
    assert (median["estimate"], median["interval"][1]) == (23, None)
    assert beyond == [None, None]


@pytest.mark.parametrize("time", [1, 25, 47, 50])
@pytest.mark.parametrize("inspected", [False, True])
def test_with_no_censoring_the_bounds_are_clopper_and_pearsons(time, inspected):
    table = {"time": [10, 20, 30, 45, 50], "status": ["failed"] * 4 + ["right"], "count": [1, 2, 1, 1, 7]}
    if inspected:
        table |= {"status": ["interval"] * 4 + ["right"], "time_upper": [12, 22, 31, 46, None]}
    found = estimate(table, predict=[{"time": time}])["predictions"][0]["nonparametric"]
    working = sum(count for age, count in zip(table["time"], table["count"], strict=True) if age >= time)
    assert found["estimator"] == ("turnbull" if inspected else "kaplan-meier")
    assert found["estimate"] == pytest.approx(working / 12)
    assert found["interval"] == pytest.approx(stats.binomtest(working, 12).proportion_ci(), rel=1e-6)


def test_turnbull_on_a_life_table_has_greenwoods_errors():
    exact = estimate(REMISSIONS, predict=[{"time": 16}])["predictions"][0]["nonparametric"]
    failed = np.array(REMISSIONS["status"]) == "failed"
    spans = {
        "time": REMISSIONS["time"] - 0.5 * failed,
        "time_upper": [time if own else None for time, own in zip(REMISSIONS["time"], failed, strict=True)],
        "status": np.where(failed, "interval", "right"),
    }
    found = estimate(REMISSIONS | spans, predict=[{"time": 16}])["predictions"][0]["nonparametric"]
    assert (found["estimate"], found["se"]) == pytest.approx((exact["estimate"], exact["se"]), rel=1e-5)


def test_under_right_truncation_turnbull_is_the_product_limit_in_reverse_time():
    times, cutoffs = np.array([1.0, 2, 3, 4]), np.array([2.5, 5, 3.5, 5])
    # Going back from 4, 1 of the 2 at risk fails; then 1 of 2 at 3; then 1 of 2 at 2.
    _, failed = turnbull(times, times, np.zeros(4), np.ones(4), cutoffs)
    assert np.unique(failed.round(5)) == pytest.approx([1 / 8, 1 / 4, 1 / 2, 1], abs=1e-4)


def test_a_tested_level_is_checked_on_its_own_units_and_no_other_is():
    table = failures(10, 20, 30, 40, 100, 200, 300, 400) | {"load": [2] * 4 + [1] * 4}
    asked = [{"time": 25, "load": 2}, {"time": 25, "load": 1.5}]
    tested, between = estimate(
        table, factor=[{"column": "load", "law": "power", "reference": 1}], predict=asked
    )["predictions"]
    assert tested["nonparametric"]["estimate"] == pytest.approx(0.5)
    assert "nonparametric" not in between


def test_rank_regression_takes_johnsons_ranks():
    """Worked by hand: each rank rises by (n + 1 - the last) / (1 + the units from this one on)."""
    table = {
        "time": [5100, 9500, 15000, 22000, 40000],
        "status": ["failed", "right", "failed", "right", "failed"],
    }
    ranks = np.array([1, 2.25, 4.125])
    line = stats.linregress(
        np.log(-np.log(stats.beta.median(6 - ranks, ranks))), np.log([5100, 15000, 40000])
    )
    assert estimate(table)["rank_regression"] == pytest.approx(
        {"eta": np.exp(line.intercept), "beta": 1 / line.slope}
    )
    assert estimate(table, fixed={"beta": 2})["rank_regression"]["beta"] == pytest.approx(2)


def test_the_median_ranks_of_a_large_sample_are_those_of_the_beta_law():
    ranks = np.arange(1, 3001.0)
    positions = median_ranks(ranks, ranks > 0, np.ones(3000))[1]
    assert positions == pytest.approx(stats.beta.median(ranks, 3001 - ranks), rel=1e-6)


def test_the_spread_without_its_bias_is_that_of_the_chi_squared_median():
    logs = np.log([31, 45, 52, 80, 130])
    found = estimate(failures(*np.exp(logs)), law="lognormal")["statistics"]["median_unbiased_sigma"]
    assert found == pytest.approx(np.sqrt(5 * logs.var() / stats.chi2.median(4)), rel=0.01)
