"""Memetic islands (Moscato 1989), for a problem that is made of parts and has a local search of its own.

An island keeps a few local optima. It breeds them by exchanging whole parts, and the local search finishes
each child. A migrant lends its parts, from which it is soon rebuilt. So the best optimum stays at home until
a second island has reached it by itself: only then is their agreement evidence that it is the best.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from cab_shared.spec.search import SearchSettings
from cab_worker.arrays import Floats
from cab_worker.engine import Engine
from cab_worker.search.problem import Optimum, Outcome

_ELITES = 8
_FRESH_SHARE = 0.25  # of a brood, which has no parents
_AGREEMENT = 2


@dataclass(frozen=True, eq=False)
class Elite(Optimum):
    """Where a local search ended."""

    # 0 for an optimum. Any other ends, such as those on a limit, count only where none has a lower tier.
    tier: int
    niche: int  # ends of different niches are far apart, and each niche keeps its best alive


class Breeder(ABC):
    """What the islands need to know of such a problem. Points are (m, d)."""

    brood: int  # the children of one island in one generation
    patience: int  # generations with no gain, before agreement ends the search; more among close rivals
    batch: int  # the points that a task takes through the local search
    cost: int  # of a child, in evaluations
    tolerance: float  # values this close are one optimum's
    close: float  # and values this close are those of close rivals
    handicap: float  # on the value of a parent that is no optimum, whose parts may still be good

    @abstractmethod
    def spawn(self, count: int, rng: np.random.Generator) -> Floats:
        """Fresh starts."""

    @abstractmethod
    def cross(self, mothers: Floats, fathers: Floats, rng: np.random.Generator) -> Floats:
        """A child of each mother, with a part taken from the father or drawn afresh."""

    @abstractmethod
    def shortlist(self, brood: Floats) -> Floats:
        """Those of the children that deserve the local search."""

    @abstractmethod
    def descend(self, points: Floats) -> list[Elite]:
        """The end of the local search from each point."""


@dataclass(frozen=True)
class _State:
    islands: list[list[Elite]]  # each one's elites, the fittest first
    ends: list[list[Elite]]  # every distinct end that each has reached
    generation: int = 0
    quiet: int = 0  # generations since the best end changed
    migrations: int = 0

    @property
    def best(self) -> Elite | None:
        return min((end for ends in self.ends for end in ends), key=_merit, default=None)


def evolve(
    breeder: Breeder,
    founders: Sequence[Elite],
    settings: SearchSettings,
    engine: Engine,
    seed: np.random.SeedSequence,
    budget: int,
) -> Outcome:
    """Minimize from `founders`, the ends of independent local searches, until islands agree on the best."""
    count = max(settings.islands, _AGREEMENT)
    generations = (settings.max_evaluations or budget) // (count * breeder.brood * breeder.cost)
    # Dealt out in order, so that an optimum that was reached twice is on two islands.
    dealt = [_distinct(sorted(founders, key=_merit)[number::count], breeder) for number in range(count)]
    stage = engine.stage("islands", generations, _State([_fittest(each, breeder) for each in dealt], dealt))
    while (state := stage.state).generation < generations:
        agreed = _votes(state, breeder) >= (settings.agreement or _AGREEMENT)
        if agreed and state.quiet >= _patience(state, breeder):
            break
        stage.advance(_next_generation(state, breeder, settings, engine, seed), state.generation + 1)
    optima = _distinct([end for ends in state.ends for end in ends], breeder)
    best = state.best or Optimum(np.empty(0), np.inf)
    agreed = _votes(state, breeder) >= _AGREEMENT
    children = state.generation * count * breeder.brood
    return Outcome(
        best.x, best.value, [*optima], children, state.migrations, count, "agreement" if agreed else "budget"
    )


def _patience(state: _State, breeder: Breeder) -> int:
    """Each close rival makes it likelier that a slightly better optimum is yet to be met."""
    ends = _distinct([end for ends in state.ends for end in ends], breeder)
    rivals = sum(end.tier == ends[0].tier and end.value - ends[0].value < breeder.close for end in ends[1:])
    return breeder.patience + min(rivals, 2 * breeder.patience)


def _votes(state: _State, breeder: Breeder) -> int:
    """The islands that have reached the best end."""
    if not (best := state.best):
        return 0
    return sum(any(_same(end, best, breeder) for end in ends) for ends in state.ends)


def _next_generation(
    state: _State, breeder: Breeder, settings: SearchSettings, engine: Engine, seed: np.random.SeedSequence
) -> _State:
    tasks, withheld = [], state.best if _votes(state, breeder) < _AGREEMENT else None
    for number, elites in enumerate(state.islands):
        neighbours = state.islands[number - 1] if settings.migration and settings.ga else []
        offer = [each for each in neighbours if not (withheld and _same(each, withheld, breeder))][:1]
        migrants = [each for each in offer if not any(_same(each, own, breeder) for own in elites)]
        key = (*seed.spawn_key, number, state.generation)
        tasks.append(
            (elites if settings.ga else [], migrants, np.random.SeedSequence(seed.entropy, spawn_key=key))
        )
    broods = list(engine.map(_breed, breeder, tasks))
    children = np.concatenate(broods)
    batches = np.split(children, range(breeder.batch, len(children), breeder.batch))
    reached = chain.from_iterable(list(engine.map(_descend, breeder, batches)))
    pairs = zip(state.ends, broods, strict=True)
    ends = [_distinct([*old, *islice(reached, len(brood))], breeder) for old, brood in pairs]
    migrations = state.migrations + sum(len(migrants) for _, migrants, _ in tasks)
    after = _State([_fittest(each, breeder) for each in ends], ends, state.generation + 1, 0, migrations)
    unchanged = state.best and after.best and _same(state.best, after.best, breeder)
    return replace(after, quiet=state.quiet + 1) if unchanged else after


@np.errstate(all="ignore")
def _breed(breeder: Breeder, task: tuple[list[Elite], list[Elite], np.random.SeedSequence]) -> Floats:
    elites, migrants, seed = task
    rng = np.random.default_rng(seed)
    bred = round(breeder.brood * (1 - _FRESH_SHARE)) if elites else 0
    children = breeder.spawn(breeder.brood - bred, rng)
    if bred:
        mothers, fathers = (_chosen(pool, bred, rng) for pool in (elites, [*migrants, *elites[1:]] or elites))
        children = np.concatenate([breeder.cross(mothers, fathers, rng), children])
    return breeder.shortlist(children)


@np.errstate(all="ignore")
def _descend(breeder: Breeder, points: Floats) -> list[Elite]:
    return breeder.descend(points)


def _chosen(pool: Sequence[Elite], count: int, rng: np.random.Generator) -> Floats:
    """Parents, the first of the pool most often."""
    return np.array([each.x for each in pool])[(len(pool) * rng.random(count) ** 2).astype(np.intp)]


def _fittest(ends: Sequence[Elite], breeder: Breeder) -> list[Elite]:
    ranked = sorted(ends, key=lambda end: end.value + breeder.handicap * bool(end.tier))
    return [ranked[place] for place in leaders_first([end.niche for end in ranked])[:_ELITES]]


def leaders_first(niches: Sequence[int]) -> list[int]:
    """The places of a ranking: the first of each niche, then the others."""
    return sorted(range(len(niches)), key=lambda place: niches[place] in niches[:place])


def _distinct(ends: Sequence[Elite], breeder: Breeder) -> list[Elite]:
    kept: list[Elite] = []
    for end in sorted((end for end in ends if np.isfinite(end.value)), key=_merit):
        if not (kept and _same(end, kept[-1], breeder)):
            kept.append(end)
    return kept


def _merit(end: Elite) -> tuple[int, float]:
    return end.tier, end.value


def _same(one: Elite, other: Elite, breeder: Breeder) -> bool:
    return one.tier == other.tier and abs(one.value - other.value) < breeder.tolerance
