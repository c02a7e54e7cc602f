import numpy as np
import pytest

from cab_worker.numerics.box import Box
from cab_worker.numerics.differences import derivatives, gradient
from cab_worker.numerics.newton import maximize


class Numerical:
    def __init__(self, function):
        self.value = function

    def derivatives(self, points):
        return derivatives(self.value, points, np.full(points.shape, 1e-5))

    def select(self, sets):
        return self


def banana(points):
    x, y = points[..., 0], points[..., 1]
    return -((1 - x) ** 2) - 100 * (y - x**2) ** 2


def box(lower, upper):
    return Box(np.array(lower, dtype=float), np.array(upper, dtype=float), np.full(2, np.inf))


STARTS = np.random.default_rng(0).uniform(-2, 2, (30, 2))


def test_differences_of_a_cubic_by_hand():
    def cubic(points):
        return points[..., 0] ** 2 * points[..., 1]

    at, steps = np.array([[2.0, 3.0]]), np.full((1, 2), 1e-4)
    assert gradient(cubic, at, steps)[0] == pytest.approx([12, 4])
    assert derivatives(cubic, at, steps).hessian[0] == pytest.approx(np.array([[6, 4], [4, 0]]), abs=1e-6)


def test_climbs_a_curved_ridge_from_anywhere():
    ascent = maximize(Numerical(banana), STARTS, box([-9, -9], [9, 9]))
    assert ascent.converged.all()
    assert ascent.points == pytest.approx(np.ones((30, 2)), abs=1e-6)


def test_lands_exactly_on_a_bound():
    ascent = maximize(Numerical(banana), STARTS, box([-9, -9], [0.5, 9]))
    assert (ascent.points[:, 0] == 0.5).all()
    assert ascent.points[:, 1] == pytest.approx(0.25)


def test_a_row_does_not_depend_on_its_company():
    starts = np.vstack([STARTS[:3], [np.nan, 0]])
    together = maximize(Numerical(banana), starts, box([-9, -9], [9, 9]))
    alone = maximize(Numerical(banana), starts[1:2], box([-9, -9], [9, 9]))
    assert (together.points[1] == alone.points[0]).all()
    assert together.converged.tolist() == [True, True, True, False]
