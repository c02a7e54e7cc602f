"""The profile-likelihood interval (Venzon and Moolgavkar 1988), for one maximum or several.

A profile traced from the estimate follows one ridge, and would be too narrow if another ridge reached
further. So where the likelihood is multimodal, the quantity is constrained to just beyond each end, from
rival maxima and from scattered starts. Any point found there that the test accepts starts a new trace.
"""

import numpy as np

from cab_shared.notice import Notice
from cab_worker.arrays import Floats
from cab_worker.inference.intervals.interface import IntervalRequest, Intervals
from cab_worker.inference.intervals.profile_trace import constrained_maxima, trace_profiles
from cab_worker.inference.maximum_likelihood import Fit
from cab_worker.model.interface import Model
from cab_worker.model.solver import MultistartSolver, Status
from cab_worker.run import Run

_ROUNDS = 4
_RIVALS = 6
_SCATTERED = 6
_FAR_RIVAL = 10  # in log-likelihood: a ridge from further down than this hardly climbs back
_BEYOND = 0.03  # of the end's distance from the estimate


def profile(request: IntervalRequest[Model]) -> Intervals:
    fits, errors = request.fits, request.errors
    likelihood = fits.solver.likelihood
    if likelihood.jumps:
        message = "This likelihood jumps, so a profile of it cannot be trusted, and none is given."
        nothing = np.full((*errors.shape, 2), np.nan)
        return Intervals(nothing, np.zeros(errors.shape, dtype=bool), [Notice("no_profile", message)])
    if not fits.solver.unimodal:
        return request.one_by_one(_over_every_ridge)
    quantities, peaks = request.quantities, fits.log_likelihoods
    ends = trace_profiles(likelihood, request.box, fits.points, quantities, errors, request.tail, peaks)
    return Intervals(ends, errors > 0)


@np.errstate(all="ignore")
def _over_every_ridge(fit: Fit[Model], request: IntervalRequest[Model]) -> Intervals:
    """An end that will not hold still is NaN."""
    likelihood, box, quantities, tail = fit.likelihood, request.box, request.quantities, request.tail
    functions = [each.function for each in quantities]
    errors = request.errors[0]
    peak = np.array([fit.log_likelihood])
    floor = fit.log_likelihood - likelihood.profile_critical_value(tail) ** 2 / 2
    ends = trace_profiles(likelihood, box, fit.point[None], quantities, errors[None], tail, peak)[0]
    starts, estimates = _starts(fit, request.run), request.values[0]
    doubtful, sides = np.isfinite(ends) & (len(starts) > 0), np.array([-1, 1])
    for _ in range(_ROUNDS):
        which, upper = np.nonzero(doubtful)
        if not len(which):
            break
        margin = _BEYOND * np.abs(ends[which, upper] - estimates[which])
        targets = ends[which, upper] + sides[upper] * margin
        tried = np.tile(starts, (len(which), 1))
        constraints = (np.repeat(each, len(starts)) for each in (which, targets, margin))
        constrained = _canonical(fit, constrained_maxima(likelihood, box, tried, functions, *constraints))
        # A rival that the test accepts counts as it stands, however far out.
        shape = (len(which), len(starts), -1)
        points = np.concatenate([constrained.reshape(shape), tried.reshape(shape)], axis=1)
        flat = points.reshape(-1, points.shape[-1])
        spikes = fit.solver.convergence(flat, box).statuses == Status.SPIKE
        accepted = ((likelihood.value(flat) > floor) & ~spikes).reshape(len(which), -1)
        doubtful = np.zeros_like(doubtful)
        for q, end, found, allowed in zip(which, upper, points, accepted, strict=True):
            excess = np.where(allowed, sides[end] * (functions[q](found) - ends[q, end]), 0)
            if np.nanmax(excess, initial=0) > 1e-3 * errors[q]:
                restart, own = found[[np.nanargmax(excess)]], [quantities[int(q)]]
                traced = trace_profiles(likelihood, box, restart, own, errors[None, [q]], tail, peak)
                ends[q, end] = traced[0, 0, end]
                doubtful[q, end] = np.isfinite(ends[q, end])
    return Intervals(np.where(doubtful, np.nan, ends)[None], request.errors > 0)


def _starts(fit: Fit[Model], run: Run) -> Floats:
    floor = fit.log_likelihood - _FAR_RIVAL
    rivals = [each.point for each in fit.maxima[1 : 1 + _RIVALS] if each.log_likelihood > floor]
    if isinstance(fit.solver, MultistartSolver) and (multistart := fit.solver.multistart()):
        uniforms = np.random.default_rng(run.seed("profile")).random((_SCATTERED, len(fit.point) + 1))
        rivals += list(fit.solver.canonical(multistart.guesses(uniforms)))
    return np.array(rivals)


def _canonical(fit: Fit[Model], points: Floats) -> Floats:
    return fit.solver.canonical(points) if isinstance(fit.solver, MultistartSolver) else points
