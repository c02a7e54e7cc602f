"""The tests between groups, against plain formulas and the exact theory of normal samples."""

import numpy as np
import pytest
from scipy import optimize, stats

from cab_worker.families.one_shot.groups import apparent_method
from cab_worker.families.one_shot.shots import Shots
from tests.groups.tables import LIFE, SHOTS, lives, only, shots
from tests.jobs import fit

MIXED = ([1, 2, 3, 4, 5, 6, 7, 8, 3.5, 4.5], [0, 0, 0, 1, 0, 1, 1, 1, 0, 1])


def weibull_maximum(*samples):
    """With one shape and a scale each, which has a closed form at any shape."""

    def negative(beta):
        total = 0
        for sample in samples:
            time, failed = np.array(sample["time"]), np.array(sample["status"]) == "failed"
            if count := failed.sum():
                total += (
                    count * (np.log(beta * count / (time**beta).sum()) - 1)
                    + (beta - 1) * np.log(time[failed]).sum()
                )
        return -total

    return -optimize.minimize_scalar(
        negative, bounds=(0.1, 20), method="bounded", options={"xatol": 1e-9}
    ).fun


def test_the_ratios_of_censored_lives_are_those_of_the_plain_likelihood():
    table = lives(A=(15, 1000, 2, 1200), B=(12, 600, 3, 700), C=(20, 900, 1.5, 800))
    parts = [only(table, lot) for lot in "ABC"]
    apart, one_shape, pooled = (
        sum(map(weibull_maximum, parts)),
        weibull_maximum(*parts),
        weibull_maximum(table),
    )
    spread, location = fit(LIFE, table)["comparison"].values()
    assert spread["likelihood_ratio"] == pytest.approx(2 * (apart - one_shape), abs=1e-6)
    assert location["likelihood_ratio"] == pytest.approx(2 * (one_shape - pooled), abs=1e-6)
    assert (spread["degrees_of_freedom"], location["degrees_of_freedom"]) == (2, 2)
    assert [(each["group"], each["against"]) for each in spread["contrasts"]] == [("B", "A"), ("C", "A")]


@pytest.mark.parametrize(("law", "scale"), [("lognormal", np.exp), ("normal", np.asarray)])
def test_small_normal_samples_get_students_and_fishers_answers(law, scale):
    rng = np.random.default_rng(4)
    first, second = rng.normal(10, 1, 12), rng.normal(11.2, 1.6, 6)
    table = {"time": scale(np.r_[first, second]), "status": ["failed"] * 18, "lot": ["A"] * 12 + ["B"] * 6}
    spread, location = fit({**LIFE, "law": law, "replicates": 2000}, table)["comparison"].values()
    student, variances = stats.ttest_ind(second, first), second.var(ddof=1) / first.var(ddof=1)
    assert location["p_value"] == pytest.approx(student.pvalue, rel=0.15)
    assert location["contrasts"][0]["kind"] == ("ratio" if law == "lognormal" else "shift")
    ends = np.array(location["contrasts"][0]["recommended"])
    assert (np.log(ends) if law == "lognormal" else ends) == pytest.approx(
        student.confidence_interval(), abs=0.05
    )
    fisher = stats.f(5, 11)
    assert spread["p_value"] == pytest.approx(2 * min(fisher.sf(variances), fisher.cdf(variances)), rel=0.15)
    exact = np.sqrt(variances / fisher.ppf([0.975, 0.025]))
    assert spread["contrasts"][0]["recommended"] == pytest.approx(exact, rel=0.05)


def test_lines_are_compared_as_by_the_analysis_of_covariance():
    x, rng = np.linspace(0, 4, 7), np.random.default_rng(1)
    first, second = 1 + 2 * x + rng.normal(0, 0.5, 7), 1 + 2.3 * x + rng.normal(0, 0.5, 7)
    table = {"x": np.r_[x, x], "response": np.r_[first, second], "lot": ["A"] * 7 + ["B"] * 7}
    spec = {**LIFE, "model": "curve", "formula": "a + b*x", "replicates": 2000}
    spread, location = fit(spec, table)["comparison"].values()
    own = np.array([np.polyfit(x, y, 1, full=True)[1][0] for y in (first, second)])
    pooled = np.polyfit(table["x"], table["response"], 1, full=True)[1][0]
    assert spread["likelihood_ratio"] == pytest.approx(14 * np.log(own.mean()) - 7 * np.log(own).sum())
    assert location["likelihood_ratio"] == pytest.approx(14 * np.log(pooled / own.sum()))
    assert (location["parameters"], location["degrees_of_freedom"]) == (["a", "b"], 2)
    assert location["p_value"] == pytest.approx(stats.f.sf((pooled / own.sum() - 1) * 10 / 2, 2, 10), rel=0.2)


