"""The convergence status of a life fit: an interior maximum, a jump, a ridge or a spike (Smith 1985)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cab_worker.arrays import Floats, Mask
from cab_worker.families.life.laws.law import MAX_SHAPE, NO_THRESHOLD
from cab_worker.families.life.laws.location_scale import LocationScale
from cab_worker.families.life.laws.subpopulations import Mixture
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.families.life.solver import populations
from cab_worker.families.life.solver.ages import attributed_failures
from cab_worker.families.life.solver.landmarks import landmarks
from cab_worker.families.life.solver.starts import reach
from cab_worker.model.solver import Convergence, Status
from cab_worker.numerics.box import Box
from cab_worker.numerics.matrices import inverse

_ON_JUMP = 2e-6  # in ln age
COLLAPSED = 1e-4  # a term that lasts no longer than this has closed on the last failure
_NEGLIGIBLE = 1e-5  # failures, or the ratio of a threshold to the first failure
# At a maximum Newton's next step is nothing. On a slope that flattens for ever it keeps its length.
_RUNAWAY = 1e-3
_STEEP, _FAILURES_A_FACTOR = 5.0, 6
_FLAT = 1e4  # a variance, of a logarithm


@np.errstate(all="ignore")
def convergence(likelihood: LifeLikelihood, points: Floats, box: Box) -> Convergence:
    features, local = Irregularities.of(likelihood, points, box), likelihood.derivatives(points)
    lifetime = likelihood.lifetime
    held = box.touches(points) | features.on_jump | features.vanished
    moving = ~held & ~features.stuck
    step = (inverse(-local.hessian, moving) @ np.where(moving, local.gradient, 0)[..., None])[..., 0]
    unidentified = ~(np.abs(step) < _RUNAWAY * _units(likelihood, points, local.hessian)) & moving
    if likelihood.masked or any(law.terms or isinstance(law.core, Mixture) for law in lifetime.laws):
        # Two terms, mechanisms or populations that have merged leave a ridge, flat but for rounding.
        own = np.isin(
            np.arange(lifetime.size), [j for mode in range(lifetime.modes) for j in lifetime.own(mode)]
        )
        unidentified |= ~(np.einsum("mpp->mp", inverse(-local.hessian, moving & own)) < _FLAT) & moving & own
    # Between the jumps a factor's parameter usually has a curvature; if not, the jumps alone hold it.
    held |= features.stuck & np.isnan(inverse(-local.hessian, ~held))[..., 0]
    on_edge = (held & box.free & ~features.inherent).any(1)
    kinds = [Status.SPIKE, Status.NOT_IDENTIFIED, Status.LIMIT, Status.EDGE]
    cases = [features.spike, unidentified.any(1), features.on_limit, on_edge]
    return Convergence(np.select(cases, kinds, Status.INTERIOR), held, unidentified)


@dataclass(frozen=True)
class Irregularities:
    """Masks of the parameters (m, p), then of the points (m,)."""

    on_jump: Mask  # a threshold against a row's age
    inherent: Mask  # such a threshold, in a term whose every maximum is against a failure; and its effects
    stuck: Mask  # those, and the factors' parameters, which move the ages
    vanished: Mask  # of a term that accounts for no failure
    at_zero: Mask
    on_limit: Mask
    spike: Mask

    @classmethod
    def of(cls, likelihood: LifeLikelihood, points: Floats, box: Box) -> Self:
        lifetime, free = likelihood.lifetime, box.free
        on_jump, inherent, stuck, vanished, at_zero = np.zeros((5, *points.shape), dtype=bool)
        on_limit, spike = np.zeros((2, len(points)), dtype=bool)
        if likelihood.masked:
            on_limit |= spurious_mechanisms(likelihood, points, box).any(axis=1)
        if isinstance(lifetime.laws[0].core, Mixture):
            on_limit, spike = populations.spurious(likelihood, points, box)
        for mode, law in enumerate(lifetime.laws):
            if not law.terms:
                continue
            ages, own = landmarks(likelihood, points, mode), lifetime.own(mode)
            for term, expected, gap in zip(law.terms, ages.expected, ages.gaps, strict=True):
                gone = expected < _NEGLIGIBLE
                gone &= len(law.terms) > 1
                if term.threshold is not None:  # Over an instant, a term that expects nothing may be a spike.
                    span = ages.last - points[:, own[term.threshold]]
                    gone &= ~((span > 0) & (span < COLLAPSED))
                vanished[:, [own[j] for j in term if j is not None]] = gone[:, None]
                log_shape: Floats = np.zeros(len(points))
                if term.shape is not None and free[j := own[term.shape]]:
                    at_floor = (points[:, j] <= min(box.lower[j], 0)) & (term.threshold is not None)
                    on_limit |= ~gone & (at_floor | (points[:, j] >= box.upper[j]))
                if term.shape is not None:
                    log_shape = points[:, own[term.shape]]
                if term.threshold is None:
                    continue
                j = own[term.threshold]
                near = (gap < _ON_JUMP) & (log_shape < np.log(2)) & ~gone
                on_jump[:, j] = stuck[:, j] = near
                inherent[:, j] = near & (term.shape is None or not free[own[term.shape]])
                stuck[:, lifetime.acceleration(mode)] |= near[:, None] & (not lifetime.cox)
                inherent[:, lifetime.acceleration(mode)] |= inherent[:, j, None] & (not lifetime.cox)
                negligible = points[:, j] < ages.first_failure + np.log(_NEGLIGIBLE)
                at_zero[:, j] = negligible & (box.lower[j] == NO_THRESHOLD)
                if term.shape is None and free[j] and not lifetime.cox:
                    # Factors can line up the last few failures, under a jump steeper than a shape may be.
                    steep = points[:, j] - points[:, own[term.life]] > np.log(MAX_SHAPE)
                    on_limit |= steep & (expected < _lined_up(likelihood, box, mode)) & ~gone
                collapsed = span < COLLAPSED
                spike |= ~gone & ((near & (log_shape < 0) & free[j]) | collapsed)
        return cls(on_jump, inherent, stuck, vanished, at_zero, on_limit, spike)


def spurious_mechanisms(likelihood: LifeLikelihood, points: Floats, box: Box) -> Mask:
    """(m, modes): those that close on a few failures, as steep as they may be or by lining them up."""
    lifetime, free = likelihood.lifetime, box.free
    shapes, fewest = np.zeros((len(points), lifetime.modes)), np.zeros(lifetime.modes)
    for mode, law in enumerate(lifetime.laws):
        if isinstance(law, LocationScale) and len(own := lifetime.own(mode)) > 1 and free[own[1]]:
            shapes[:, mode] = law.location_and_shape(lifetime.parameters(points, mode))[1][:, 0]
        if mode not in likelihood.labelled:
            fewest[mode] = _lined_up(likelihood, box, mode)
    spurious = np.isclose(shapes, MAX_SHAPE, rtol=1e-12)
    if (steep := (shapes > _STEEP) & (fewest > 0)).any():
        spurious |= steep & (attributed_failures(likelihood, points) < fewest)
    return spurious


def _lined_up(likelihood: LifeLikelihood, box: Box, mode: int) -> float:
    """Failures too few to trust: c factors can give any c + 1 of them one age, and a few more nearly so."""
    factors = box.free[likelihood.lifetime.acceleration(mode)].sum()
    return float(_FAILURES_A_FACTOR * factors * likelihood.thinning)


def _units(likelihood: LifeLikelihood, points: Floats, hessian: Floats) -> Floats:
    """For each parameter, the change that moves a row's z by about 1."""
    lifetime, units = likelihood.lifetime, np.ones_like(points)
    for mode, law in enumerate(lifetime.laws):
        units[:, lifetime.effects(mode)] /= reach(likelihood, mode)
        # Nothing tells a coefficient's unit but its size, and how sharply the data fix it.
        places = lifetime.coefficients(mode)
        units[:, places] = np.abs(points[:, places]) + np.minimum(
            np.abs(hessian[:, places, places]) ** -0.5, 1
        )
        if isinstance(law, LocationScale):
            shape = law.location_and_shape(lifetime.parameters(points, mode))[1]
            units[:, lifetime.own(mode)[0]] /= shape[:, 0]
            units[:, lifetime.effects(mode)] /= 1 if lifetime.cox else shape
    return units
