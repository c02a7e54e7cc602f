"""The maxima of a multimodal likelihood: multistart, then the islands, then a polish of what they found.

Where the likelihood jumps, a scan of the change points follows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.model.likelihood import Likelihood
from cab_worker.model.solver import Multistart, MultistartSolver, Region, Solver, Status
from cab_worker.numerics.box import Box
from cab_worker.numerics.newton import Ascent, maximize
from cab_worker.run import Run
from cab_worker.search import Problem, Real
from cab_worker.search.cube import latin_hypercube

_EVALUATIONS_A_PARAMETER = 5_000
_EVALUATIONS_AFTER_MULTISTART = 250  # a parameter: the islands have only to better the multistart
_FEWEST_EVALUATIONS = 100
_ISLAND_ROWS = 50_000  # evaluations a parameter, times rows
_POLISH_COST = 200  # evaluations
_BLOCK = 1 << 18  # points times rows, evaluated at once
_CHUNKS = 4  # of starts, each one task
_FINALISTS = 20
_SCANNED = (3, 1, 1)  # the maxima scanned from, in each round
_HOPELESS = 4.0  # in log-likelihood, behind the best ascent
_SAME = 1e-4  # in log-likelihood, between ascents that are yet to be polished
# These texts key the random streams: changing them would change every result.
_MULTISTART_STREAM, _SCAN_STREAM = "scouts", "hops"

_Multistarter = MultistartSolver[Likelihood]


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


@np.errstate(all="ignore")
def search_maxima(solver: Solver[Likelihood], box: Box, run: Run) -> Ascent:
    """The local maxima of one data set's likelihood that the search ends on."""
    if isinstance(solver, MultistartSolver) and (multistart := solver.multistart()):
        return _with_multistart(solver, multistart, box, run)
    found = _islands(solver, box, run, _EVALUATIONS_A_PARAMETER)
    deviance = _Deviance(solver.likelihood, solver.region(), box)
    return solver.maximize(np.array([deviance.polish(point) for point in found]), box)


def _islands(
    solver: Solver[Likelihood], box: Box, run: Run, budget: int, starts: Floats | None = None
) -> Floats:
    deviance = _Deviance(solver.likelihood, solver.region(), box)
    ends = zip(deviance.region.lower, deviance.region.upper, strict=True)
    genes = [Real(lower, upper, log=deviance.region.log) for lower, upper in ends]
    if starts is None:
        problem = Problem(deviance, genes, improve=deviance.improve, improve_cost=_POLISH_COST)
    else:
        problem = Problem(deviance, genes, starts=deviance.coordinates(starts))
    outcome = run.search(problem, budget * len(genes), "fit")
    return deviance.points(np.array([outcome.x, *(optimum.x for optimum in outcome.optima[1:])]))


def _with_multistart(solver: _Multistarter, multistart: Multistart, box: Box, run: Run) -> Ascent:
    sample, rng = multistart.sample, np.random.default_rng(run.seed(_MULTISTART_STREAM))
    sampled = sample.likelihood.rows < solver.likelihood.rows
    uniforms = latin_hypercube(multistart.count, len(box.max_step) + 1, rng)
    chunks = np.array_split(multistart.guesses(uniforms), _CHUNKS)
    ascents = _joined(run.engine.gather(_ascend, (sample, box), chunks, "multistart"))
    best_starts = ascents.points[_finalists(sample, ascents, box, _CHUNKS)]
    affordable = max(_ISLAND_ROWS // solver.likelihood.rows, _FEWEST_EVALUATIONS)
    budget = min(_EVALUATIONS_AFTER_MULTISTART, affordable)
    ascents = _joined([ascents, sample.ascend(_islands(sample, box, run, budget, best_starts)[:2], box)])
    if sampled:
        # The sample's ranking is not the table's, so several ascents go on, each as a task.
        best_starts = ascents.points[_finalists(sample, ascents, box, _CHUNKS)]
        ascents = _joined(
            run.engine.gather(_ascend, (solver, box), list(best_starts[:, None]), "best starts")
        )
    rows = _finalists(solver, ascents, box, _FINALISTS)
    if sampled and solver.likelihood.jumps:  # each polish is dear
        rows = rows[~(ascents.values[rows[0]] - ascents.values[rows] > _HOPELESS)]
    chunks = list(ascents.points[rows, None]) if sampled else [ascents.points[rows]]
    maxima = _joined(run.engine.gather(_maximize, (solver, box), chunks, "polish"))
    return _scanned(solver, maxima, box, run, sampled) if solver.likelihood.jumps else maxima


def _scanned(solver: _Multistarter, maxima: Ascent, box: Box, run: Run, dear: bool) -> Ascent:
    """Add the maxima beyond the jumps around the best ones, and around any better one among those.

    A polish that has stalled above them all is scanned from too; where scans are `dear`, it alone is.
    """
    record = -np.inf
    for count in _SCANNED:
        statuses = solver.convergence(maxima.points, box).statuses
        rows = _distinct(maxima.values, maxima.converged & (statuses <= Status.EDGE))[:count]
        if (best := maxima.values[rows].max(initial=-np.inf)) < record + _SAME:
            break
        stalled = ~maxima.converged & (statuses == Status.NOT_IDENTIFIED) & (maxima.values > best + _SAME)
        rows = np.append(rows[:0] if dear else rows, _distinct(maxima.values, stalled)[:1])
        if not len(rows):
            break
        record = best
        starts = [(point, run.seed(_SCAN_STREAM)) for point in maxima.points[rows]]
        maxima = _joined([maxima, *run.engine.gather(_scan, (solver, box), starts, "change points")])
    return maxima


def _finalists(solver: _Multistarter, ascents: Ascent, box: Box, count: int) -> Ints:
    """The best distinct ascents: up to `count` that ended on a maximum, and as many that are unfinished.

    The unfinished ones must have passed the best maximum, if there is an interior one.
    """
    values = np.nan_to_num(ascents.values, nan=-np.inf, neginf=-np.inf)
    sound = ascents.converged
    if not solver.likelihood.jumps:
        statuses = solver.convergence(ascents.points, box).statuses
        sound = sound & (statuses == Status.INTERIOR)
    unfinished = ~sound & (values >= values[sound].max(initial=-np.inf))
    return np.concatenate([_distinct(values, chosen)[:count] for chosen in (sound, unfinished)])


def _distinct(values: Floats, chosen: Mask) -> Ints:
    """The chosen rows, best first, one for each value."""
    order = np.argsort(-values, kind="stable")
    rows = order[chosen[order]]
    return rows[~(np.diff(values[rows], prepend=np.inf) > -_SAME)]


def _joined(ascents: Sequence[Ascent]) -> Ascent:
    fields = zip(*((each.points, each.values, each.converged) for each in ascents), strict=True)
    return Ascent(*map(np.concatenate, fields))


def _ascend(problem: tuple[_Multistarter, Box], points: Floats) -> Ascent:
    return problem[0].ascend(points, problem[1])


def _scan(problem: tuple[_Multistarter, Box], start: tuple[Floats, np.random.SeedSequence]) -> Ascent:
    return problem[0].scan(start[0], problem[1], np.random.default_rng(start[1]))


def _maximize(problem: tuple[_Multistarter, Box], points: Floats) -> Ascent:
    return problem[0].maximize(points, problem[1])
