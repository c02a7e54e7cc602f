"""How each run and descent begins: where, with how many points, and with what share of the budget."""

import numpy as np

from cab_shared.spec.search import Method, SearchSettings
from cab_worker.arrays import Floats
from cab_worker.search.cma import CovarianceAdaptation
from cab_worker.search.cube import latin_hypercube
from cab_worker.search.de import DifferentialEvolution
from cab_worker.search.descent import Descent, basin_leaders
from cab_worker.search.evaluator import Evaluator, Find
from cab_worker.search.ga import GeneticAlgorithm, offspring
from cab_worker.search.run import SearchRun

# Allowances, in evaluations a gene.
_DE_ALLOWANCE = 2500
_GA_ALLOWANCE = 400
_POLISH_ALLOWANCE = 100

_SMALL_CLOUD = 16  # fewer points a generation, and NumPy's cost for each call would dominate
_BROOD = 6
_MOST_SIMPLEXES = 12
_HALF_SAMPLE = 48
_WIDEST_EDGE = 0.1


def begin(
    method: Method,
    lap: int,
    elites: list[Find],
    settings: SearchSettings,
    evaluate: Evaluator,
    rng: np.random.Generator,
) -> SearchRun | Descent:
    """Start `method` on an island that has been through its mix `lap` times."""
    size, left = evaluate.space.size, evaluate.left
    growth = 1 << min(lap, 3)  # what a small population has missed, a larger one may find
    match method:
        case "de":
            return DifferentialEvolution(min(_DE_ALLOWANCE * size * growth, left), evaluate, rng)
        case "ga" if evaluate.problem.improve and settings.simplex and elites:
            children = evaluate.finds(offspring(elites, _BROOD, rng))
            return Descent(children, _WIDEST_EDGE, left, evaluate.space, polish=True, independent=False)
        case "ga":
            return GeneticAlgorithm(min(_GA_ALLOWANCE * size, left), elites, evaluate, rng)
        case "cma":
            generations = 60 + 8 * size  # about what it needs to converge
            count = max(min(12 * size * growth, left // generations), _SMALL_CLOUD)
            return CovarianceAdaptation(rng.uniform(0.3, 0.7, size), 0.2, count, independent=True)
        case "local-cma" if elites and rng.random() < 0.5:
            scale = 10 ** rng.uniform(-2.3, -1)
            return CovarianceAdaptation(elites[0].point, scale, 2 * _SMALL_CLOUD, independent=False)
        case "local-cma":
            scale = 10 ** rng.uniform(-2, -0.7)
            return CovarianceAdaptation(rng.random(size), scale, _SMALL_CLOUD, independent=True)
        case "simplex":
            return _descend_from_sample(evaluate, rng)


def descend_from_run(run: SearchRun, settings: SearchSettings, evaluate: Evaluator) -> Descent:
    edge = min(max(run.spread, 1e-10), _WIDEST_EDGE)
    allowance = _POLISH_ALLOWANCE * evaluate.space.size
    return Descent([run.best], edge, allowance, evaluate.space, settings.simplex, run.independent)


def descend_from_guesses(points: Floats, settings: SearchSettings, evaluate: Evaluator) -> Descent:
    allowance = min(2 * _descent_cost(evaluate) * len(points), evaluate.left // 2)
    guesses = evaluate.finds(points)
    return Descent(guesses, _WIDEST_EDGE, allowance, evaluate.space, settings.simplex, independent=True)


def _descend_from_sample(evaluate: Evaluator, rng: np.random.Generator) -> Descent:
    """Sample the cube, sample again where it was best, and descend from the leader of each basin."""
    size, cost = evaluate.space.size, _descent_cost(evaluate)
    count = min(max(evaluate.left // cost, 3), _MOST_SIMPLEXES)
    half = max(min(evaluate.left // 8, _HALF_SAMPLE), _SMALL_CLOUD)
    coarse = evaluate.finds(latin_hypercube(half, size, rng))
    promising = np.array([find.point for find in coarse[: half // 3]])
    low, high = promising.min(axis=0), promising.max(axis=0)
    if (high - low).max() > 0.5:  # too little to gain for the basins that it would leave out
        low, high = np.zeros(size), np.ones(size)
    fine = evaluate.finds(low + (high - low) * latin_hypercube(half, size, rng))
    kept = 3 * half // 4
    leaders = basin_leaders(sorted(coarse[:kept] + fine[:kept]), count, evaluate)
    # Shorter than the gaps in the sample, or a first step could cross into the next basin.
    edge = min(float((high - low).max()) * half ** (-1 / size), _WIDEST_EDGE) / 2
    return Descent(leaders, edge, 2 * cost * count, evaluate.space, polish=True, independent=True)


def _descent_cost(evaluate: Evaluator) -> int:
    """The evaluations that a typical descent from afar takes."""
    size = evaluate.space.size
    return evaluate.problem.improve_cost + 1 if evaluate.problem.improve else 100 * size + 10 * size**2
