"""The estimate that Neyer's method and 3pod plan at, once the outcomes overlap."""

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.one_shot.likelihood import ShotLikelihood
from cab_worker.numerics.box import Box
from cab_worker.numerics.newton import maxima, maximize


def clipped_estimate(likelihood: ShotLikelihood, box: Box, previous: Floats) -> Floats:
    """The estimate, kept within the levels tested lest it send a shot far away. `previous` saves steps."""
    shots, direction = likelihood.shots, likelihood.direction
    widest = np.stack([direction * (shots.lowest + shots.highest) / 2, np.log(shots.span)], axis=-1)
    reversed_trend = ~likelihood.estimable()
    points = maxima(likelihood, np.where(reversed_trend[:, None], np.nan, previous), box)
    if len(rows := np.flatnonzero(reversed_trend)):
        start = box.clip(widest[rows])
        held = box.holding(np.array([False, True]), start)
        points[rows] = maximize(likelihood.select(rows), start, held).points
    median = np.clip(direction * points[:, 0], shots.lowest, shots.highest)
    return np.stack([direction * median, np.minimum(points[:, 1], widest[:, 1])], axis=-1)
