"""The profile-likelihood interval (Venzon and Moolgavkar 1988), for one maximum or several.

A profile traced from the estimate follows one ridge, and would be too narrow if another ridge reached
further. So where the likelihood is multimodal, the quantity is constrained to just beyond each end, from
rival maxima and from scattered starts. Any point found there that the test accepts starts a new trace.

The ends owe each other nothing, so on a long table they are tasks, and run side by side.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cab_shared.notice import Notice
from cab_worker.arrays import Floats, Mask
from cab_worker.engine import Shared
from cab_worker.inference.intervals.interface import IntervalRequest, Intervals
from cab_worker.inference.intervals.profile_trace import constrained_maxima, profile_points
from cab_worker.inference.maximum_likelihood import Fit, Fits
from cab_worker.model.interface import Model
from cab_worker.model.likelihood import Likelihood
from cab_worker.model.quantity import Quantity
from cab_worker.model.solver import MultistartSolver, Solver, Status
from cab_worker.numerics.box import Box
from cab_worker.run import Run

_ROUNDS = 4
_RIVALS = 6
_SCATTERED = 6
_FAR_RIVAL = 10  # in log-likelihood: a ridge from further down than this hardly climbs back
_BEYOND = 0.03  # of the end's distance from the estimate
# A step of a task costs the interpreter as much as so many points times rows, whatever its batch. The number
# of tasks balances that against the length of each.
_OVERHEAD = 20_000
_SIDES = np.array([-1, 1])


def profile(request: IntervalRequest[Model]) -> Intervals:
    fits, errors = request.fits, request.errors
    if fits.solver.likelihood.jumps:
        message = "This likelihood jumps, so a profile of it cannot be trusted, and none is given."
        nothing = np.full((*errors.shape, 2), np.nan)
        return Intervals(nothing, np.zeros(errors.shape, dtype=bool), [Notice("no_profile", message)])
    if not fits.solver.unimodal:
        return request.one_by_one(_over_every_ridge)
    return Intervals(_Profiles.of(fits, request).traced(request.run), errors > 0)


@np.errstate(all="ignore")
def _over_every_ridge(fit: Fit[Model], request: IntervalRequest[Model]) -> Intervals:
    profiles = _Profiles.of(fit.batch, request)
    ends, starts = profiles.traced(request.run), _starts(fit, request.run)
    if len(starts):
        ridges = _Ridges(profiles, ends[0], request.values[0], starts)
        doubtful, rows = np.isfinite(ends[0]), fit.likelihood.rows
        furthest = _by_ends(
            request.run, _Ridges.furthest, ridges, doubtful, rows, len(starts), "other ridges"
        )
        ends = np.where(doubtful, furthest, ends)
    return Intervals(ends, request.errors > 0)


def _by_ends(
    run: Run,
    task: Callable[[Shared, Mask], Floats],
    shared: Shared,
    wanted: Mask,
    rows: int,
    points: int,
    label: str,
) -> Floats:
    """Share the `wanted` ends (q, 2), of so many `points` each, among tasks that each give their own."""
    places = np.flatnonzero(wanted)
    count = min(math.isqrt(len(places) * points * rows // _OVERHEAD), len(places))
    if count < 2:
        return task(shared, wanted)
    shares = [
        np.isin(np.arange(wanted.size), part).reshape(wanted.shape) for part in np.array_split(places, count)
    ]
    return np.select(shares, run.engine.gather(task, shared, shares, label, rows), np.nan)


@dataclass(frozen=True)
class _Profiles:
    """Those of q quantities on m data sets."""

    solver: Solver[Likelihood]
    box: Box
    points: Floats  # (m, p), from which to set out
    peaks: Floats
    quantities: Sequence[Quantity]
    errors: Floats  # (m, q)
    critical: float

    @classmethod
    def of(cls, fits: Fits[Model], request: IntervalRequest[Model]) -> Self:
        critical = fits.solver.likelihood.profile_critical_value(request.tail)
        return cls(
            fits.solver,
            request.box,
            fits.points,
            fits.log_likelihoods,
            request.quantities,
            request.errors,
            critical,
        )

    def traced(self, run: Run) -> Floats:
        """The ends (m, q, 2) on the working scales."""
        every = np.ones((len(self.quantities), 2), dtype=bool)
        if len(self.points) > 1:
            return self.trace(every)
        return _by_ends(run, _Profiles.trace, self, every, self.solver.likelihood.rows, 1, "profile")

    def trace(self, wanted: Mask) -> Floats:
        roots = np.broadcast_to(np.where(wanted, _SIDES * self.critical, np.nan), (*self.errors.shape, 2))
        likelihood, errors = self.solver.likelihood, self.errors[..., None]
        return profile_points(likelihood, self.box, self.points, self.quantities, errors, roots, self.peaks)[
            0
        ]


@dataclass(frozen=True)
class _Ridges:
    """The search beyond the traced ends (q, 2) of one data set, from other `starts`."""

    profiles: _Profiles
    ends: Floats
    estimates: Floats
    starts: Floats

    @np.errstate(all="ignore")
    def furthest(self, doubtful: Mask) -> Floats:
        """The ends over every ridge. One that will not hold still is NaN."""
        ends, doubtful = self.ends.copy(), doubtful.copy()
        for _ in range(_ROUNDS):
            if not doubtful.any():
                break
            for place, points in zip(np.argwhere(doubtful), self._beyond(ends, doubtful), strict=True):
                end, alone = tuple(place), np.zeros_like(doubtful)
                if (restart := self._restart(points, end[0], end[1], ends[end])) is not None:
                    alone[end] = True
                    ends[end] = replace(self.profiles, points=restart).trace(alone)[0][end]
                doubtful[end] = alone[end] and np.isfinite(ends[end])
        return np.where(doubtful, np.nan, ends)

    def _beyond(self, ends: Floats, doubtful: Mask) -> Floats:
        """For each doubtful end, the best points just beyond it and the starts themselves, (e, k, p)."""
        solver, box, starts = self.profiles.solver, self.profiles.box, self.starts
        functions = [each.function for each in self.profiles.quantities]
        which, upper = np.nonzero(doubtful)
        margin = _BEYOND * np.abs(ends[doubtful] - self.estimates[which])
        targets, tried = ends[doubtful] + _SIDES[upper] * margin, np.tile(starts, (len(which), 1))
        constraints = (np.repeat(each, len(starts)) for each in (which, targets, margin))
        constrained = constrained_maxima(solver.likelihood, box, tried, functions, *constraints)
        if isinstance(solver, MultistartSolver):
            constrained = solver.canonical(constrained)
        # A rival that the test accepts counts as it stands, however far out.
        shape = (len(which), *starts.shape)
        return np.concatenate([constrained.reshape(shape), tried.reshape(shape)], axis=1)

    def _restart(self, points: Floats, which: int, upper: int, end: float) -> Floats | None:
        """The furthest of `points` past the end, (1, p), if the test accepts any there that is no spike."""
        profiles, solver = self.profiles, self.profiles.solver
        excess = _SIDES[upper] * (profiles.quantities[which].function(points) - end)
        rows = np.flatnonzero(excess > 1e-3 * profiles.errors[0, which])
        if len(rows):
            rows = rows[solver.likelihood.value(points[rows]) > profiles.peaks[0] - profiles.critical**2 / 2]
        if len(rows):
            rows = rows[solver.convergence(points[rows], profiles.box).statuses != Status.SPIKE]
        return points[rows[[excess[rows].argmax()]]] if len(rows) else None


def _starts(fit: Fit[Model], run: Run) -> Floats:
    floor = fit.log_likelihood - _FAR_RIVAL
    rivals = [each.point for each in fit.maxima[1 : 1 + _RIVALS] if each.log_likelihood > floor]
    if isinstance(fit.solver, MultistartSolver) and (multistart := fit.solver.multistart()):
        count = min(_SCATTERED, multistart.count // 2) if multistart.cheap else _SCATTERED
        uniforms = np.random.default_rng(run.seed("profile")).random((count, len(fit.point) + 1))
        rivals += list(fit.solver.canonical(multistart.guesses(uniforms)))
    return np.array(rivals)
