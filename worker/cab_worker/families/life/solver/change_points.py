"""A change-point scan: from one maximum to the others, where the hazard jumps at a threshold.

There is a maximum with the threshold against nearly every failure, and no climb crosses from one to the next.
Smoothing finds those that many failures support; it misses one that stands on two or three failures close
together, as the best of a small table often does. So the threshold is set against each failure in turn.
"""

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.life.laws.law import Term
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.families.life.solver import continuation
from cab_worker.families.life.solver.ages import Ages
from cab_worker.families.life.solver.convergence import convergence
from cab_worker.families.life.solver.starts import PilotFit
from cab_worker.model.solver import Status
from cab_worker.numerics.box import Box
from cab_worker.numerics.newton import Ascent, maximize

_SCANNED_ROWS = 8000  # starts times rows
_FEWEST_SCANNED = 18
_JUST_BEFORE = 1e-9  # in ln age
_SHARE = 0.4  # of the later failures, which the moved term accounts for at first
_ITERATIONS = 30
_KEPT = 4


@np.errstate(all="ignore")
def scan(pilot: PilotFit, point: Floats, box: Box, rng: np.random.Generator) -> Ascent:
    """The best few maxima with one jump of `point` (p,) moved, and the other terms kept or drawn afresh."""
    likelihood, lifetime, starts = pilot.likelihood, pilot.likelihood.lifetime, []
    held = np.zeros(len(point), dtype=bool)
    for mode in range(lifetime.modes):
        held[lifetime.effects(mode)] = not lifetime.cox  # they move the failures' ages
        for term in lifetime.law.terms:
            if term.threshold is not None and term.shape is None:
                held[lifetime.own(mode)[term.threshold]] = True
                moved, own = _moved(likelihood, point, mode, term), lifetime.own(mode)
                others = [own[j] for j in range(len(own)) if j not in term]
                fresh = moved.copy()
                fresh[:, others] = pilot.guesses(rng.random((len(moved), len(point) + 1)))[:, others]
                starts += [moved, fresh]
    points = np.unique(box.clip(np.concatenate(starts)), axis=0)
    ascent = maximize(likelihood, points, box.holding(held, points), _ITERATIONS)
    statuses = convergence(likelihood, ascent.points, box).statuses
    best = np.lexsort([-ascent.values, (statuses == Status.LIMIT) | (statuses == Status.SPIKE)])[:_KEPT]
    bandwidths = continuation.FINE_BANDWIDTHS if lifetime.covariates else ()
    return continuation.follow(likelihood, ascent.points[best], box, bandwidths)


def _moved(likelihood: LifeLikelihood, point: Floats, mode: int, term: Term) -> Floats:
    """`point` with the term starting at each failure; of too many, at the first, last and nearest."""
    assert term.threshold is not None
    ages, own = Ages.of(likelihood, point[None], mode), likelihood.lifetime.own(mode)
    failed = np.unique(ages.log_age[ages.failures > 0])
    ranks = np.arange(len(failed))
    landmarks = np.array([0, np.searchsorted(failed, point[own[term.threshold]]), len(failed) - 1])
    nearest = np.abs(ranks[:, None] - landmarks).min(axis=1).argsort(kind="stable")
    thresholds = failed[nearest[: max(_SCANNED_ROWS // likelihood.rows, _FEWEST_SCANNED)]] - _JUST_BEFORE
    points = np.tile(point, (len(thresholds), 1))
    points[:, own[term.threshold]], points[:, own[term.life]] = thresholds, ages.last
    later = (ages.failures * (ages.log_age > thresholds[:, None])).sum(-1)
    expected = ages.expected(term, likelihood.lifetime.parameters(points, mode))
    points[:, own[term.life]] += np.log(expected / (_SHARE * later))
    return points
