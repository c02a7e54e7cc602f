"""The public optimizer, on functions whose minima are known."""

import itertools
import subprocess
import sys

import numpy as np
import pytest

from cab_shared.errors import InputError
from cab_worker import Binary, Integer, Real, minimize

METHODS = ("ga", "de", "cma", "simplex")


def sphere(x):
    return ((x - 0.3) ** 2).sum(axis=1)


def rosenbrock(x):
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)


def rastrigin(x):
    return ((x - 1) ** 2 + 10 * (1 - np.cos(2 * np.pi * x))).sum(axis=1)


def himmelblau(x):
    return (x[:, 0] ** 2 + x[:, 1] - 11) ** 2 + (x[:, 0] + x[:, 1] ** 2 - 7) ** 2


def two_wells(x):
    """Its slope is 12(x + 1)x(x - 2): the minima are -32 at 2 and -5 at -1."""
    return (3 * x**4 - 4 * x**3 - 12 * x**2)[:, 0]


def test_a_curved_valley_has_one_optimum():
    best = minimize(rosenbrock, [Real(-5, 5)] * 3, max_evaluations=20_000)
    np.testing.assert_allclose(best.x, 1, atol=1e-7)
    assert len(best.optima) == 1


def test_the_global_minimum_among_eleven_to_the_fifth():
    best = minimize(rastrigin, [Real(-4.2, 6.2)] * 5)
    np.testing.assert_allclose(best.x, 1, atol=1e-6)
    assert [optimum.value for optimum in best.optima] == sorted(optimum.value for optimum in best.optima)


@pytest.mark.parametrize("islands", [1, 4, 9])
@pytest.mark.parametrize("seed", range(8))
def test_a_small_budget_lists_both_wells(islands, seed):
    best = minimize(two_wells, [Real(-4, 6)], seed, 2000, islands=islands)
    assert [optimum.x[0] for optimum in best.optima] == pytest.approx([2, -1], abs=5e-3)
    assert [optimum.value for optimum in best.optima] == pytest.approx([-32, -5], abs=1e-4)
    assert best.islands == islands
    assert (best.migrations > 0) == (islands > 1)


@pytest.mark.parametrize("seed", range(20))
def test_close_wells_in_a_wide_range_are_both_listed(seed):
    best = minimize(two_wells, [Real(-25, 20)], seed, 2000)
    assert [optimum.x[0] for optimum in best.optima] == pytest.approx([2, -1], abs=5e-3)


def test_equal_minima_are_all_listed_once():
    best = minimize(himmelblau, [Real(-5, 5)] * 2, max_evaluations=20_000)
    published = [(-3.779310, -3.283186), (-2.805118, 3.131312), (3, 2), (3.584428, -1.848126)]
    np.testing.assert_allclose(sorted(tuple(optimum.x) for optimum in best.optima), published, atol=1e-5)


def test_a_flat_floor_is_one_optimum():
    best = minimize(lambda x: np.maximum(sphere(x), 1), [Real(-5, 5)] * 2, max_evaluations=10_000)
    assert [optimum.value for optimum in best.optima] == [1]


