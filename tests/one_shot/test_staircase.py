"""Dixon and Mood's step comes from the tests, with or without a prior."""

import math

import numpy as np
import pytest

from cab_shared.errors import InputError, NoAnswerError
from tests.jobs import fit, plan, warning_codes
from tests.one_shot.campaigns import spec
from tests.one_shot.test_classical import STAIRS

COUNTS = {"level": [12, 10, 10, 8, 8, 6], "response": [1, 1, 0, 1, 0, 0], "count": [1, 3, 1, 1, 2, 1]}
SORTED = {name: np.repeat(COUNTS[name], COUNTS["count"]) for name in ("level", "response")}
MU, SIGMA = 6 + 2 * (4 / 4 + 0.5), 1.62 * 2 * (0.5 + 0.029)


def bruceton(**keys):
    return spec(plan={"method": "bruceton"}, intervals=[], **keys)


def dixon_mood(result):
    return [entry["estimate"] for entry in result["with_prior"]["parameters"].values()]


@pytest.mark.parametrize("table", [STAIRS, COUNTS, SORTED])
@pytest.mark.parametrize("prior", [{}, {"prior": {"mu": 9, "sigma": 0.7}}])
def test_the_step_is_that_of_the_levels(table, prior):
    result = fit(bruceton(**prior), table)
    assert dixon_mood(result) == pytest.approx([MU, SIGMA])
    assert "not_a_staircase" not in warning_codes(result)


@pytest.mark.parametrize(("direction", "side"), [("increasing", 1), ("decreasing", -1)])
def test_a_log_law_steps_in_ln_level(direction, side):
    ratios = {**COUNTS, "level": np.exp(side * np.array(COUNTS["level"]) / 4)}
    result = fit(bruceton(law="lognormal", direction=direction), ratios)
    assert dixon_mood(result) == pytest.approx([side * MU / 4, SIGMA / 4])
    assert "not_a_staircase" not in warning_codes(result)


def test_measured_levels_scatter_about_their_rungs():
    measured = np.array(STAIRS["level"]) + np.random.default_rng(0).uniform(-0.03, 0.03, 9)
    result = fit(bruceton(), {**STAIRS, "level": measured})
    assert dixon_mood(result) == pytest.approx([MU, SIGMA], rel=0.03)
    assert "not_a_staircase" not in warning_codes(result)


@pytest.mark.parametrize(
    ("law", "table"),
    [
        ("normal", {**COUNTS, "level": [13, 10, 10, 8, 8, 6]}),
        ("normal", {**COUNTS, "count": [10, 8, 2, 3, 7, 10]}),  # ten at each level
        ("lognormal", {**COUNTS, "level": [4, 3, 3, 2, 2, 1]}),
    ],
)
def test_other_tests_are_no_staircase(law, table):
    assert "not_a_staircase" in warning_codes(fit(bruceton(law=law), table))


@pytest.mark.parametrize(
    ("keys", "levels", "responses", "following"),
    [
        ({}, [10, 8], [1, 1], 6),
        ({}, STAIRS["level"], STAIRS["response"], 8),
        ({"law": "lognormal", "direction": "decreasing"}, [8, 16], [1, 1], 32),
        ({"prior": {"mu": 10, "sigma": 0.7}}, STAIRS["level"], STAIRS["response"], 8),
        ({"prior": {"mu": 10, "sigma": 2}}, [10, 7.5], [1, 1], 5.5),  # one missed level
        ({"prior": {"median": 8, "sigma": math.log(3)}, "law": "lognormal"}, [8, 4, 2], [1, 1, 1], 1),
    ],
)
def test_a_plan_keeps_to_the_step_shown(keys, levels, responses, following):
    result = plan(bruceton(**keys), {"level": levels, "response": responses})
    assert result["next_tests"] == [{"level": pytest.approx(following)}]


@pytest.mark.parametrize("table", [None, {"level": [10], "response": [1]}])
def test_a_plan_needs_a_prior_until_there_is_a_step(table):
    with pytest.raises((InputError, NoAnswerError), match=r'add spec\["prior"\]'):
        plan(bruceton(factor=[{"column": "level", "levels": [5, 10, 15]}]), table)
