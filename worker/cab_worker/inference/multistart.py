"""The maxima of a multimodal likelihood: a multistart, islands that breed its best ends, then a polish.

A likelihood that offers no starts is left to the blind islands.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.inference.blind_islands import blind_islands
from cab_worker.inference.climber import ISLANDS, Climber, as_ascent, statuses_of
from cab_worker.model.likelihood import Likelihood
from cab_worker.model.solver import (
    SAME,
    Multistart,
    MultistartSolver,
    Solver,
    Status,
    distinct,
)
from cab_worker.numerics.box import Box
from cab_worker.numerics.newton import Ascent
from cab_worker.run import Run
from cab_worker.search.memetic import evolve

_EVALUATIONS_A_PARAMETER = 5_000
_EVALUATIONS_BESIDE_MULTISTART = 250  # a parameter
_CARRIED = 4  # of the sample's best ascents, which go on with the whole table
_FINALISTS = 20
_SCANS = 3
_HOPELESS = 4.0  # in log-likelihood, behind the best ascent
# These texts key the random streams: changing them would change every result.
_MULTISTART_STREAM, _SCAN_STREAM = "scouts", "hops"
_STAGES = ("multistart", "islands", "change-point scan")
_BY_MULTISTART, _BY_ISLANDS, _BY_SCAN = range(len(_STAGES))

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


@np.errstate(all="ignore")
def search_maxima(solver: Solver[Likelihood], box: Box, run: Run) -> tuple[Ends, bool]:
    """The local maxima of one data set's likelihood, and whether the search saw its best one again."""
    if isinstance(solver, MultistartSolver) and (multistart := solver.multistart()):
        if not solver.unimodal:
            return _with_multistart(solver, multistart, box, run)
        found = blind_islands(multistart.sample, box, run, _EVALUATIONS_BESIDE_MULTISTART)[:2]
    else:
        found = blind_islands(solver, box, run, _EVALUATIONS_A_PARAMETER)
    return Ends.of(solver.maximize(found, box), _BY_ISLANDS), True


def _with_multistart(solver: _Multistarter, multistart: Multistart, box: Box, run: Run) -> tuple[Ends, bool]:
    sample = multistart.sample
    ends, confirmed = _bred(multistart, solver.likelihood.rows / sample.likelihood.rows, box, run)
    if multistart.breeding and multistart.breeding.finish:  # They are true maxima already.
        return replace(ends, points=solver.canonical(ends.points)), confirmed
    if sampled := sample.likelihood.rows < solver.likelihood.rows:
        # The sample's ranking is not the table's, so several ascents go on, each as a task.
        rows = _finalists(sample, ends, box, _CARRIED)
        if multistart.screen:
            ends, rows = _screened(multistart.screen(), solver.likelihood.rows, ends, rows, box, run)
        if multistart.cheap and len(rows) == 1:  # There is nothing to choose between.
            return _climbed(
                _maximize, solver, box, run, ends.points[rows], ends.stages[rows], "polish"
            ), confirmed
        ends = _climbed(_ascend, solver, box, run, ends.points[rows], ends.stages[rows], "best starts")
    maxima = _polished(solver, ends, box, run, dear=sampled)
    return _scanned(solver, maxima, box, run) if solver.likelihood.jumps else maxima, confirmed


def _bred(multistart: Multistart, weight: float, box: Box, run: Run) -> tuple[Ends, bool]:
    """The ends on the sample, whose rows have that `weight`, and whether two islands agree on the best."""
    sample, finish = multistart.sample, multistart.breeding.finish if multistart.breeding else None
    climber = Climber(multistart, box, weight)
    starts = climber.spawn(multistart.count, np.random.default_rng(run.seed(_MULTISTART_STREAM)))
    founders = _climbed(
        _ascend, sample, box, run, starts, _BY_MULTISTART, "multistart", 1 if multistart.cheap else ISLANDS
    )
    if finish:
        shortlists = map(climber.shortlist, np.array_split(founders.points, ISLANDS))
        founders = Ends.of(finish(np.concatenate([*shortlists])), _BY_MULTISTART)
    outcome = evolve(
        climber, climber.elites(founders), run.settings, run.engine, run.seed("fit"), climber.budget
    )
    new = [
        each for each in run.record(outcome).optima if not (abs(each.value + founders.values) < SAME).any()
    ]
    found = [as_ascent(new, starts.shape[1])]
    if run.insists_on_islands:
        blind = blind_islands(sample, box, run, _EVALUATIONS_BESIDE_MULTISTART)[:2]
        found.append((sample.maximize if finish else sample.ascend)(blind, box))
    return Ends.joined(
        [founders, *(Ends.of(each, _BY_ISLANDS) for each in found)]
    ), outcome.stop == "agreement"


def _screened(
    screen: _Multistarter, size: int, ends: Ends, rows: Ints, box: Box, run: Run
) -> tuple[Ends, Ints]:
    """The ascents on a larger sample, and those that its noise could yet make the best of `size` rows."""
    ends = _climbed(_ascend, screen, box, run, ends.points[rows], ends.stages[rows], "screening")
    rows, weight = _finalists(screen, ends, box, _CARRIED), size / screen.likelihood.rows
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
        maxima = Ends.joined([maxima, Ends.of(found, _BY_SCAN)])
    return maxima


def _finalists(solver: _Multistarter, ascents: Ascent, box: Box, count: int) -> Ints:
    """The best distinct ascents: up to `count` that ended on a maximum, and as many that are unfinished.

    The unfinished ones must have passed the best maximum, if there is an interior one.
    """
    values = np.nan_to_num(ascents.values, nan=-np.inf, neginf=-np.inf)
    sound = statuses_of(solver, ascents, box, solver.likelihood.jumps) == Status.INTERIOR
    unfinished = ~sound & (values >= values[sound].max(initial=-np.inf))
    return np.concatenate([distinct(values, chosen)[:count] for chosen in (sound, unfinished)])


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
    return Ends.of(Ends.joined([Ends.of(part, _BY_MULTISTART) for part in parts]), stages)


def _ascend(problem: tuple[_Multistarter, Box], points: Floats) -> Ascent:
    return problem[0].ascend(points, problem[1])


def _scan(problem: tuple[_Multistarter, Box], start: tuple[Floats, np.random.SeedSequence]) -> Ascent:
    return problem[0].scan(start[0], problem[1], np.random.default_rng(start[1]))


def _maximize(problem: tuple[_Multistarter, Box], points: Floats) -> Ascent:
    return problem[0].maximize(points, problem[1])
