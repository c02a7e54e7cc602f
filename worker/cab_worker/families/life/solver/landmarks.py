"""What the rows' ages tell of a mode's terms. A large table is read a shard at a time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.families.life.solver.ages import Ages
from cab_worker.shards import in_threads, is_large, shards_of


class Landmarks(NamedTuple):
    first_failure: Floats  # (m,), in ln age
    last: Floats
    expected: Floats  # (terms, m): the failures that each accounts for
    gaps: Floats  # (terms, m): from each one's threshold, if it has one, to the nearest age of a row


def landmarks(likelihood: LifeLikelihood, points: Floats, mode: int) -> Landmarks:
    if not is_large(likelihood.groups):
        return _landmarks(likelihood, points, mode)
    parts = [replace(likelihood, groups=(shard,)) for shard in shards_of(likelihood.groups)]
    first, last, expected, gaps = zip(
        *in_threads(lambda part: _landmarks(part, points, mode), parts), strict=True
    )
    return Landmarks(np.min(first, 0), np.max(last, 0), np.sum(expected, 0), np.min(gaps, 0))


def _landmarks(likelihood: LifeLikelihood, points: Floats, mode: int) -> Landmarks:
    ages, parameters = Ages.of(likelihood, points, mode), likelihood.lifetime.parameters(points, mode)
    terms = likelihood.lifetime.laws[mode].terms
    gaps = np.full((len(terms), len(points)), np.inf)
    for gap, term in zip(gaps, terms, strict=True):
        if term.threshold is not None:
            start = parameters[term.threshold]
            distances = np.minimum(np.abs(ages.log_age - start), np.abs(ages.log_lower - start))
            gap[:] = np.where(ages.weight != 0, distances, np.inf).min(-1)
    expected = np.array([ages.expected(term, parameters) for term in terms])
    return Landmarks(ages.first_failure, ages.last, expected, gaps)
