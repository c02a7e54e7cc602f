"""Progressive sampling: on a large table, the long steps of an ascent are taken on samples of it."""

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.numerics.box import Box
from cab_worker.numerics.newton import Ascent, maximize
from cab_worker.shards import SHARDED_ROWS

# From the maximum of a sample this many times smaller, two of Newton's steps reach the table's.
_THINNING = 16


def maximize_progressively(likelihood: LifeLikelihood, points: Floats, box: Box, iterations: int) -> Ascent:
    if likelihood.sets == 1 and likelihood.rows >= SHARDED_ROWS:
        sample = likelihood.thinned(likelihood.rows // _THINNING)
        rough = maximize_progressively(sample, points, box, iterations)
        # A start may be nearer already, and a sample may have lost the maximum that the table has there.
        better = rough.converged & (likelihood.value(rough.points) > likelihood.value(points))
        points = np.where(better[:, None], rough.points, points)
    return maximize(likelihood, points, box, iterations)
