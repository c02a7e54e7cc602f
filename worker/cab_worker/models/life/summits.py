"""Finishing a climb on a likelihood that has jumps, ridges and spikes, and telling which it ended on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cab_worker.arrays import Floats, Mask
from cab_worker.models.life.ages import Ages
from cab_worker.models.life.closeup import sharpen
from cab_worker.models.life.law import NO_THRESHOLD, LocationScale
from cab_worker.models.life.starts import reach
from cab_worker.models.life.surface import Surface
from cab_worker.models.likelihood import Footing, Grade
from cab_worker.numerics.box import Box
from cab_worker.numerics.differences import Derivatives
from cab_worker.numerics.matrices import inverse
from cab_worker.numerics.newton import Ascent, maximize

# Widths of ln age over which thresholds are rounded off, one after the other. As the width shrinks, the
# maximum closes in on the best side of the jumps around it.
WIDE_BLUR = 0.03
FINE_BLURS = (1e-3, 3e-4, 1e-4, 2e-5, 3e-6, 3e-7, 3e-8, 3e-9)
BLURS = (1e-2, 3e-3, *FINE_BLURS)
_BLURRED_ITERATIONS = 12
_ON_JUMP = 2e-6  # in ln age
_COLLAPSED = 1e-4  # a term that lasts no longer than this has closed on the last failure
_NEGLIGIBLE = 1e-5  # failures, or the ratio of a threshold to the first failure
# At a maximum Newton's next step is nothing. On a slope that flattens for ever it keeps its length.
_RUNAWAY = 1e-3
_LIFT = 0.1
_FLAT = 1e4  # a variance, of a logarithm


@np.errstate(all="ignore")
def settle(surface: Surface, points: Floats, box: Box, blurs: Sequence[float] = FINE_BLURS) -> Ascent:
    """On a log scale nothing pulls a threshold back from 0, so a climb that ends there is tried once more."""
    ascent = _summit(surface, points, box, blurs)
    lifted = _lifted(surface, ascent.points, box)
    if len(rows := np.flatnonzero(((lifted != ascent.points) & np.isfinite(lifted)).any(axis=1))):
        part = surface.select(rows)
        again = _summit(part, lifted[rows], box, blurs)
        features = _Features.of(part, again.points, box)
        won = again.converged & (again.values > ascent.values[rows]) & ~(features.spike | features.on_limit)
        ascent.points[rows[won]], ascent.values[rows[won]] = again.points[won], again.values[won]
        ascent.converged[rows[won]] = True
    return ascent


def _lifted(surface: Surface, points: Floats, box: Box) -> Floats:
    """Where a wear-out term among others starts at 0, a little of its life becomes its threshold."""
    lifetime, lifted = surface.lifetime, points.copy()
    for mode in range(lifetime.modes if len(lifetime.law.terms) > 1 else 0):
        for life, shape, threshold in lifetime.law.terms:
            if shape is not None and threshold is not None:
                i, j = lifetime.own(mode)[life], lifetime.own(mode)[threshold]
                rows = (points[:, j] == NO_THRESHOLD) & (box.upper[j] > NO_THRESHOLD)
                lifted[rows, j] = points[rows, i] + np.log(_LIFT)
                lifted[rows, i] += np.log1p(-_LIFT)
    return box.clip(lifted)


def _summit(surface: Surface, points: Floats, box: Box, blurs: Sequence[float]) -> Ascent:
    points = feasible(surface, points, box)
    rough = np.isfinite(points).all(axis=1)
    if not surface.lifetime.jumps:
        ascent = maximize(surface, points, box, iterations=80)
        points, rough = ascent.points, rough & ~ascent.converged
    rows = np.flatnonzero(rough)
    if len(rows) and any(term.threshold is not None for term in surface.lifetime.law.terms):
        part = surface.select(rows)
        for blur in blurs:
            points[rows] = sharpen(replace(part, blur=blur), points[rows], box, _BLURRED_ITERATIONS)
    points = ordered(surface, feasible(surface, points, box), box)
    features = _Features.of(surface, points, box)
    points = np.where(features.at_zero, NO_THRESHOLD, points)
    return maximize(surface, points, box.holding(features.stuck | features.vanished, points), iterations=30)


@np.errstate(all="ignore")
def footing(surface: Surface, local: Derivatives, points: Floats, box: Box) -> Footing:
    features = _Features.of(surface, points, box)
    held = ((points <= box.lower) | (points >= box.upper)) | features.on_jump | features.vanished
    moving = ~held & ~features.stuck
    step = (inverse(-local.hessian, moving) @ np.where(moving, local.gradient, 0)[..., None])[..., 0]
    adrift = ~(np.abs(step) < _RUNAWAY * _units(surface, points)) & moving
    if surface.lifetime.law.terms:
        # Two terms that have merged leave a ridge, flat but for rounding.
        own = np.arange(points.shape[1]) % surface.lifetime.width < len(surface.lifetime.law.roles)
        adrift |= ~(np.einsum("mpp->mp", inverse(-local.hessian, moving & own)) < _FLAT) & moving & own
    # Between the jumps a factor's parameter usually has a curvature; if not, the jumps alone hold it.
    held |= features.stuck & np.isnan(inverse(-local.hessian, ~held))[..., 0]
    grades = np.select(
        [
            features.spike,
            adrift.any(1),
            features.on_limit,
            (held & (box.lower < box.upper) & ~features.inherent).any(1),
        ],
        [Grade.SPIKE, Grade.ADRIFT, Grade.LIMIT, Grade.EDGE],
        Grade.INTERIOR,
    )
    return Footing(grades, held, adrift)


@dataclass(frozen=True)
class _Features:
    """Masks of the parameters (m, p), then of the points (m,)."""

    on_jump: Mask  # a threshold against a row's age
    inherent: Mask  # such a threshold, in a term whose every maximum is against a failure
    stuck: Mask  # those, and the factors' parameters, which move the ages
    vanished: Mask  # of a term that accounts for no failure
    at_zero: Mask
    on_limit: Mask
    spike: Mask

    @classmethod
    def of(cls, surface: Surface, points: Floats, box: Box) -> Self:
        lifetime, free = surface.lifetime, box.lower < box.upper
        on_jump, inherent, stuck, vanished, at_zero = np.zeros((5, *points.shape), dtype=bool)
        on_limit, spike = np.zeros((2, len(points)), dtype=bool)
        for mode in range(lifetime.modes if lifetime.law.terms else 0):
            ages, own = Ages.of(surface, points, mode), lifetime.own(mode)
            for term in lifetime.law.terms:
                gone = ages.expected(term, lifetime.parameters(points, mode)) < _NEGLIGIBLE
                gone &= len(lifetime.law.terms) > 1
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
                gaps = np.minimum(
                    *(np.abs(age - points[:, j, None]) for age in (ages.log_age, ages.log_lower))
                )
                near = ((gaps < _ON_JUMP) & (ages.weight != 0)).any(-1) & (log_shape < np.log(2)) & ~gone
                on_jump[:, j] = stuck[:, j] = near
                inherent[:, j] = near & (term.shape is None or not free[own[term.shape]])
                stuck[:, lifetime.effects(mode)] |= near[:, None] & (not lifetime.cox)
                at_zero[:, j] = (points[:, j] < ages.first_failure + np.log(_NEGLIGIBLE)) & (
                    box.lower[j] == NO_THRESHOLD
                )
                spike |= ~gone & (
                    (near & (log_shape < 0) & free[j]) | (ages.last - points[:, j] < _COLLAPSED)
                )
        return cls(on_jump, inherent, stuck, vanished, at_zero, on_limit, spike)


def _units(surface: Surface, points: Floats) -> Floats:
    """For each parameter, the change that moves a row's z by about 1."""
    lifetime, units = surface.lifetime, np.ones_like(points)
    for mode in range(lifetime.modes):
        units[:, lifetime.effects(mode)] /= reach(surface)
        if isinstance(lifetime.law, LocationScale):
            shape = lifetime.law.location_and_shape(lifetime.parameters(points, mode))[1]
            units[:, lifetime.own(mode)[0]] /= shape[:, 0]
            units[:, lifetime.effects(mode)] /= 1 if lifetime.cox else shape
    return units


