"""Rank regression of X on Y, with Johnson's (1964) ranks for suspensions and exact median ranks."""

import numpy as np
from scipy.special import betaincinv

from cab_worker.arrays import Floats, Mask
from cab_worker.families.life.laws.location_scale import LocationScale
from cab_worker.families.life.laws.normal import NormalLife

_EXACT_RANKS = 200  # from either end: further in, the median of a beta law is (a - 1/3)/(a + b - 2/3) to 1e-6


def median_ranks(time: Floats, failed: Mask, count: Floats) -> tuple[Floats, Floats]:
    """Each failed unit's time, in order, and its plotting position. At a tie, failures come first."""
    own, left = np.flatnonzero(failed), np.flatnonzero(~failed)
    times, left = np.sort(np.repeat(time[own], count[own].astype(np.intp))), left[time[left].argsort()]
    units, suspended = count.sum(), np.append(0, count[left].cumsum())[np.searchsorted(time[left], times)]
    reverse = units - suspended - np.arange(len(times))
    ranks = -(units + 1) * np.expm1(-np.log1p(1 / reverse).cumsum())
    positions, outer = (ranks - 1 / 3) / (units + 1 / 3), np.minimum(ranks, units + 1 - ranks) < _EXACT_RANKS
    positions[outer] = betaincinv(ranks[outer], units + 1 - ranks[outer], 0.5)
    return times, positions


def line(
    law: LocationScale | NormalLife, times: Floats, positions: Floats, shape: float | None
) -> Floats | None:
    """The law's working parameters, with its shape fitted unless one is given; None if there is no line."""
    if not len(times) or (shape is None and times[0] == times[-1]):
        return None
    x, y = law.axis(times), law.standard.z_at(-np.log1p(-positions))
    scale = 1 / shape if shape else (y - y.mean()) @ x / np.square(y - y.mean()).sum()
    location = x.mean() - scale * y.mean()
    first = np.log(location) if isinstance(law, NormalLife) else law.roles[0].age_power * location
    return np.array([first, -law.shape_sign * np.log(scale)][: len(law.roles)])
