"""The maxima of a multimodal likelihood: a multistart, islands that breed its best ends, then a polish.

A likelihood that offers no starts is left to the blind islands.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.model.likelihood import Likelihood
from cab_worker.model.solver import (
    SAME,
    Breeding,
    Multistart,
    MultistartSolver,
    Region,
    Solver,
    Status,
    distinct,
)
from cab_worker.numerics.box import Box
from cab_worker.numerics.newton import Ascent, maximize
from cab_worker.run import Run
from cab_worker.search import Optimum, Problem, Real
from cab_worker.search.cube import latin_hypercube
from cab_worker.search.memetic import Breeder, Elite, evolve

_EVALUATIONS_A_PARAMETER = 5_000
_EVALUATIONS_BESIDE_MULTISTART = 250  # a parameter
_POLISH_COST = 200  # evaluations
_BLOCK = 1 << 18  # points times rows, evaluated at once
_CHUNKS = 4  # of starts, each one task
_FINALISTS = 20
_SCANS = 3
_RESTARTS = 4  # generations of fresh starts, where there is no breeding
_HOPELESS = 4.0  # in log-likelihood, behind the best ascent
_SPIKE_GAIN = 25.0  # what a part can gain in log-likelihood by closing on a few rows
# These texts key the random streams: changing them would change every result.
_MULTISTART_STREAM, _SCAN_STREAM = "scouts", "hops"
_UNFINISHED = Status.NOT_IDENTIFIED - Status.EDGE  # the tier of such ends
_STAGES = ("multistart", "islands", "change-point scan")

_Multistarter = MultistartSolver[Likelihood]


@dataclass(frozen=True)
class Ends(Ascent):
    """Where a search's climbs ended, and the stage that led to each."""

    stages: Ints

    @classmethod
    def of(cls, ascent: Ascent, stages: Ints | int) -> "Ends":
        return cls(
            ascent.points, ascent.values, ascent.converged, np.broadcast_to(stages, len(ascent.points))
        )

    @classmethod
    def joined(cls, parts: Sequence["Ends"]) -> "Ends":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def finder(self, row: int) -> str:
        """The first stage that reached that end."""
        return _STAGES[self.stages[np.abs(self.values - self.values[row]) < SAME].min()]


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

    def polish(self, point: Floats) -> Floats:
        if self.region.polish:
            return self.region.polish(point, self.box)
        return maximize(self.likelihood, point[None], self.box).points[0]

    @np.errstate(all="ignore")
    def improve(self, coordinates: Floats, rng: np.random.Generator) -> Floats:
        polished = self.polish(self.points(coordinates[None])[0])
        return self.coordinates(polished[None])[0]


