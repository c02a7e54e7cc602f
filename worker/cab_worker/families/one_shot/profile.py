"""The profile interval by the one-shot signed root, which tells an open end at once."""

import numpy as np
from scipy.special import ndtri

from cab_worker.families.one_shot.model import OneShot
from cab_worker.families.one_shot.signed_root import SignedRoots
from cab_worker.inference.intervals.interface import IntervalRequest, Intervals


def profile(request: IntervalRequest[OneShot]) -> Intervals:
    fits, offered = request.fits, request.errors > 0
    critical = np.where(offered[..., None], np.full(2, -ndtri(request.tail)), np.nan)
    roots = SignedRoots.of(fits.model, fits.model.likelihood(fits.tests), fits.points)
    return Intervals(roots.bounds(request.quantities, critical), offered)