def test_systems_watched_equally_long_differ_in_mtbf_as_their_counts_do():
    ages = {"a": [20, 90, 200, 310, 480, 700, 820, 950], "b": [60, 400, 870, 900]}
    rows = [(name, age, int(age < 1000)) for name, own in ages.items() for age in (*own, 1000)]
    table = dict(zip(("system", "time", "event"), map(list, zip(*rows, strict=True)), strict=True))
    location = fit({**LIFE, "model": "growth", "by": "system"}, table)["comparison"]["location"]
    assert location["contrasts"][0]["estimate"] == pytest.approx(2)
    assert location["likelihood_ratio"] == pytest.approx(2 * (8 * np.log(8 / 6) + 4 * np.log(4 / 6)))


def test_a_lot_with_no_failure_is_bounded_and_compared_in_life():
    table = lives(A=(15, 1000, 2, 1500), B=(15, 1e6, 2, 900))
    result = fit(LIFE, table)
    eta, (spread, location) = result["groups"]["B"]["parameters"]["eta"], result["comparison"].values()
    assert (eta["estimate"], eta["recommended"]) == (None, [pytest.approx(900, rel=1e-4), None])
    assert (spread["verdict"], spread["p_value"]) == ("untested", None)
    drop = weibull_maximum(only(table, "A")) - weibull_maximum(table)
    assert location["likelihood_ratio"] == pytest.approx(2 * drop, abs=1e-6)
    ratio = location["contrasts"][0]
    assert (ratio["estimate"], ratio["recommended"][1]) == (None, None)
    assert ratio["recommended"][0] > 1


def test_no_failure_where_two_were_expected_is_no_evidence():
    """χ² alone gives p = 0.04, for an outcome whose chance is 0.12."""
    table = {"time": [100, 2.2], "status": ["failed", "right"], "count": [40, 100], "lot": ["A", "B"]}
    location = fit({**LIFE, "law": "exponential"}, table)["comparison"]["location"]
    assert location["likelihood_ratio"] == pytest.approx(80 * np.log(4220 / 4000))
    assert location["p_value"] > (4000 / 4220) ** 40
    # The exact bound on a ratio of rates, from the binomial split of the failures.
    assert location["contrasts"][0]["recommended"][1] == pytest.approx((40**0.025 - 1) * 4000 / 220, rel=0.01)


def test_shots_with_no_overlap_take_part_in_both_tests():
    table = shots(A=MIXED, B=(range(3, 11), [0, 0, 0, 0, 1, 1, 1, 1]))
    result = fit(SHOTS, table)
    assert result["groups"]["B"]["quantiles"][0]["estimate"] is None
    low, high = result["groups"]["B"]["quantiles"][0]["recommended"]
    assert low < 6 < 7 < high
    level, sign = np.array(table["level"]), 2 * np.array(table["response"]) - 1
    second = np.array(table["lot"]) == "B"
    common = optimize.minimize(
        lambda b: -stats.norm.logcdf(sign * (b[0] + b[1] * level + b[2] * second)).sum(), [0, 0, 0]
    )
    spread, location = result["comparison"].values()
    assert spread["likelihood_ratio"] == pytest.approx(
        2 * (result["groups"]["A"]["log_likelihood"] + common.fun), abs=1e-5
    )
    assert spread["contrasts"][0]["recommended"][0] is None
    assert location["contrasts"][0]["estimate"] == pytest.approx(-common.x[2] / common.x[1], rel=1e-3)


def test_neither_the_seed_nor_the_unit_moves_the_comparison():
    table = lives(A=(10, 1000, 2, 1200), B=(10, 700, 2, 1200))
    hours = fit(LIFE, table)["comparison"]
    seconds = fit(LIFE, {**table, "time": np.multiply(table["time"], 3600)}, seed=5)["comparison"]
    for name, test in hours.items():
        assert seconds[name]["p_value"] == pytest.approx(test["p_value"], rel=1e-3)
        assert seconds[name]["contrasts"][0]["recommended"] == pytest.approx(
            test["contrasts"][0]["recommended"], rel=1e-3
        )


def test_very_large_groups_need_no_correction():
    table = lives(A=(10, 1000, 2, 1200), B=(10, 1000, 2, 1200)) | {"count": [300] * 20}
    spread = fit(LIFE, table)["comparison"]["spread"]
    assert stats.chi2.isf(spread["p_value"], 1) == pytest.approx(spread["likelihood_ratio"], rel=1e-6)


@pytest.mark.parametrize(
    ("levels", "responses", "method"),
    [
        ([1, 2, 3, 1, 2, 3], [0, 0, 1, 0, 1, 1], None),
        ([1, 2, 3, 4, 5, 6], [0, 0, 1, 0, 1, 1], None),
        ([3, 2, 3, 4, 3, 2, 3, 2, 1], [1, 0, 0, 1, 1, 0, 1, 1, 0], "bruceton"),
        ([4, 2, 3, 5.5, 4.25, 3.125], [1, 0, 0, 1, 1, 0], "langlie"),
        ([4, 6, 5, 4.5, 4.9, 4.1, 4.95], [0, 1, 1, 0, 0, 0, 1], "neyer"),
    ],
)
def test_the_method_is_read_from_the_levels(levels, responses, method):
    found = apparent_method(
        Shots(np.array([levels], float), 2.0 * np.array([responses]) - 1, np.ones((1, len(levels))))
    )
    assert (found and found[0]) == method