@pytest.mark.parametrize("size", [2, 30])
def test_optima_on_the_bounds_are_reached_exactly(size):
    signs = np.resize([1, -1], size)
    best = minimize(lambda x: x @ signs, [Real(0.1, 0.7)] * size, max_evaluations=1000 * size)
    assert best.x.tolist() == [0.1, 0.7] * (size // 2)


def test_wide_ranges_are_searched_on_a_log_scale():
    target = np.array([3e-9, -4e-5])
    genes = [Real(1e-12, 1e12), Real(-1e9, -1e-9)]
    best = minimize(lambda x: (np.log(x / target) ** 2).sum(axis=1), genes, max_evaluations=5000)
    np.testing.assert_allclose(best.x, target, rtol=1e-6)


@pytest.mark.parametrize("unit", [2.0**-80, 2.0**80])
def test_the_unit_of_the_objective_changes_nothing(unit):
    plain = minimize(himmelblau, [Real(-5, 5)] * 2, max_evaluations=5000)
    scaled = minimize(lambda x: unit * himmelblau(x), [Real(-5, 5)] * 2, max_evaluations=5000)
    assert [tuple(optimum.x) for optimum in scaled.optima] == [tuple(optimum.x) for optimum in plain.optima]


def test_mixed_genes_only_take_their_own_values():
    def objective(x):
        assert (x[:, :2] == np.rint(x[:, :2])).all()
        assert ((x >= [-50, 0, -5]) & (x <= [50, 1, 5])).all()
        return (x[:, 0] - 17.4) ** 2 + 1 - x[:, 1] + (x[:, 2] - x[:, 0] / 10) ** 2

    best = minimize(objective, [Integer(-50, 50), Binary(), Real(-5, 5)], max_evaluations=8000)
    assert best.x == pytest.approx([17, 1, 1.7], abs=1e-6)
    assert len(best.optima) == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_binary_quadratic_agrees_with_enumeration(seed):
    couplings = np.random.default_rng(seed).normal(size=(14, 14))

    def energy(x):
        return ((x @ couplings) * x).sum(axis=1)

    every = np.array(list(itertools.product([0.0, 1.0], repeat=14)))
    best = minimize(energy, [Binary()] * 14, seed, 6000)
    np.testing.assert_array_equal(best.x, every[energy(every).argmin()])


@pytest.mark.parametrize("hole", [np.nan, np.inf, -np.inf])
def test_values_that_are_not_finite_are_avoided(hole):
    def objective(x):
        return np.where((np.abs(x) < 1).all(axis=1), sphere(x), hole)

    best = minimize(objective, [Real(-4, 4)] * 3, max_evaluations=10_000)
    np.testing.assert_allclose(best.x, 0.3, atol=1e-6)


def test_no_finite_value_gives_no_optimum():
    best = minimize(lambda x: np.full(len(x), np.nan), [Real(0, 1), Binary()], max_evaluations=5000)
    assert (best.value, best.optima) == (np.inf, [])


@pytest.mark.parametrize("budget", [1, 2, 3, 10, 33, 101, 700, 3001])
@pytest.mark.parametrize("islands", [1, 4, 64])
def test_every_evaluation_is_counted_and_within_the_budget(budget, islands):
    seen = []

    def objective(x):
        assert len(x)
        seen.extend(sphere(x))
        return sphere(x)

    best = minimize(objective, [Real(-1, 1), Real(-1, 1), Integer(0, 5)], 0, budget, islands=islands)
    assert 0.95 * budget <= best.evaluations == len(seen) <= budget
    assert best.value == sphere(best.x[None])[0] == pytest.approx(min(seen), rel=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_works_alone(method):
    switches = {name: name == method for name in METHODS}
    best = minimize(sphere, [Real(-5, 5)] * 4, 0, 8000, islands=1, **switches)
    assert best.value < 1e-6


def test_each_switch_and_the_seed_change_the_search():
    def points_tried(**settings):
        batches = []

        def objective(x):
            batches.append(x)
            return rastrigin(x)

        minimize(objective, [Real(-5, 5)] * 2, max_evaluations=12_000, **settings)
        return np.concatenate(batches).tobytes()

    variants = [
        {},
        {"seed": 1},
        {"mix": [["ga"], ["de"]]},
        *({name: False} for name in (*METHODS, "migration")),
    ]
    assert len({points_tried(**settings) for settings in variants}) == len(variants)
    assert points_tried() == points_tried()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"islnds": 2}, "did you mean 'islands'"),
        ({"islands": 0}, "islands = 0"),
        ({"max_evaluations": 0}, "max_evaluations = 0"),
        ({"seed": -1}, "seed = -1"),
        ({"engine": "rey"}, "did you mean 'ray'"),
        ({"mix": [["annealing"]]}, "annealing"),
        (dict.fromkeys(METHODS, False), "at least one"),
        ({"genes": []}, "genes should be a list"),
        ({"genes": [(0, 1)]}, "genes should be a list"),
        ({"objective": 3}, "should be a function"),
        ({"objective": np.sum}, "one value for each row"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        minimize(**{"objective": sphere, "genes": [Real(0, 1)], **arguments})


def test_imports_are_light():
    code = """
import sys, cab_worker
assert "numpy" not in sys.modules
cab_worker.minimize(lambda x: x[:, 0], [cab_worker.Real(0, 1)], max_evaluations=100)
assert not {"ray", "scipy"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
