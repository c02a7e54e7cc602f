"""The search over subpopulations: where to start, the order of a mixture, and its spurious maxima."""

import numpy as np
from scipy.special import logit, softmax

from cab_worker.arrays import Floats, Mask
from cab_worker.families.life.laws.law import MAX_SHAPE, Law
from cab_worker.families.life.laws.subpopulations import DEAD_FRACTION, FRACTION, Mixture, place_of
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.families.life.solver.ages import Ages
from cab_worker.numerics.autodiff import Jet
from cab_worker.numerics.box import Box

_FEWEST_WAITING = 0.02  # the survivors that can yet fail, for each failure
_WEIBULL_SPREAD = np.pi / 6**0.5  # of ln life, at a shape of 1
# A population steeper than this, with fewer failures than that, is a chance cluster.
_STEEP, _FEW_FAILURES = 10.0, 6


def fraction_guesses(law: Law, ages: Ages, failures: Floats, dead: Floats | None, uniforms: Floats) -> Floats:
    """The law's parameters (m, r), from as many numbers in [0, 1]: its fractions, and 0 for the others."""
    own, units = np.zeros(uniforms.shape), np.maximum(ages.weight, 0).sum(-1)
    if (j := place_of(law, FRACTION)) is not None:
        fewest = _FEWEST_WAITING * failures
        waiting = fewest * np.maximum((units - failures) / fewest, 1) ** uniforms[:, j]
        own[:, j] = np.log(np.minimum((failures + waiting) / units, 1))
    if dead is not None:
        own[:, place_of(law, DEAD_FRACTION)] = dead / (dead + units)
    return own


def guesses(law: Law, ages: Ages, failures: Floats, uniforms: Floats) -> Floats:
    """Parameters (m, r) of a law with no terms, or of a mixture, from as many numbers in [0, 1].

    The last population takes most failures and the survivors. Each other one lies among the failures.
    """
    usual = _log_shape(ages)
    if not isinstance(law, Mixture):
        return np.column_stack(_expecting(law, ages, failures, usual + 2 * uniforms[:, -1] - 1))
    own, portions = law.split(list(uniforms.T))
    taken = [0.6 / (law.count - 1) * (0.02 + portion**2) for portion in portions]
    columns = []
    for numbers in own[:-1]:
        # Early populations are the commonest, and the smallest.
        columns += law.component.like_weibull(
            ages.failure_quantile(numbers[0] ** 1.5), usual + 2 * numbers[-1]
        )
    columns += _expecting(law.component, ages, failures * (1 - sum(taken)), usual + 1.5 * own[-1][-1] - 0.3)
    units = np.maximum(ages.weight, 0).sum(-1)
    return np.column_stack([*columns, *(logit(each * failures / units) for each in taken)])


def _expecting(law: Law, ages: Ages, failures: Floats, log_shape: Floats) -> list[Floats]:
    return law.like_weibull(ages.log_life(np.exp(log_shape)[:, None], failures), log_shape)


def _log_shape(ages: Ages) -> Floats:
    """That of a Weibull law which spreads as the failures do."""
    weights = ages.failures / ages.failures.sum(-1, keepdims=True)
    log_ages = np.where(weights > 0, ages.log_age, 0)
    variance = np.vecdot(weights, np.square(log_ages - np.vecdot(weights, log_ages)[:, None]))
    return np.log(_WEIBULL_SPREAD / np.sqrt(np.clip(np.where(variance > 1e-12, variance, 1), 1e-8, 25)))


@np.errstate(all="ignore")
def in_order(likelihood: LifeLikelihood, points: Floats, box: Box) -> Floats:
    """The same points with the populations by rising median life, wherever the bounds allow it."""
    if not isinstance(law := likelihood.lifetime.laws[0].core, Mixture):
        return points
    parameters = likelihood.lifetime.parameters(points)
    own, size = law.split(parameters)[0], law.count * len(law.component.roles)
    order = np.hstack([law.component.log_age_near(np.log([2.0]), each) for each in own]).argsort(stable=True)
    blocks, ordered = points[:, :size].reshape(len(points), law.count, -1), points.copy()
    ordered[:, :size] = np.take_along_axis(blocks, order[..., None], axis=1).reshape(-1, size)
    shares = np.take_along_axis(np.hstack(law.shares(parameters)), order, axis=1)
    ordered[:, size : len(law.roles)] = logit(shares[:, :-1])
    wanted = (np.diff(order) < 0).any(axis=1) & (box.clip(ordered) == ordered).all(axis=1)
    return np.where(wanted[:, None], ordered, points)


def spurious(likelihood: LifeLikelihood, points: Floats, box: Box) -> tuple[Mask, Mask]:
    """The points (m,) where a population closes on a few failures; and those where nothing stops it."""
    law = likelihood.lifetime.laws[0].core
    assert isinstance(law, Mixture)
    parameters, size = likelihood.lifetime.parameters(points), len(law.component.roles)
    own, free = law.split(parameters)[0], box.free[size - 1 : size * law.count : size]
    shapes = np.exp(np.hstack([law.component.log_steepness(each) for each in own])) * free
    clustered = np.isclose(shapes, MAX_SHAPE)
    if (steep := shapes > _STEEP).any():
        ages = Ages.of(likelihood, points, 0)
        parts = [law.component.hazards(Jet(ages.log_age), [*map(Jet, each)]) for each in own]
        logs = [each.log_slope().value - each.cumulative.value for each in parts]
        failures = np.vecdot(
            softmax(np.log(law.shares(parameters)) + logs, axis=0), ages.failures
        ).transpose()
        clustered |= steep & (failures < _FEW_FAILURES * likelihood.thinning)
    return clustered.max(axis=1), (clustered & (shapes > 1.001 * MAX_SHAPE)).max(axis=1)
