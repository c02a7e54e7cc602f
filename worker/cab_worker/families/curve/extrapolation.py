"""Whether conditions lie outside the region tested, by each range and by the ellipsoid of Cook (1979)."""

from collections.abc import Sequence

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.stats.axes import Axis
from cab_worker.stats.leverage import Ellipsoid

_SLACK = 1e-6  # for rounding error, as a share of a range
# The ellipsoid is at least this thick, in the same shares: a mixture's tests lie on a plane, to a few digits.
_THINNEST = 1e-2


def outside(axes: Sequence[Axis], tested: Floats, place: Floats) -> bool:
    """Whether `place` (k,) lies outside the conditions `tested` (n, k). A value not finite is ignored.

    Each variable may be within its range, and their combination far from every test. The ellipsoid holds the
    tests' convex hull, so what lies between tests is never outside.
    """
    words = np.array([bool(axis.categories) for axis in axes], dtype=bool)
    if not len(tested) or not (tested[:, words] == place[words]).any(axis=0).all():
        return True
    numeric = ~words & np.isfinite(place)
    tested, place = tested[:, numeric], place[numeric]
    low, high = tested.min(axis=0), tested.max(axis=0)
    if (np.maximum(low - place, place - high) > _SLACK * (high - low)).any():
        return True
    if (varied := high > low).sum() < 2:
        return False
    return Ellipsoid.around(tested[:, varied], np.ones(len(tested)), _THINNEST).excludes(place[None, varied])
