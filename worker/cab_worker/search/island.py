"""An island: one run after another, each ended by a descent to the optimum that it found.

An epoch is a pure call, island in and island out, so it can be retried, moved or stored.
"""

from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from cab_shared.spec.search import Method, SearchSettings
from cab_worker.arrays import Floats
from cab_worker.search.cma import CovarianceAdaptation
from cab_worker.search.cube import latin_hypercube
from cab_worker.search.de import DifferentialEvolution
from cab_worker.search.descent import Descent, Landing, basin_leaders
from cab_worker.search.evaluator import Evaluator, Find
from cab_worker.search.ga import GeneticAlgorithm, offspring
from cab_worker.search.optima import coincide
from cab_worker.search.problem import Problem
from cab_worker.search.run import Run

_ELITES = 8
_FIRST_EDGE = 0.1  # of a simplex that starts from a sample or a guess
T = dict(de=2500, ga=400, big=12, small=16, nm=100, k=12, pol=100, loc=0.5, sig=0.2, res=40)


@dataclass(frozen=True)
class Setup:
    """What every task of one search shares."""

    problem: Problem
    settings: SearchSettings
    seed: np.random.SeedSequence


@dataclass
class Island:
    number: int
    mix: tuple[Method, ...]
    left: int  # its share of the budget
    starts: Floats  # guesses that it has yet to try, in the cube
    best: Find  # the best point that it has evaluated itself
    elites: list[Find] = field(default_factory=list)  # its optima and its migrants, best first
    run: Run | None = None
    descent: Descent | None = None
    runs: int = 0
    epochs: int = 0
    evaluations: int = 0

    @property
    def emigrant(self) -> Find:
        return min([self.best, *self.elites])

    def accepts(self, migrant: Find) -> bool:
        known = [self.best, *self.elites]
        return migrant.value < np.inf and not any(coincide(migrant, find) for find in known)

    def remember(self, find: Find) -> None:
        twins = [elite for elite in self.elites if coincide(elite, find)]
        others = [elite for elite in self.elites if elite not in twins]
        self.elites = sorted([min([find, *twins]), *others])[:_ELITES]


@dataclass(frozen=True)
class Epoch:
    island: Island
    quota: int  # it ends with the generation that spends this much
    record: float  # the best value on any island
    migrant: Find | None


def live(setup: Setup, epoch: Epoch) -> tuple[Island, list[Landing]]:
    """The island after one more epoch, and the ends of the descents that it finished."""
    island = deepcopy(epoch.island)
    key = (*setup.seed.spawn_key, island.number, island.epochs)
    rng = np.random.default_rng(np.random.SeedSequence(setup.seed.entropy, spawn_key=key))
    evaluate = Evaluator(setup.problem, island.left, epoch.record)
    if epoch.migrant is not None:
        island.remember(epoch.migrant)
        if island.run is not None:
            island.run.welcome(epoch.migrant)

    landings: list[Landing] = []
    with np.errstate(all="ignore"):  # infinite values are part of the job
        while evaluate.left > max(island.left - epoch.quota, 0):
            landings += _advance(island, setup.settings, evaluate, rng)
    island.best = min(island.best, evaluate.best)
    island.left = evaluate.left
    island.evaluations += evaluate.evaluations
    island.epochs += 1
    return island, landings


def _advance(
    island: Island, settings: SearchSettings, evaluate: Evaluator, rng: np.random.Generator
) -> list[Landing]:
    space = evaluate.space
    if island.descent is not None:
        landings = island.descent.step(evaluate, rng)
        for landing in landings:
            island.remember(landing)
        if island.descent.finished:
            island.descent = None
        return landings
    if (run := island.run) is not None:
        run.step(evaluate, rng)
        if run.finished or evaluate.left < min(T["res"] * space.size, island.evaluations // 10):
            edge = min(max(run.spread, 1e-10), _FIRST_EDGE)
            allowance = T["pol"] * space.size
            island.descent = Descent([run.best], edge, allowance, space, settings.simplex, run.independent)
            island.run = None
    else:
        begun = _begin(island, settings, evaluate, rng)
        island.run, island.descent = (begun, None) if isinstance(begun, Run) else (None, begun)
    return []


def _begin(
    island: Island, settings: SearchSettings, evaluate: Evaluator, rng: np.random.Generator
) -> Run | Descent:
    """The island's next piece of work: its guesses first, then each method of its mix in turn."""
    space, size, left = evaluate.space, evaluate.space.size, evaluate.left
    descent_cost = T["nm"] * size + 10 * size**2
    if len(island.starts):
        guesses, island.starts = evaluate.finds(island.starts), island.starts[:0]
        allowance = min(2 * descent_cost * len(guesses), left // 2)
        return Descent(guesses, _FIRST_EDGE, allowance, space, settings.simplex, independent=True)

    lap, turn = divmod(island.runs, len(island.mix))
    island.runs += 1
    match island.mix[turn]:
        case "de":
            return DifferentialEvolution(min(T["de"] * size, left), evaluate, rng)
        case "ga" if evaluate.problem.improve and settings.simplex and island.elites:
            children = evaluate.finds(offspring(island.elites, 6, rng))
            return Descent(children, _FIRST_EDGE, left, space, polish=True, independent=False)
        case "ga":
            return GeneticAlgorithm(min(T["ga"] * size, left), island.elites, evaluate, rng)
        case "cma":
            count = min(T["big"] * size * 2 ** min(lap, 2), left // (60 + 8 * size))
            return CovarianceAdaptation(rng.uniform(0.3, 0.7, size), T["sig"], max(count, T["small"]), True)
        case "local-cma":
            if island.elites and rng.random() < T["loc"]:
                scale = 10 ** rng.uniform(-2.3, -1)
                return CovarianceAdaptation(island.elites[0].point, scale, 2 * T["small"], False)
            return CovarianceAdaptation(rng.random(size), 10 ** rng.uniform(-2, -0.7), T["small"], True)
        case "simplex":
            cost = evaluate.problem.improve_cost + 1 if evaluate.problem.improve else descent_cost
            count = min(max(left // cost, 3), T["k"])
            sample = latin_hypercube(8 * count, size, rng)
            elites = basin_leaders(sample, evaluate(sample), count)
            return Descent(elites, _FIRST_EDGE / 2, 2 * descent_cost * count, space, True, independent=True)
