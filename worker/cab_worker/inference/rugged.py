"""Profile intervals for a likelihood with several maxima.

A profile traced from the estimate follows one ridge, and would be too narrow if another ridge reached
further. So each end is then attacked: from rival maxima and from scattered starts, the quantity is pulled to
just beyond it. Any point found there that the likelihood-ratio test accepts starts a new trace.
"""

from collections.abc import Sequence

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.inference.fit import Fit
from cab_worker.inference.profile import profile_intervals, pulled_to
from cab_worker.models.interface import Quantity
from cab_worker.models.likelihood import Grade
from cab_worker.numerics.box import Box
from cab_worker.run import Run

_ROUNDS = 4
_RIVALS = 6
_SCATTERED = 6
_FAR_RIVAL = 10  # in log-likelihood: a ridge from further down than this hardly climbs back
_BEYOND = 0.03  # of the end's distance from the estimate


@np.errstate(all="ignore")
def rugged_profile(
    fit: Fit, box: Box, quantities: Sequence[Quantity], errors: Floats, tail: float, run: Run
) -> Floats:
    """The ends (q, 2), as `profile_intervals` gives them. One that will not hold still is NaN."""
    likelihood, peak = fit.likelihood, fit.log_likelihood
    functions, floor = [each.function for each in quantities], peak - likelihood.profile_radius(tail) ** 2 / 2
    ends = profile_intervals(likelihood, box, fit.point[None], quantities, errors[None], tail, peak)[0]
    starts, estimates = (
        _starts(fit, run),
        np.concatenate([function(fit.point[None]) for function in functions]),
    )
    doubtful, sides = np.isfinite(ends), np.array([-1, 1])
    for _ in range(_ROUNDS if len(starts) else 0):
        which, upper = np.nonzero(doubtful)
        if not len(which):
            break
        margin = _BEYOND * np.abs(ends[which, upper] - estimates[which])
        targets = ends[which, upper] + sides[upper] * margin
        tried = np.tile(starts, (len(which), 1))
        aims = (np.repeat(each, len(starts)) for each in (which, targets, margin))
        pulled = likelihood.canonical(pulled_to(likelihood, box, tried, functions, *aims))
        # A rival that the test accepts counts as it stands, however far out.
        shape = (len(which), len(starts), -1)
        points = np.concatenate([pulled.reshape(shape), tried.reshape(shape)], axis=1)
        flat = points.reshape(-1, points.shape[-1])
        accepted = (likelihood.value(flat) > floor) & (likelihood.footing(flat, box).grades != Grade.SPIKE)
        doubtful = np.zeros_like(doubtful)
        for q, end, found, allowed in zip(
            which, upper, points, accepted.reshape(len(which), -1), strict=True
        ):
            excess = np.where(allowed, sides[end] * (functions[q](found) - ends[q, end]), 0)
            if np.nanmax(excess, initial=0) > 1e-3 * errors[q]:
                outpost = found[[np.nanargmax(excess)]]
                traced = profile_intervals(
                    likelihood, box, outpost, [quantities[int(q)]], errors[None, [q]], tail, peak
                )
                ends[q, end] = traced[0, 0, end]
                doubtful[q, end] = np.isfinite(ends[q, end])
    return np.where(doubtful & bool(len(starts)), np.nan, ends)


def _starts(fit: Fit, run: Run) -> Floats:
    rivals = [
        m.point for m in fit.maxima[1 : 1 + _RIVALS] if fit.log_likelihood - m.log_likelihood < _FAR_RIVAL
    ]
    if scouting := fit.likelihood.scouting():
        shares = np.random.default_rng(run.seed("profile")).random((_SCATTERED, len(fit.point) + 1))
        rivals += list(fit.likelihood.canonical(scouting.guesses(shares)))
    return np.array(rivals)