class _Climber(Breeder):
    """A likelihood's multistart, as the islands see it."""

    cost, tolerance = _POLISH_COST, SAME

    def __init__(self, multistart: Multistart, box: Box, weight: float) -> None:
        """Each row of the multistart's sample stands for `weight` rows."""
        self._sample, self._guesses, self._box = multistart.sample, multistart.guesses, box
        restarts = Breeding(self._afresh, max(multistart.count // _CHUNKS, 2), 0, _RESTARTS)
        self._breeding = breeding = multistart.breeding or restarts
        self.brood, self.patience, self.handicap = breeding.brood, breeding.patience, _SPIKE_GAIN * weight
        self.batch = self.brood
        self.budget = _CHUNKS * breeding.generations * self.brood * self.cost

    def spawn(self, count: int, rng: np.random.Generator) -> Floats:
        return self._guesses(latin_hypercube(count, len(self._box.max_step) + 1, rng))

    def cross(self, mothers: Floats, fathers: Floats, rng: np.random.Generator) -> Floats:
        return self._breeding.cross(mothers, fathers, rng)

    def shortlist(self, brood: Floats) -> Floats:
        return self._breeding.shortlist(brood) if self._breeding.shortlist else brood

    def descend(self, points: Floats) -> list[Elite]:
        finish = self._breeding.finish
        return self.elites(finish(points) if finish else self._sample.ascend(points, self._box))

    def elites(self, ascent: Ascent) -> list[Elite]:
        smoothed = self._sample.likelihood.jumps and not self._breeding.finish
        statuses = _statuses(self._sample, ascent, self._box, smoothed)
        tiers = np.maximum(statuses - Status.EDGE, 0).tolist()
        niches = self._breeding.niches(ascent.points).tolist() if self._breeding.niches else repeat(0)
        return list(map(Elite, ascent.points, (-ascent.values).tolist(), tiers, niches))

    def _afresh(self, mothers: Floats, fathers: Floats, rng: np.random.Generator) -> Floats:
        return self.spawn(len(mothers), rng)


@np.errstate(all="ignore")
def search_maxima(solver: Solver[Likelihood], box: Box, run: Run) -> tuple[Ends, bool]:
    """The local maxima of one data set's likelihood, and whether the search saw its best one again."""
    if isinstance(solver, MultistartSolver) and (multistart := solver.multistart()):
        if not solver.unimodal:
            return _with_multistart(solver, multistart, box, run)
        found = _blind_islands(multistart.sample, box, run, _EVALUATIONS_BESIDE_MULTISTART)[:2]
    else:
        deviance = _Deviance(solver.likelihood, solver.region(), box)
        found = np.array([*map(deviance.polish, _blind_islands(solver, box, run, _EVALUATIONS_A_PARAMETER))])
    return Ends.of(solver.maximize(found, box), 1), True


def _blind_islands(solver: Solver[Likelihood], box: Box, run: Run, budget: int) -> Floats:
    deviance = _Deviance(solver.likelihood, solver.region(), box)
    ends = zip(deviance.region.lower, deviance.region.upper, strict=True)
    genes = [Real(lower, upper, log=deviance.region.log) for lower, upper in ends]
    problem = Problem(deviance, genes, improve=deviance.improve, improve_cost=_POLISH_COST)
    outcome = run.search(problem, budget * len(genes), "fit")
    return deviance.points(np.array([outcome.x, *(optimum.x for optimum in outcome.optima[1:])]))


def _with_multistart(solver: _Multistarter, multistart: Multistart, box: Box, run: Run) -> tuple[Ends, bool]:
    sample, finish = multistart.sample, multistart.breeding.finish if multistart.breeding else None
    sampled = sample.likelihood.rows < solver.likelihood.rows
    climber = _Climber(multistart, box, solver.likelihood.rows / sample.likelihood.rows)
    starts = climber.spawn(multistart.count, np.random.default_rng(run.seed(_MULTISTART_STREAM)))
    ends = _climbed(_ascend, sample, box, run, starts, 0, "multistart", _CHUNKS)
    if finish:
        chunks = np.array_split(ends.points, _CHUNKS)
        ends = Ends.of(finish(np.concatenate([*map(climber.shortlist, chunks)])), 0)
    outcome = run.record(
        evolve(climber, climber.elites(ends), run.settings, run.engine, run.seed("fit"), climber.budget)
    )
    ends = Ends.joined([ends, _newcomers(outcome.optima, ends)])
    if run.insists_on_islands:
        blind = _blind_islands(sample, box, run, _EVALUATIONS_BESIDE_MULTISTART)[:2]
        ends = Ends.joined([ends, Ends.of((sample.maximize if finish else sample.ascend)(blind, box), 1)])
    if sampled:
        # The sample's ranking is not the table's, so several ascents go on, each as a task.
        rows = _finalists(sample, ends, box, _CHUNKS)
        if multistart.screen:
            ends, rows = _screened(multistart.screen(), solver.likelihood.rows, ends, rows, box, run)
        ends = _climbed(_ascend, solver, box, run, ends.points[rows], ends.stages[rows], "best starts")
    if not finish:
        ends = _polished(solver, ends, box, run, dear=sampled)
    if solver.likelihood.jumps and not finish:
        ends = _scanned(solver, ends, box, run)
    return ends, outcome.stop == "agreement"


def _newcomers(optima: Sequence[Optimum], known: Ends) -> Ends:
    """The islands' ends that the multistart had not reached."""
    new = [each for each in optima if not (np.abs(each.value + known.values) < SAME).any()]
    points = np.reshape([each.x for each in new], (len(new), known.points.shape[1]))
    converged = np.array([isinstance(each, Elite) and each.tier < _UNFINISHED for each in new], dtype=bool)
    return Ends.of(Ascent(points, -np.array([each.value for each in new]), converged), 1)


def _screened(
    screen: _Multistarter, size: int, ends: Ends, rows: Ints, box: Box, run: Run
) -> tuple[Ends, Ints]:
    """The ascents on a larger sample, and those that its noise could yet make the best of `size` rows."""
    ends = _climbed(_ascend, screen, box, run, ends.points[rows], ends.stages[rows], "screening")
    rows, weight = _finalists(screen, ends, box, _CHUNKS), size / screen.likelihood.rows
    gaps = (ends.values[rows[0]] - ends.values[rows]) / weight
    return ends, rows[~(gaps > 10 + 5 * np.sqrt(2 * gaps))]


def _polished(solver: _Multistarter, ends: Ends, box: Box, run: Run, dear: bool) -> Ends:
    rows = _finalists(solver, ends, box, _FINALISTS)
    if dear and solver.likelihood.jumps:
        rows = rows[~(ends.values[rows[0]] - ends.values[rows] > _HOPELESS)]
    return _climbed(
        _maximize, solver, box, run, ends.points[rows], ends.stages[rows], "polish", 0 if dear else 1
    )


def _scanned(solver: _Multistarter, maxima: Ends, box: Box, run: Run) -> Ends:
    """Where a polish has stalled on a jump above every maximum, add the maxima beyond the jumps around it."""
    record = -np.inf
    for _ in range(_SCANS):
        if maxima.converged.all():
            break
        statuses = solver.convergence(maxima.points, box).statuses
        best = maxima.values[maxima.converged & (statuses <= Status.EDGE)].max(initial=-np.inf)
        stalled = ~maxima.converged & (statuses == Status.NOT_IDENTIFIED) & (maxima.values > best + SAME)
        if best < record + SAME or not stalled.any():
            break
        record, start = best, (maxima.points[distinct(maxima.values, stalled)[0]], run.seed(_SCAN_STREAM))
        (found,) = run.engine.gather(_scan, (solver, box), [start], "change points", solver.likelihood.rows)
        maxima = Ends.joined([maxima, Ends.of(found, 2)])
    return maxima


def _finalists(solver: _Multistarter, ascents: Ascent, box: Box, count: int) -> Ints:
    """The best distinct ascents: up to `count` that ended on a maximum, and as many that are unfinished.

    The unfinished ones must have passed the best maximum, if there is an interior one.
    """
    values = np.nan_to_num(ascents.values, nan=-np.inf, neginf=-np.inf)
    sound = _statuses(solver, ascents, box, solver.likelihood.jumps) == Status.INTERIOR
    unfinished = ~sound & (values >= values[sound].max(initial=-np.inf))
    return np.concatenate([distinct(values, chosen)[:count] for chosen in (sound, unfinished)])


def _statuses(solver: _Multistarter, ascent: Ascent, box: Box, smoothed: bool) -> Ints:
    """What each ascent ended on. Of one that `smoothed` the jumps, all that can be told is that it ended."""
    statuses = (
        np.zeros(len(ascent.points), np.intp) if smoothed else solver.convergence(ascent.points, box)[0]
    )
    return np.where(ascent.converged, statuses, np.maximum(statuses, Status.NOT_IDENTIFIED))


def _climbed(
    task: Callable[[tuple[_Multistarter, Box], Floats], Ascent],
    solver: _Multistarter,
    box: Box,
    run: Run,
    points: Floats,
    stages: Ints | int,
    label: str,
    chunks: int = 0,
) -> Ends:
    """The ends of `task` from `points`, taken in so many chunks, or else one at a time."""
    items = np.array_split(points, chunks or len(points))
    parts = run.engine.gather(task, (solver, box), items, label, solver.likelihood.rows)
    return Ends.of(Ends.joined([Ends.of(part, 0) for part in parts]), stages)


def _ascend(problem: tuple[_Multistarter, Box], points: Floats) -> Ascent:
    return problem[0].ascend(points, problem[1])


def _scan(problem: tuple[_Multistarter, Box], start: tuple[Floats, np.random.SeedSequence]) -> Ascent:
    return problem[0].scan(start[0], problem[1], np.random.default_rng(start[1]))


def _maximize(problem: tuple[_Multistarter, Box], points: Floats) -> Ascent:
    return problem[0].maximize(points, problem[1])
