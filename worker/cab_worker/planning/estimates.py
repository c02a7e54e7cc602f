"""Maximum-likelihood estimates of many campaigns at once."""

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.inference.fit import covariances
from cab_worker.models.likelihood import Likelihood
from cab_worker.models.parameters import Parameters
from cab_worker.numerics.newton import maximize


def estimates(likelihood: Likelihood, parameters: Parameters, hint: Floats) -> Floats:
    """Points (m, p); NaN where there is no maximum that determines every parameter.

    The islands are too dear to run on every campaign: where there may be several maxima, the better of two
    climbs stands in for them, one from the model's own start and one from `hint`.
    """
    ascent = maximize(likelihood, likelihood.start(), parameters.box)
    points, values = ascent.points, np.where(ascent.converged, ascent.values, -np.inf)
    if not likelihood.unimodal:
        rival = maximize(likelihood, np.broadcast_to(hint, points.shape), parameters.box)
        better = rival.converged & (rival.values > values + 1e-6)
        points, values = (
            np.where(better[:, None], rival.points, points),
            np.where(better, rival.values, values),
        )
    regular = np.isfinite(covariances(likelihood, parameters, points).sum(axis=(1, 2)) + values)
    return np.where(regular[:, None], points, np.nan)
