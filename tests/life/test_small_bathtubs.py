"""What the search of a small bathtub table takes for a maximum, and how it screens its starts."""

import numpy as np
import pytest

from cab_worker.families.life.solver.ages import Ages
from cab_worker.families.life.solver.change_points import JUST_BEFORE, finish, promising
from cab_worker.families.life.solver.convergence import Irregularities
from cab_worker.families.life.solver.em import refitted
from cab_worker.inference.maximum_likelihood import eligible
from cab_worker.model.solver import Status
from cab_worker.numerics.newton import maximize
from tests.life.studies import heated_spec, model_of, simulated, small_bathtub

ETA1, BETA1, ETA0, T1, ETA2, BETA2, T2, EA = range(8)


def surface(spec, table):
    model, tests, truth = model_of(spec, table)
    return model.solver(tests).likelihood, model.parameters.box, truth


def test_a_point_on_a_limit_is_the_estimate_only_if_there_is_no_maximum_even_on_an_edge():
    statuses = np.array([[Status.LIMIT, Status.EDGE], [Status.LIMIT, Status.SPIKE]])
    assert eligible(statuses).tolist() == [[False, True], [True, False]]


@pytest.mark.parametrize(
    ("steepness", "fixed", "spike"),
    [(1000, {}, True), (100, {}, False), (1000, {"temperature.Ea": 0.5}, False)],
)
def test_a_steep_jump_on_failures_that_factors_can_line_up_is_a_spike(steepness, fixed, spike):
    spec, table = small_bathtub(0)
    likelihood, box, point = surface(spec | {"fixed": fixed}, table)
    point[T1] = Ages.of(likelihood, point[None], 0).last[0] - 1e-3
    point[ETA0] = point[T1] - np.log(steepness)
    assert Irregularities.of(likelihood, point[None], box).on_limit[0] == spike


@pytest.mark.parametrize("link", ["acceleration", "cox"])
def test_em_makes_most_of_newtons_climb_with_the_thresholds_held(link):
    spec = heated_spec("bathtub", link=link, plan={"duration": 6000})
    likelihood, box, truth = surface(spec, simulated(spec, 200).table)
    start = truth[None] + [1, 0.3, -1, 0, 0.5, -0.4, 0, 0]
    best = maximize(likelihood, start, box.holding(np.isin(np.arange(8), [T1, T2, EA]), start)).values
    before, after = (best - likelihood.value(each) for each in (start, refitted(likelihood, start, 0, box)))
    assert 0 <= after[0] < 0.02 * before[0]


def test_of_starts_that_split_the_failures_alike_only_the_best_is_climbed():
    likelihood, box, truth = surface(*small_bathtub(0))
    points = np.tile(truth, (3, 1))
    points[1, ETA1] += 0.1
    points[2, T1] += 1
    assert promising(likelihood, box, points, np.array([-2.0, -1.0, -3.0])).tolist() == [1, 2]


def test_a_climb_that_ends_on_a_maximum_stays_there_when_it_is_finished_again():
    """Holding the effects with the jump makes a false maximum of any point where the climb stalls."""
    likelihood, box, _ = surface(*small_bathtub(107))
    starts = np.tile([60, 0, 8.7, 0, 7.2, 0.4, 8.0, 0.48, 1.55], (20, 1))
    starts[:, T2:] += np.random.default_rng(0).normal(0, [0.4, 0.03, 0.1], (20, 3))
    starts[:, T1] = Ages.of(likelihood, starts, 0).first_failure - JUST_BEFORE
    ends = finish(likelihood, box, starts)
    maxima = ends.converged & ~Irregularities.of(likelihood, ends.points, box).on_limit
    assert maxima.any()
    assert finish(likelihood, box, ends.points[maxima]).values == pytest.approx(ends.values[maxima], abs=1e-3)
