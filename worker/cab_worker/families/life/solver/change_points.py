"""A change-point scan: from one maximum to the others, where the hazard jumps at a threshold.

There is a maximum with the threshold against nearly every failure, and no climb crosses from one to the next.
Smoothing finds those that many failures support; it misses one that stands on two or three failures close
together, as the best of a small table often does. So the threshold is set against chosen failures, and held.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.families.life.laws.law import Term
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.families.life.solver import continuation
from cab_worker.families.life.solver.ages import Ages
from cab_worker.families.life.solver.convergence import Irregularities
from cab_worker.families.life.solver.starts import PilotFit
from cab_worker.model.solver import SAME
from cab_worker.numerics.box import Box
from cab_worker.numerics.newton import Ascent, maximize

JUST_BEFORE = 1e-9  # in ln age
_SCANNED = 18  # failures
_SHARE = 0.4  # of the later failures, which the moved term accounts for at first
_HEATS = ((5, 14), (8, 6))  # Newton's iterations, and how many climbs then go on
_NICHES, _JUMP_NICHES = (0.15, 0.4, 0.99), (0.04, 0.25, 0.55, 0.8, 0.93)  # shares of the failures
_BANDWIDTHS = (0.1, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)  # the first only limits a step
_SMOOTHED_ITERATIONS = 8
_ROUGH = 1e-6  # in log-likelihood: the rise at which a climb that is not the last may stop
_AT_ONCE = 5  # lengths of a step: among kinks, most steps must be shortened many times
_STEEP = np.log(15)  # a shape, from which it hardly matters where a term starts
_RANKED = 200  # points, of those that are offered
_CROWDING = 0.4  # in log-likelihood, for each better point of the same niche


@np.errstate(all="ignore")
def scan(pilot: PilotFit, point: Floats, box: Box, rng: np.random.Generator) -> Ascent:
    """The best few maxima with one jump of `point` (p,) moved, and the other terms kept or drawn afresh."""
    likelihood, lifetime, starts = pilot.likelihood, pilot.likelihood.lifetime, []
    for mode, law in enumerate(lifetime.laws):
        for term in law.terms:
            if term.threshold is not None and term.shape is None:
                moved, own = _moved(likelihood, point, mode, term), lifetime.own(mode)
                others = [own[j] for j in range(len(own)) if j not in term]
                fresh = moved.copy()
                fresh[:, others] = pilot.guesses(rng.random((len(moved), len(point) + 1)))[:, others]
                starts += [moved, fresh]
    points = np.unique(box.clip(np.concatenate(starts)), axis=0)
    return finish(likelihood, box, shortlist(likelihood, box, points))


@np.errstate(all="ignore")
def shortlist(likelihood: LifeLikelihood, box: Box, points: Floats) -> Floats:
    """The best few of `points`, after a climb with each jump held against the next failure."""
    lifetime = likelihood.lifetime
    held, points = np.zeros(lifetime.size, dtype=bool), points.copy()
    for mode in range(lifetime.modes):
        for j in (j for j in lifetime.thresholds(mode) if j in lifetime.jumps):
            ages = Ages.of(likelihood, points, mode)
            later = (ages.failures > 0) & (ages.log_age >= points[:, j, None])
            against = np.where(later, ages.log_age, np.inf).min(axis=1) - JUST_BEFORE
            points[:, j], held[j] = np.where(later.any(axis=1), against, points[:, j]), True
            held[lifetime.acceleration(mode)] = not lifetime.cox  # they move the failures' ages
    points = box.clip(points)
    for iterations, kept in _HEATS:
        ascent = maximize(likelihood, points, box.holding(held, points), iterations, _ROUGH, at_once=_AT_ONCE)
        points = ascent.points[promising(likelihood, box, ascent.points, ascent.values)[:kept]]
    return points


@np.errstate(all="ignore")
def finish(likelihood: LifeLikelihood, box: Box, points: Floats) -> Ascent:
    """The maxima from shortlisted points, with nothing held."""
    if not likelihood.lifetime.covariates:
        return continuation.follow(likelihood, points, box, ())
    freed, settled = points, np.zeros(len(points), dtype=bool)
    for wider, bandwidth in pairwise(_BANDWIDTHS):
        # Between two failures nothing curves, and Newton would send a jump far beyond the next one.
        max_step = box.max_step.copy()
        max_step[likelihood.lifetime.jumps] = 3 * wider
        smoothed = replace(likelihood, bandwidth=bandwidth)
        limits = replace(box, max_step=max_step)
        ascent = maximize(smoothed, freed, limits, _SMOOTHED_ITERATIONS, _ROUGH, at_once=_AT_ONCE)
        freed, settled = ascent.points, settled | ascent.converged
    # A point that was a maximum already is exact, where smoothing only comes close. But one that smoothing
    # has bettered was none, even if that climb is unfinished: it only seemed so while the effects were held.
    both = continuation.follow(likelihood, np.concatenate([freed, points]), box, ())
    values = np.nan_to_num(both.values + SAME * both.converged, nan=-np.inf).reshape(2, -1)
    rows = np.arange(len(points)) + len(points) * values.argmax(axis=0)
    # Only the smoothed climbs move the effects, so only where one ended can those be at their best.
    settled &= np.abs(both.values[rows] - ascent.values) < 10 * SAME
    settled |= Irregularities.of(likelihood, both.points[rows], box).on_limit
    return Ascent(both.points[rows], both.values[rows], both.converged[rows] & settled)


@np.errstate(all="ignore")
def promising(likelihood: LifeLikelihood, box: Box, points: Floats, values: Floats) -> Ints:
    """The best point of each split of the failures: ranked, with crowded niches and spikes held back."""
    order = np.argsort(-values, kind="stable")
    splits = np.packbits(np.hstack([*_splits(likelihood, points[order]).values()]), axis=1)
    rows = order[np.sort(np.unique([each.tobytes() for each in splits], return_index=True)[1])][:_RANKED]
    features = Irregularities.of(likelihood, points[rows], box)
    spikes = features.on_limit | features.spike
    kinds = np.where(spikes, -1, niches(likelihood, points[rows]))
    crowding = np.tril(kinds[:, None] == kinds, -1).sum(axis=1)
    return rows[np.lexsort((_CROWDING * crowding - values[rows], spikes))]


def niches(likelihood: LifeLikelihood, points: Floats) -> Ints:
    """Where each threshold lies among the failures, roughly: a jump more finely, and most so at the ends."""
    codes = np.zeros(len(points), dtype=np.intp)
    for j, earlier in _splits(likelihood, points).items():
        edges = _JUMP_NICHES if j in likelihood.lifetime.jumps else _NICHES
        codes = 8 * codes + np.searchsorted(edges, earlier.mean(axis=1))
    return codes


@np.errstate(all="ignore")
def _splits(likelihood: LifeLikelihood, points: Floats) -> dict[int, Mask]:
    """For each threshold's place, which failed rows (m, n) come before it: all, if its term is steep."""
    lifetime, splits = likelihood.lifetime, {}
    for mode, law in enumerate(lifetime.laws):
        ages, own = Ages.of(likelihood, points, mode), lifetime.own(mode)
        failed = ages.log_age[:, ages.failures[0] > 0]
        for _, shape, threshold in law.terms:
            if threshold is not None:
                steep = shape is not None and points[:, own[shape], None] > _STEEP
                splits[own[threshold]] = (failed < points[:, own[threshold], None]) | steep
    return splits


