"""Starting values for an acceleration formula, whose coefficients may be of any sign and size."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from cab_worker.arrays import Floats
from cab_worker.families.life.acceleration_formula import DORMANT
from cab_worker.families.life.censoring import Group
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.families.life.solver.ages import Ages
from cab_worker.numerics.box import Box

_SIZES = np.outer(10.0 ** np.arange(-8, 6), [1, 3]).ravel()
_GRID = np.concatenate([_SIZES, -_SIZES])
_DRAWS = 128
_SWEEPS = 2
_ROWS = 400
_RETRIES = 4
_USUAL = np.log([0.03, 5])  # the size of most exponents, weights and activation energies
_NEGATIVE_SHARE = 0.15


def scattered(uniforms: Floats, lower: Floats, upper: Floats) -> Floats:
    """Coefficients (m, k), from numbers in [0, 1]: across their bounds, or else of a usual size."""
    negative = (uniforms < _NEGATIVE_SHARE * (lower < 0)) | (upper <= 0)
    usual = np.exp(_USUAL[0] + np.ptp(_USUAL) * (uniforms / _NEGATIVE_SHARE % 1)) * np.where(negative, -1, 1)
    bounded = np.isfinite(upper - lower)
    across = np.where(bounded, lower, 0) + uniforms * np.where(bounded, upper - lower, 0)
    return np.where(bounded, across, np.clip(usual, lower, upper))


@np.errstate(all="ignore")
def formula_start(likelihood: LifeLikelihood, box: Box) -> Floats:
    """A point (p,) whose coefficients suit the first data set: the best of many, bettered one at a time."""
    if likelihood.lifetime.log_linear:
        return box.clip(np.zeros(likelihood.lifetime.size))
    whole = likelihood.select(np.zeros(1, dtype=np.intp))
    sample = whole.thinned(_ROWS)
    for _ in range(_RETRIES):
        point = _searched(sample, box)
        # The formula must be a rate on every row, so those where it is not join the sample.
        if not (unsound := tuple(_unsound(whole, point))):
            break
        sample = replace(sample, groups=sample.groups + unsound)
    return point


def _unsound(likelihood: LifeLikelihood, point: Floats) -> Iterator[Group]:
    lifetime = likelihood.lifetime
    for group in likelihood.groups:
        ages = [lifetime.log_age(point, group.exposure, group.log_upper[0], m) for m in range(lifetime.modes)]
        if len(rows := np.flatnonzero(np.isnan(sum(ages)))):
            yield group.take(rows=rows[:_ROWS])


def _searched(sample: LifeLikelihood, box: Box) -> Floats:
    lifetime, point = sample.lifetime, box.clip(np.zeros(sample.lifetime.size))
    rng = np.random.default_rng(0)  # a start is the same whatever the seed
    for mode in range(lifetime.modes):
        if not (places := [j for j in lifetime.coefficients(mode) if box.free[j]]):
            continue
        trials = np.tile(point, (_DRAWS, 1))
        # Some are far smaller or larger than usual, as a rate or a temperature in kelvin is.
        unusual = rng.random((_DRAWS, len(places))) < np.linspace(0, 1, _DRAWS)[:, None]
        usual = scattered(rng.random(unusual.shape), box.lower[places], box.upper[places])
        trials[:, places] = np.where(unusual, rng.choice(_GRID, unusual.shape), usual)
        point = _best(sample, box, mode, trials)
        for j in places * _SWEEPS:
            trials = np.tile(point, (1 + len(_GRID), 1))
            trials[1:, j] = _GRID
            point = _best(sample, box, mode, trials)
    return point


def _best(likelihood: LifeLikelihood, box: Box, mode: int, points: Floats) -> Floats:
    """The one of `points` under which a constant hazard fits best, or else the fewest rows are unsound."""
    points, life = box.clip(points), likelihood.lifetime.own(mode)[0]
    ages, sign = Ages.of(likelihood, points, mode), likelihood.lifetime.laws[mode].roles[0].age_power
    log_ages, failures = ages.log_age + ages.log_risk, ages.failures.sum()
    exposure = logsumexp(log_ages, b=np.maximum(ages.weight, 0), axis=-1)
    log_life = sign * np.clip(sign * (exposure - np.log(failures)), box.lower[life], box.upper[life])
    values = np.vecdot(log_ages, ages.failures) - failures * log_life - np.exp(exposure - log_life)
    # A formula that underflows to 0 is no sounder than one that is negative.
    return points[np.lexsort([-values, (~(log_ages > DORMANT / 3)).sum(-1)])[0]]
