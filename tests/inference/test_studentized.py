"""The bootstrap's bounds on probabilities, and what it does beside a parameter's bound."""

import numpy as np
import pytest
from scipy import optimize, stats

import cab
from cab.render.result import result_blocks
from tests.jobs import fit, warning_codes
from tests.life.studies import failures, life_spec

TIMES = [12, 30, 41, 77, 160, 55, 23, 90]
BOOTSTRAP = {"intervals": ["bootstrap"], "replicates": 400}
LIFE = {"model": "life", "goodness_of_fit": False, **BOOTSTRAP}
CENSORED = {"time": [*TIMES, 170], "status": ["failed"] * 8 + ["right"], "count": [1] * 8 + [300]}
MODES = failures(*TIMES, *(1.3 * time for time in TIMES)) | {"mode": ["leak", "wear"] * 8}
SHOTS = {"level": [1, 1, 2, 2, 3, 3], "response": [0, 1] * 3, "count": [26, 4, 15, 15, 5, 25]}


@pytest.mark.parametrize("time", [5, 200])
def test_a_lognormal_reliability_has_the_noncentral_t_bounds(time):
    spec = LIFE | {"law": "lognormal", "replicates": 8000, "predict": [{"time": time}]}
    ends = fit(spec, failures(*TIMES))["estimate"]["predictions"][0]["bootstrap"]
    t = (np.log(TIMES).mean() - np.log(time)) / stats.sem(np.log(TIMES))
    exact = [
        optimize.brentq(
            lambda z, p=p: stats.nct.cdf(t, 7, z * 8**0.5) - p, t / 8**0.5 - 2.5, t / 8**0.5 + 2.5
        )
        for p in (0.975, 0.025)
    ]
    assert stats.norm.ppf(ends) == pytest.approx(exact, abs=0.06)


@pytest.mark.parametrize(
    ("spec", "data", "asked"),
    [
        ({}, failures(*TIMES), {}),
        ({"law": "loglogistic"}, failures(*TIMES), {}),
        ({"law": "exponential"}, failures(*TIMES), {}),
        ({}, MODES, {}),
        ({}, MODES, {"mode": "wear"}),
    ],
)
def test_bounds_on_a_life_and_on_a_reliability_agree(spec, data, asked):
    def ends(*questions):
        predictions = fit(LIFE | spec | {"predict": [asked | each for each in questions]}, data)["estimate"]
        return [entry["bootstrap"] for entry in predictions["predictions"]]

    ((shortest, longest),) = ends({"p": 0.1})
    early, late = ends({"time": shortest}, {"time": longest})
    assert [early[0], late[1]] == pytest.approx([0.9, 0.9], abs=1e-5)


def test_under_censoring_a_reliability_accepts_whatever_the_quantile_does():
    shortest, longest = fit(LIFE | {"quantiles": [0.1]}, CENSORED)["estimate"]["quantiles"][0]["bootstrap"]
    asked = [{"time": shortest}, {"time": longest}]
    early, late = fit(LIFE | {"predict": asked}, CENSORED)["estimate"]["predictions"]
    assert early["bootstrap"][0] < 0.9 + 1e-5
    assert late["bootstrap"][1] == pytest.approx(0.9, abs=1e-5)


def test_at_the_end_of_a_censored_test_the_lower_bound_is_near_the_binomial_one():
    data = {"time": [300, 520, 700, 810, 950, 1000], "status": ["failed"] * 5 + ["right"]}
    spec = LIFE | {"replicates": 2000, "predict": [{"time": 1000}]}
    lower = fit(spec, data | {"count": [1] * 5 + [500]})["estimate"]["predictions"][0]["bootstrap"][0]
    # Between Clopper and Pearson's bounds for four failures and for five.
    assert stats.beta.ppf(0.025, 500, 6) < lower < stats.beta.ppf(0.025, 501, 5)


@pytest.mark.parametrize("law", ["normal", "loglogistic"])
@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
def test_bounds_on_a_level_and_on_a_response_probability_agree(law, direction):
    spec = {"model": "one-shot", "law": law, "direction": direction, "quantiles": [0.99], **BOOTSTRAP}
    data = SHOTS | ({"response": [1, 0] * 3} if direction == "decreasing" else {})
    levels = fit(spec, data)["estimate"]["quantiles"][0]["bootstrap"]
    weak, strong = levels if direction == "increasing" else levels[::-1]
    entries = fit(spec | {"predict": [{"level": weak}, {"level": strong}]}, data)["estimate"]["predictions"]
    assert [entries[0]["bootstrap"][1], entries[1]["bootstrap"][0]] == pytest.approx([0.99, 0.99], abs=1e-5)


@pytest.mark.parametrize("asked", [{"time": 200}, {"age": 50, "time": 200}])
def test_an_exponential_reliability_has_the_chi_square_bounds(asked):
    spec = LIFE | {"law": "exponential", "replicates": 8000, "predict": [asked]}
    ends = fit(spec, failures(*TIMES))["estimate"]["predictions"][0]["bootstrap"]
    assert -np.log(ends) == pytest.approx(
        200 * stats.chi2.ppf([0.975, 0.025], 16) / (2 * sum(TIMES)), rel=0.04
    )


def test_bounds_on_a_mission_and_on_the_mtbf_agree():
    data = {"system": ["1"] * 9, "time": [*sorted(TIMES), 200], "event": [1] * 8 + [0]}
    spec = {"model": "growth", "law": "crow-amsaa", "fixed": {"beta": 1}, "predict": [{}, {"duration": 60}]}
    mtbf, mission = fit(spec | BOOTSTRAP, data)["estimate"]["predictions"]
    assert mission["bootstrap"] == pytest.approx(np.exp(-60 / np.array(mtbf["bootstrap"])), rel=1e-5)


@pytest.mark.parametrize("highest", [3.5, 1.9])
def test_replicates_that_meet_a_bound_leave_the_interval_studentized(highest):
    spec = LIFE | {"predict": [{"time": 20}]}
    free, bounded = (fit(spec | {"bounds": b}, failures(*TIMES)) for b in ({}, {"beta": [0.1, highest]}))
    assert "percentile_bootstrap" not in warning_codes(bounded)
    beta, unbounded = (result["estimate"]["parameters"]["beta"] for result in (bounded, free))
    assert beta["bootstrap_method"] == "studentized"
    assert beta["bootstrap"] == pytest.approx(np.minimum(unbounded["bootstrap"], highest), rel=1e-5)
    ends, expected = (result["estimate"]["predictions"][0]["bootstrap"] for result in (bounded, free))
    assert ends == pytest.approx(expected, rel=1e-5)


def test_an_estimate_on_its_bound_has_percentiles_and_says_so():
    campaign = cab.Campaign.create(LIFE | {"bounds": {"beta": [0.1, 1.2]}}, failures(*TIMES))
    result = cab.fit(campaign, engine="inline")
    assert "percentile_bootstrap" in warning_codes(result.to_dict())
    headings, *rows = next(block for block in result_blocks(result) if block.title == "Estimate").rows
    assert list(headings[-3:-1]) == ["bootstrap", "bootstrap_method"]
    assert [row[-2] for row in rows] == ["percentile"] * 2


def test_percentiles_are_named_where_there_may_be_several_maxima():
    spec = life_spec(goodness_of_fit=False, intervals=["bootstrap"], replicates=60)
    result = fit(spec, failures(*TIMES) | {"entry": [5] * 8})
    assert result["estimate"]["parameters"]["beta"]["bootstrap_method"] == "percentile"
    assert "percentile_bootstrap" not in warning_codes(result)
