"""Standard errors by the delta method, and the Wald interval that they give."""

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.model.likelihood import Likelihood
from cab_worker.numerics.box import Box
from cab_worker.numerics.differences import Function, gradient

_STEP = 1e-4  # in standard errors, so that it suits any unit


@np.errstate(all="ignore")
def standard_errors(function: Function, points: Floats, covariances: Floats, box: Box) -> Floats:
    """The errors (m, ...) of a function's values, at points (m, p) with their covariances."""
    spread = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    slope = gradient(function, points, _STEP * np.minimum(spread, box.max_step))
    return np.sqrt(np.einsum("mp...,mpq,mq...->m...", slope, covariances, slope))


def wald_ends(values: Floats, errors: Floats, likelihood: Likelihood, tail: float) -> Floats:
    """The ends (..., 2) that leave the probability `tail` beyond each."""
    return values[..., None] + likelihood.wald_critical_value(tail) * np.multiply.outer(errors, [-1, 1])
