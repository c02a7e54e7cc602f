"""Outlying shots, lack of fit, and a spec in another unit than the tests."""

import numpy as np
import pytest
from scipy import stats

from cab_shared.errors import NoAnswerError
from tests.jobs import fit, plan, warning_codes
from tests.one_shot.campaigns import LAWS, simulated, spec

GROUPS = {
    "level": [4, 4, 4.5, 4.5, 5, 5, 5.5, 5.5, 6, 6],
    "response": [0, 1] * 5,
    "count": [18, 2, 15, 5, 11, 9, 4, 16, 2, 18],
}


def with_shots(table, levels, response):
    extra = {"level": levels, "response": [response] * len(levels), "count": [1] * len(levels)}
    return {name: np.append(column, extra[name]) for name, column in table.items()}


def misfit(result):
    return " ".join(each["message"] for each in result["warnings"] if each["code"] == "poor_fit")


def named(result):
    return sorted(row for shot in result["adequacy"]["outliers"]["shots"] for row in shot["rows"])


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
@pytest.mark.parametrize(("level", "response"), [(12, 0), (0.5, 1)])
def test_a_far_shot_is_named(law, direction, level, response):
    table = with_shots(GROUPS, [level], response)
    if direction == "decreasing":
        table["response"] = 1 - table["response"]
    result = fit(spec(law=law, direction=direction, intervals=[]), table)
    assert result["adequacy"]["outliers"]["verdict"] == "rejected"
    assert named(result) == [11]
    assert f"at level {level:g} (row 11)" in misfit(result)


@pytest.mark.parametrize("duds", [[10, 10], [10, 11, 12]])
def test_duds_do_not_mask_one_another(duds):
    result = fit(spec(intervals=[]), with_shots(simulated(0, 40), duds, 0))
    assert named(result) == list(range(41, 41 + len(duds)))


@pytest.mark.parametrize("keys", [{}, {"fixed": {"mu": 5}}, {"bounds": {"sigma": [0.01, 100]}}])
def test_a_dud_among_shots_that_have_no_overlap(keys):
    table = {"level": [4, 6, 9], "response": [0, 1, 0], "count": [15, 15, 1]}
    result = fit(spec(intervals=[], **keys), table)
    assert named(result) == [3]
    # Without it the likelihood rises to 1, and no other shot lies as far out.
    expected = np.exp(result["estimate"]["log_likelihood"])
    assert result["adequacy"]["outliers"]["p_value"] == pytest.approx(expected, rel=1e-3)


def test_rows_are_those_of_the_table():
    table = with_shots(with_shots(GROUPS, [0, 5, 5], 0), [12], 0)
    table["count"][11] = 0
    table["valid"] = np.arange(14) != 12
    assert named(fit(spec(law="lognormal", intervals=[]), table)) == [14]


def test_a_plan_names_the_shot_even_where_it_reverses_the_trend():
    asked = spec(prior={"mu": 5, "sigma": 1}, intervals=[], plan={"method": "neyer"})
    assert "(row 11)" in misfit(plan(asked, with_shots(GROUPS, [12], 0)))
    reversing = with_shots(GROUPS, [90], 0)
    assert "level 90 (row 11)" in misfit(plan(asked, reversing))
    with pytest.raises(NoAnswerError, match=r"reversed.*level 90 \(row 11\)"):
        fit(spec(), reversing)


@pytest.mark.parametrize(
    ("responses", "verdict"), [([4, 11, 19, 30, 36], "not rejected"), ([3, 25, 12, 20, 37], "rejected")]
)
def test_lack_of_fit_is_pearsons_on_full_groups(responses, verdict):
    levels, responses = np.arange(1.0, 6), np.array(responses)
    table = {
        "level": np.tile(levels, 2),
        "response": np.repeat([1, 0], 5),
        "count": [*responses, *(40 - responses)],
    }
    result = fit(spec(intervals=[]), table)
    chances = stats.norm.cdf(
        levels, *(each["estimate"] for each in result["estimate"]["parameters"].values())
    )
    pearson = ((responses - 40 * chances) ** 2 / (40 * chances * (1 - chances))).sum()
    check = result["adequacy"]["lack_of_fit"]
    assert (check["chi_square"], check["p_value"]) == pytest.approx(
        (pearson, stats.chi2.sf(pearson, 3)), rel=1e-5
    )
    assert check["verdict"] == verdict
    assert bool(misfit(result)) == (verdict == "rejected")


def test_checks_ignore_counts_order_and_unit():
    table = with_shots(GROUPS, [8], 0)
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(11), table["count"]))
    other = {"level": 1000 * table["level"][rows], "response": table["response"][rows]}
    first, second = (fit(spec(intervals=[]), each)["adequacy"] for each in (table, other))
    for name, check in first.items():
        assert second[name]["p_value"] == pytest.approx(check["p_value"], rel=1e-5)


def test_false_alarms_are_rare_and_duds_are_found():
    clean = [simulated(seed, 60) for seed in range(100)]
    assert sum(bool(misfit(fit(spec(intervals=[]), table))) for table in clean) <= 4
    assert all(named(fit(spec(intervals=[]), with_shots(table, [12], 0))) == [61] for table in clean[:10])


@pytest.mark.parametrize(
    ("keys", "suspect"),
    [
        ({"factor": [{"column": "level", "range": [3000, 8000]}]}, True),
        ({"factor": [{"column": "level", "range": [0, 0.008]}]}, True),
        ({"prior": {"median": 5000, "sigma": 2000}}, True),
        ({"prior": {"median": 0.005, "sigma": 0.1}, "law": "lognormal"}, True),
        ({"prior": {"median": 5, "sigma": 800}}, True),
        ({"prior": {"median": 1, "sigma": 0.1}, "factor": [{"column": "level", "range": [0, 1e4]}]}, False),
    ],
)
def test_a_spec_in_another_unit(keys, suspect):
    result = fit(spec(intervals=[], plan={"method": "neyer"}, **keys), GROUPS)
    assert ("unit_mismatch" in warning_codes(result)) == suspect


def test_virtual_shots_do_not_hide_an_extrapolation():
    asked = spec(prior={"mu": 5, "sigma": 1}, quantiles=[0.5], intervals=[])
    result = fit(asked, {"level": [1, 2], "response": [0, 0]})
    assert result["with_prior"]["quantiles"][0]["extrapolated"]
