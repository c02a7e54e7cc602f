"""Standard errors by the delta method."""

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.models.interface import Quantity
from cab_worker.numerics.differences import gradient

_STEP = 1e-4  # in standard errors, so that it suits any unit


@np.errstate(all="ignore")
def standard_errors(quantity: Quantity, points: Floats, covariances: Floats, stride: Floats) -> Floats:
    """On the quantity's working scale, for points (m, p) with their covariances."""
    spread = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    slope = gradient(quantity.function, points, _STEP * np.minimum(spread, stride))
    errors: Floats = np.sqrt(np.einsum("mp,mpq,mq->m", slope, covariances, slope))
    return errors
