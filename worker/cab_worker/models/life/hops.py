"""From one maximum to the others, where the hazard jumps at a threshold.

There is a maximum with the threshold against nearly every failure, and no climb crosses from one to the next.
Blurring finds those that many failures support; it misses one that stands on two or three failures close
together, as the best of a small table often does. So the threshold is set against each failure in turn.
"""

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.models.life import summits
from cab_worker.models.life.ages import Ages
from cab_worker.models.life.law import Term
from cab_worker.models.life.starts import Survey
from cab_worker.models.life.surface import Surface
from cab_worker.models.likelihood import Grade
from cab_worker.numerics.box import Box
from cab_worker.numerics.newton import Ascent, maximize

_HOPPED_ROWS = 8000  # hops times rows
_FEWEST_HOPS = 18
_JUST_BEFORE = 1e-9  # in ln age
_SHARE = 0.4  # of the later failures, which the moved term accounts for at first
_ITERATIONS = 30
_KEPT = 4


@np.errstate(all="ignore")
def hop(survey: Survey, point: Floats, box: Box, rng: np.random.Generator) -> Ascent:
    """The best few maxima with one jump of `point` (p,) moved, and the other terms kept or drawn afresh."""
    surface, lifetime, starts = survey.surface, survey.surface.lifetime, []
    held = np.zeros(len(point), dtype=bool)
    for mode in range(lifetime.modes):
        held[lifetime.effects(mode)] = not lifetime.cox  # they move the failures' ages
        for term in lifetime.law.terms:
            if term.threshold is not None and term.shape is None:
                held[lifetime.own(mode)[term.threshold]] = True
                moved, own = _moved(surface, point, mode, term), lifetime.own(mode)
                others = [own[j] for j in range(len(own)) if j not in term]
                fresh = moved.copy()
                fresh[:, others] = survey.guesses(rng.random((len(moved), len(point) + 1)))[:, others]
                starts += [moved, fresh]
    points = np.unique(box.clip(np.concatenate(starts)), axis=0)
    ascent = maximize(surface, points, box.holding(held, points), _ITERATIONS)
    grades = summits.footing(surface, surface.derivatives(ascent.points), ascent.points, box).grades
    best = np.lexsort([-ascent.values, (grades == Grade.LIMIT) | (grades == Grade.SPIKE)])[:_KEPT]
    return summits.settle(
        surface, ascent.points[best], box, summits.FINE_BLURS if lifetime.covariates else ()
    )


def _moved(surface: Surface, point: Floats, mode: int, term: Term) -> Floats:
    """`point`, with the term starting at each failure; if they are too many, the first, last and nearest."""
    assert term.threshold is not None
    ages, own = Ages.of(surface, point[None], mode), surface.lifetime.own(mode)
    failed = np.unique(ages.log_age[ages.failures > 0])
    ranks = np.arange(len(failed))
    landmarks = np.array([0, np.searchsorted(failed, point[own[term.threshold]]), len(failed) - 1])
    nearest = np.abs(ranks[:, None] - landmarks).min(axis=1).argsort(kind="stable")
    thresholds = failed[nearest[: max(_HOPPED_ROWS // surface.rows, _FEWEST_HOPS)]] - _JUST_BEFORE
    points = np.tile(point, (len(thresholds), 1))
    points[:, own[term.threshold]], points[:, own[term.life]] = thresholds, ages.last
    later = (ages.failures * (ages.log_age > thresholds[:, None])).sum(-1)
    expected = ages.expected(term, surface.lifetime.parameters(points, mode))
    points[:, own[term.life]] += np.log(expected / (_SHARE * later))
    return points
