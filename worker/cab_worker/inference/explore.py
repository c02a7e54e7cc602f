"""The maxima of a likelihood that may have many: a search on the islands, then a polish of what it found."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.engine import Item, Shared
from cab_worker.models.likelihood import Grade, Likelihood, Region, Scouting
from cab_worker.numerics.box import Box
from cab_worker.numerics.newton import Ascent
from cab_worker.run import Run
from cab_worker.search import Problem, Real
from cab_worker.search.cube import latin_hypercube

_EVALUATIONS_A_PARAMETER = 5_000
_EVALUATIONS_AFTER_SCOUTS = 250  # a parameter: the islands have only to better what the scouts found
_FEWEST_EVALUATIONS = 100
_ISLAND_ROWS = 50_000  # evaluations a parameter, times rows
_POLISH_COST = 200  # evaluations
_BLOCK = 1 << 18  # points times rows, evaluated at once
_PARTIES = 4  # of scouts, each one task
_FINALISTS = 20
_HOPPERS = (3, 1, 1)  # the maxima hopped from, in each round
_HOPELESS = 4.0  # in log-likelihood, behind the best climb
_SAME = 1e-4  # in log-likelihood, between climbs that are yet to be polished


@dataclass(frozen=True)
class _Deviance:
    likelihood: Likelihood
    region: Region
    box: Box

    def points(self, coordinates: Floats) -> Floats:
        return self.box.clip(self.region.points(coordinates))

    def coordinates(self, points: Floats) -> Floats:
        return np.clip(self.region.coordinates(points), self.region.lower, self.region.upper)

    @np.errstate(all="ignore")
    def __call__(self, coordinates: Floats) -> Floats:
        blocks = min(len(coordinates), 1 + len(coordinates) * self.likelihood.rows // _BLOCK)
        parts = np.array_split(self.points(coordinates), blocks)
        return -np.concatenate([self.likelihood.value(points) for points in parts])

    @np.errstate(all="ignore")
    def improve(self, coordinates: Floats, rng: np.random.Generator) -> Floats:
        polished = self.likelihood.polish(self.points(coordinates[None])[0], self.box)
        improved: Floats = self.coordinates(polished[None])[0]
        return improved


@np.errstate(all="ignore")
def explore(likelihood: Likelihood, box: Box, run: Run) -> Ascent:
    if scouting := likelihood.scouting():
        return _after_scouts(likelihood, scouting, box, run)
    found = _islands(likelihood, box, run, _EVALUATIONS_A_PARAMETER)
    return likelihood.settle(np.array([likelihood.polish(point, box) for point in found]), box)


def _islands(likelihood: Likelihood, box: Box, run: Run, budget: int, starts: Floats | None = None) -> Floats:
    deviance = _Deviance(likelihood, likelihood.region(), box)
    ends = zip(deviance.region.lower, deviance.region.upper, strict=True)
    genes = [Real(lower, upper, log=deviance.region.log) for lower, upper in ends]
    if starts is None:
        problem = Problem(deviance, genes, improve=deviance.improve, improve_cost=_POLISH_COST)
    else:
        problem = Problem(deviance, genes, starts=deviance.coordinates(starts))
    outcome = run.search(problem, budget * len(genes), "fit")
    return deviance.points(np.array([outcome.x, *(optimum.x for optimum in outcome.optima[1:])]))


def _after_scouts(likelihood: Likelihood, scouting: Scouting, box: Box, run: Run) -> Ascent:
    sample = scouting.likelihood
    shares = latin_hypercube(scouting.count, len(box.stride) + 1, np.random.default_rng(run.seed("scouts")))
    parties = np.array_split(scouting.guesses(shares), _PARTIES)
    climbs = _gathered(_climb, (sample, box), parties, run, "scouts")
    leaders = climbs.points[_finalists(sample, climbs, box, _PARTIES)]
    budget = min(_EVALUATIONS_AFTER_SCOUTS, max(_ISLAND_ROWS // likelihood.rows, _FEWEST_EVALUATIONS))
    climbs = _joined([climbs, sample.climb(_islands(sample, box, run, budget, leaders)[:2], box)])
    if sample.rows < likelihood.rows:
        # The sample's ranking is not the table's, so several climbs go on, each as a task.
        leaders = climbs.points[_finalists(sample, climbs, box, _PARTIES)]
        climbs = _gathered(_climb, (likelihood, box), list(leaders[:, None]), run, "leaders")
    rows = _finalists(likelihood, climbs, box, _FINALISTS)
    if sample.rows < likelihood.rows and likelihood.jumps:  # each polish is dear
        rows = rows[~(climbs.values[rows[0]] - climbs.values[rows] > _HOPELESS)]
    parties = list(climbs.points[rows, None]) if sample.rows < likelihood.rows else [climbs.points[rows]]
    maxima = _gathered(_settle, (likelihood, box), parties, run, "polish")
    return (
        _hopped(likelihood, maxima, box, run, sample.rows < likelihood.rows) if likelihood.jumps else maxima
    )


def _hopped(likelihood: Likelihood, maxima: Ascent, box: Box, run: Run, dear: bool) -> Ascent:
    """With the maxima beyond the jumps around the best ones, and around any better one among those.

    A polish that has stalled above them all is hopped from too; where hops are `dear`, it alone is.
    """
    record = -np.inf
    for count in _HOPPERS:
        grades = likelihood.footing(maxima.points, box).grades
        rows = _distinct(maxima.values, maxima.converged & (grades <= Grade.EDGE))[:count]
        if (best := maxima.values[rows].max(initial=-np.inf)) < record + _SAME:
            break
        stalled = ~maxima.converged & (grades == Grade.ADRIFT) & (maxima.values > best + _SAME)
        rows = np.append(rows[:0] if dear else rows, _distinct(maxima.values, stalled)[:1])
        if not len(rows):
            break
        record = best
        starts = [(point, run.seed("hops")) for point in maxima.points[rows]]
        maxima = _joined([maxima, _gathered(_hop, (likelihood, box), starts, run, "hops")])
    return maxima


def _finalists(likelihood: Likelihood, climbs: Ascent, box: Box, count: int) -> Ints:
    """The best distinct climbs: up to `count` that ended on a maximum, and as many that are unfinished.

    The unfinished ones must have passed the best maximum, if there is an interior one.
    """
    values = np.nan_to_num(climbs.values, nan=-np.inf, neginf=-np.inf)
    sound = climbs.converged
    if not likelihood.jumps:
        grades = likelihood.footing(climbs.points, box).grades
        sound = sound & (grades == Grade.INTERIOR)
    unfinished = ~sound & (values >= values[sound].max(initial=-np.inf))
    return np.concatenate([_distinct(values, chosen)[:count] for chosen in (sound, unfinished)])


def _distinct(values: Floats, chosen: Mask) -> Ints:
    """The chosen rows, best first, one for each value."""
    order = np.argsort(-values, kind="stable")
    rows = order[chosen[order]]
    return rows[~(np.diff(values[rows], prepend=np.inf) > -_SAME)]


def _gathered(
    task: Callable[[Shared, Item], Ascent], shared: Shared, parties: Sequence[Item], run: Run, label: str
) -> Ascent:
    return _joined(run.engine.gather(task, shared, parties, label))


def _joined(ascents: Sequence[Ascent]) -> Ascent:
    return Ascent(
        np.concatenate([ascent.points for ascent in ascents]),
        np.concatenate([ascent.values for ascent in ascents]),
        np.concatenate([ascent.converged for ascent in ascents]),
    )


def _climb(problem: tuple[Likelihood, Box], points: Floats) -> Ascent:
    return problem[0].climb(points, problem[1])


def _hop(problem: tuple[Likelihood, Box], start: tuple[Floats, np.random.SeedSequence]) -> Ascent:
    return problem[0].hop(start[0], problem[1], np.random.default_rng(start[1]))


def _settle(problem: tuple[Likelihood, Box], points: Floats) -> Ascent:
    return problem[0].settle(points, problem[1])