def started(
    likelihood: LifeLikelihood, points: Floats, mode: int, term: Term, starts: Floats, share: Floats | float
) -> Floats:
    """`points` with the jump's term from those ln ages on, and accounting for a share of later failures."""
    assert term.threshold is not None
    ages, own, points = Ages.of(likelihood, points, mode), likelihood.lifetime.own(mode), points.copy()
    points[:, own[term.threshold]], points[:, own[term.life]] = starts, ages.last
    later = (ages.failures * (ages.log_age > starts[:, None])).sum(-1)
    expected = ages.expected(term, likelihood.lifetime.parameters(points, mode))
    points[:, own[term.life]] += np.log(expected / (share * later))
    return points


def _moved(likelihood: LifeLikelihood, point: Floats, mode: int, term: Term) -> Floats:
    """`point` with the term starting at the first failures, the last and the nearest."""
    assert term.threshold is not None
    ages, own = Ages.of(likelihood, point[None], mode), likelihood.lifetime.own(mode)
    failed = np.unique(ages.log_age[ages.failures > 0])
    ranks = np.arange(len(failed))
    landmarks = np.array([0, np.searchsorted(failed, point[own[term.threshold]]), len(failed) - 1])
    nearest = np.abs(ranks[:, None] - landmarks).min(axis=1).argsort(kind="stable")
    starts = failed[nearest[:_SCANNED]] - JUST_BEFORE
    return started(likelihood, np.tile(point, (len(starts), 1)), mode, term, starts, _SHARE)
