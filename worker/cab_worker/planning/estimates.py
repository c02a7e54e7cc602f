"""Maximum-likelihood estimates of many campaigns at once."""

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.inference.fit import best_climbs, covariances
from cab_worker.models.likelihood import Likelihood
from cab_worker.models.parameters import Parameters


def estimates(likelihood: Likelihood, parameters: Parameters, hint: Floats) -> Floats:
    """Points (m, p); NaN where there is no maximum that determines every parameter.

    The islands are too dear to run on every campaign: where there may be several maxima, the better of two
    climbs stands in for them, one from the model's own start and one from `hint`.
    """
    box, start = parameters.box, likelihood.start()
    starts = [start] if likelihood.unimodal else [start, np.broadcast_to(hint, start.shape)]
    points, _ = best_climbs(likelihood, starts, box)
    regular = np.isfinite(covariances(likelihood, parameters, points).sum(axis=(1, 2)))
    return np.where(regular[:, None], points, np.nan)