@np.errstate(all="ignore")
def feasible(surface: Surface, points: Floats, box: Box) -> Floats:
    """Where a law has nothing before its threshold, that must come before the first failure."""
    lifetime, points = surface.lifetime, points.copy()
    if len(lifetime.law.terms) == 1 and (threshold := lifetime.law.terms[0].threshold) is not None:
        for mode in range(lifetime.modes):
            first, j = Ages.of(surface, points, mode).first_failure, lifetime.own(mode)[threshold]
            points[:, j] = np.where(points[:, j] >= first, 2 * first - points[:, j] - 1e-9, points[:, j])
    return box.clip(points)


def ordered(surface: Surface, points: Floats, box: Box) -> Floats:
    """Two plain Weibull terms can be swapped: the smaller shape goes first, if the bounds allow."""
    lifetime = surface.lifetime
    plain = [
        (life, shape) for life, shape, start in lifetime.law.terms if shape is not None and start is None
    ]
    for mode in range(lifetime.modes if len(plain) == 2 else 0):
        first, second = ([lifetime.own(mode)[j] for j in term] for term in plain)
        swapped = points.copy()
        swapped[:, first + second] = points[:, second + first]
        wanted = (points[:, first[1]] > points[:, second[1]]) & (box.clip(swapped) == swapped).all(1)
        points = np.where(wanted[:, None], swapped, points)
    return points
