"""Bruceton, Langlie, Probit and 3pod, on sequences worked by hand."""

import math

import pytest

from cab_shared.errors import InputError
from tests.jobs import fit, plan, warning_codes
from tests.one_shot.campaigns import run_through, spec

STAIRS = {"level": [10, 8, 10, 12, 10, 8, 6, 8, 10], "response": [1, 0, 0, 1, 1, 1, 0, 0, 1]}


def planned(method, prior, **keys):
    return spec(prior=prior, intervals=[], **{**keys, "plan": {"method": method, **keys.get("plan", {})}})


def test_bruceton_steps_down_after_a_response():
    assert run_through(planned("bruceton", {"mu": 10, "sigma": 2}), STAIRS["response"])[0] == STAIRS["level"]


def test_bruceton_steps_by_ratios_under_a_log_law_and_never_stands_still_on_coarse_levels():
    ratios = planned("bruceton", {"median": 8, "sigma": math.log(2)}, law="lognormal", direction="decreasing")
    assert run_through(ratios, [1, 1, 0, 0])[0] == pytest.approx([8, 16, 32, 16])
    coarse = planned("bruceton", {"mu": 5, "sigma": 1}, factor=[{"column": "level", "levels": [0, 5, 10]}])
    assert run_through(coarse, [0, 0, 1, 1, 1])[0] == [5, 10, 10, 5, 0]


@pytest.mark.parametrize("side", [1, -1])
def test_dixon_mood_by_hand(side):
    # Non-responses are rarer: at 6, 8, 8 and 10, so i = 0, 1, 1, 2.
    bruceton = planned(
        "bruceton", {"mu": 10 * side, "sigma": 2}, direction="increasing" if side > 0 else "decreasing"
    )
    result = fit(bruceton, {**STAIRS, "level": [side * level for level in STAIRS["level"]]})
    quoted = result["with_prior"]
    assert quoted["solver"] == "dixon-mood"
    assert quoted["statistics"] == {"event": 0, "N": 4, "A": 4, "B": 6, "M": 0.5, "step": 2}
    assert quoted["parameters"]["mu"]["estimate"] == pytest.approx(side * (6 + 2 * (4 / 4 + 0.5)))
    assert quoted["parameters"]["sigma"]["estimate"] == pytest.approx(1.62 * 2 * 0.529)
    assert not {"dixon_mood_spread", "not_a_staircase"} & warning_codes(result)


def test_dixon_mood_warns_of_a_wide_step_and_of_levels_that_are_no_staircase():
    seesaw = fit(
        planned("bruceton", {"mu": 10, "sigma": 2}), {"level": [10, 8, 10, 8], "response": [1, 0, 1, 0]}
    )
    assert seesaw["estimate"] is None
    assert "dixon_mood_spread" in warning_codes(seesaw)
    uneven = {**STAIRS, "level": [13 if level == 12 else level for level in STAIRS["level"]]}
    assert "not_a_staircase" in warning_codes(fit(planned("bruceton", {"mu": 10, "sigma": 2}), uneven))


def test_langlie_averages_with_the_level_that_balances_or_with_a_limit():
    levels, _ = run_through(planned("langlie", {"mu_range": [0, 16]}), [1, 1, 0, 0, 0, 1, 0])
    assert levels == [8, 4, 2, 3, 5.5, 10.75, 8.125]


def test_probit_visits_its_levels_equally_whatever_the_outcomes_and_the_batch():
    probit = planned("probit", {"mu": 10, "sigma": 2})
    ladder = [10, 12.5, 7.5, 15, 5]  # out to hypot(1.5 sigma, a quarter of the range) = 5
    assert run_through(probit, [1, 0, 0, 1, 1, 0, 1])[0] == pytest.approx(ladder + ladder[:2])
    batch = plan(
        {**probit, "plan": {"method": "probit", "batch": 6}}, {"level": [10.1], "response": [1], "count": [2]}
    )
    assert [test["level"] for test in batch["next_tests"]] == pytest.approx(ladder[1:] + ladder[1:3])


@pytest.mark.parametrize(
    ("responses", "levels", "rules"),
    [
        ([0, 0, 0, 0, 1], [3, 9, 15, 18, 21], "quarter quarter expand expand expand"),
        ([1, 1, 1, 0], [3, 9, -3, -6], "quarter quarter expand expand"),
        ([1, 0, 0, 1, 0], [3, 9, -6, 18, 6], "quarter quarter reversed reversed enhance"),
    ],
)
def test_3pod_openings(responses, levels, rules):
    assert run_through(planned("3pod", {"mu_range": [0, 12], "sigma": 2}), responses) == (
        levels,
        rules.split(),
    )


def test_3pod_straddles_the_gap_at_a_shrinking_guess_then_widens_the_overlap():
    levels, rules = run_through(planned("3pod", {"mu_range": [0, 4], "sigma": 3}), [0, 1, 0, 1, 1, 1, 0, 0])
    assert levels[:7] == pytest.approx([1, 3, 0.1, 3.9, 0.4, 1.7, -0.3])
    assert rules[2:] == ["straddle"] * 3 + ["enhance"] * 2 + ["mle"]


def test_3pod_approaches_its_quantile_by_small_steps_down_and_large_steps_up():
    settings = {"quantile": 0.9, "approach_after": 8}
    responses = [0, 1, 0, 1, 1, 1, 0, 0, 1, 0, 1]
    levels, rules = run_through(planned("3pod", {"mu_range": [0, 4], "sigma": 3}, plan=settings), responses)
    estimate = fit(spec(quantiles=[0.9]), {"level": levels[:8], "response": responses[:8]})["estimate"]
    assert rules[7:] == ["mle", "approach", "approach", "approach"]
    assert levels[8] == pytest.approx(estimate["quantiles"][0]["estimate"])
    assert 0 < levels[8] - levels[9] < levels[10] - levels[9]


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (spec(plan={"method": "langlie"}), r'starts from spec\["prior"\]'),
        (planned("bruceton", {"mu": 1, "sigma": 1}, plan={"batch": 2}), "set batch = 1"),
        (planned("3pod", {"mu": 1, "sigma": 1}, plan={"approach_after": 9}), "needs the quantile"),
    ],
)
def test_refusals(faulty, message):
    with pytest.raises(InputError, match=message):
        plan(faulty)
