"""Maximum-likelihood estimates of many campaigns at once."""

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.inference.fit import covariances, eligible
from cab_worker.models.likelihood import Grade, Likelihood
from cab_worker.models.parameters import Parameters


def estimates(likelihood: Likelihood, parameters: Parameters, hint: Floats) -> Floats:
    """Points (m, p); NaN where there is no maximum that determines every parameter.

    The islands are too dear to run on every campaign: where there may be several maxima, the better of two
    climbs stands in for them, one from the model's own start and one from `hint`.
    """
    box, start = parameters.box, likelihood.start()
    starts = [start] if likelihood.unimodal else [start, np.broadcast_to(hint, start.shape)]
    ascents = [likelihood.settle(start, box) for start in starts]
    grades = [np.where(a.converged, likelihood.footing(a.points, box).grades, Grade.ADRIFT) for a in ascents]
    values = np.where(
        eligible(np.column_stack(grades)), np.column_stack([a.values for a in ascents]), -np.inf
    )
    points = np.array([ascent.points for ascent in ascents])[values.argmax(axis=1), np.arange(len(start))]
    regular = np.isfinite(covariances(likelihood, parameters, points).sum(axis=(1, 2)) + values.max(axis=1))
    return np.where(regular[:, None], points, np.nan)
