"""Progressive sampling: on a large table, the long steps of an ascent are taken on samples of it."""

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.numerics.box import Box
from cab_worker.numerics.newton import Ascent, maximize
from cab_worker.shards import SHARDED_ROWS

# From the maximum of a sample this many times smaller, two of Newton's steps reach the table's.
_THINNING = 16
_TOLERANCE = 1e-3  # on the rise that a step promises: the step is still taken, and leaves about its square


def maximize_progressively(likelihood: LifeLikelihood, points: Floats, box: Box, iterations: int) -> Ascent:
    if likelihood.sets > 1 or likelihood.rows < SHARDED_ROWS:
        return maximize(likelihood, points, box, iterations)
    sample = likelihood.thinned(likelihood.rows // _THINNING)
    rough = maximize_progressively(sample, points, box, iterations)
    # From the table's own maximum, chance alone gains _THINNING × χ²/2 on a sample. Such a start stays.
    better = rough.converged & (rough.values - sample.value(points) > 2 * _THINNING * points.shape[1])
    return maximize(likelihood, np.where(better[:, None], rough.points, points), box, iterations, _TOLERANCE)
