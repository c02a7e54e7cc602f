"""Starting values: a regression on ln time and a pilot Weibull fit, so that no unit or reference matters."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import logsumexp

from cab_worker.arrays import Floats
from cab_worker.families.life.censoring import NONE, RIGHT
from cab_worker.families.life.laws.catalogue import WEIBULL
from cab_worker.families.life.laws.location_scale import LocationScale
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.families.life.solver.ages import Ages
from cab_worker.model.solver import Region
from cab_worker.numerics.box import Box
from cab_worker.numerics.matrices import inverse
from cab_worker.numerics.newton import maximize

_SHAPES = np.log([0.1, 200])  # searched
_LIKELY_SHAPES = np.log([0.4, 12])  # started from
_STEEP_SHARE = 0.2  # of the starts, whose shapes go up to the limit
_ORDERED_SHARE = 0.6  # whose terms are made to start in the order that the law lists them


def moments(likelihood: LifeLikelihood, mode: int) -> Floats:
    """(sets, c + 2, c + 2): over the mode's failures, the sums of products of 1, covariates and ln time."""
    size = likelihood.lifetime.covariates + 2
    sums = np.zeros((likelihood.sets, size, size))
    for group in likelihood.groups:
        if group.status != RIGHT and group.mode in (NONE, mode):
            log_time = (group.log_time + group.log_upper)[:, None] / 2
            columns = np.concatenate([np.ones_like(log_time), group.covariates, log_time], axis=1)
            sums += (columns * group.weight[:, None]) @ columns.swapaxes(1, 2)
    return sums


def regression_start(likelihood: LifeLikelihood, law: LocationScale, box: Box) -> Floats:
    """Least squares on the failures' log times, then the location that expects as many failures as came."""
    lifetime = likelihood.lifetime
    points = box.clip(np.zeros((likelihood.sets, lifetime.modes * lifetime.width)))
    for mode in range(lifetime.modes):
        sums, own, effects = moments(likelihood, mode), lifetime.own(mode), lifetime.effects(mode)
        failures = np.maximum(sums[:, :1, :1], 0.5)
        spread = (sums[:, 1:, 1:] - sums[:, 1:, :1] * sums[:, :1, 1:] / failures) / failures
        # The ridge keeps a factor that the failures hardly vary from a wild slope.
        ridge = (1e-3 * reach(likelihood) ** 2)[..., None] * np.eye(lifetime.covariates)
        slopes = (inverse(spread[:, :-1, :-1] + ridge, floor=1e-6) @ spread[:, :-1, -1:])[..., 0]
        variance = spread[:, -1, -1] - np.vecdot(slopes, spread[:, :-1, -1])
        if len(own) > 1:
            scale = np.where(failures[:, 0, 0] > lifetime.width, np.sqrt(np.clip(variance, 0.01, 25)), 1)
            points[:, own[1]] = -law.shape_sign * np.log(scale)
        shape = law.location_and_shape(lifetime.parameters(box.clip(points), mode))[1]
        points[:, effects] = -slopes * (shape if lifetime.cox else 1)
        points = box.clip(points)
        ages = Ages.of(likelihood, points, mode)
        exposure = logsumexp(shape * ages.log_age + ages.log_risk, b=np.maximum(ages.weight, 0), axis=-1)
        points[:, own[0]] = law.roles[0].age_power * (exposure - np.log(failures[:, 0, 0])) / shape[:, 0]
    return box.clip(points)


def reach(likelihood: LifeLikelihood) -> Floats:
    """(sets, c): how far each covariate ranges over the rows; 1 if it does not."""
    lowest, highest = np.full((2, likelihood.sets, likelihood.lifetime.covariates), [[[np.inf]], [[-np.inf]]])
    for group in likelihood.groups:
        steps = group.steps.covariates if group.steps else np.zeros((1, 1))
        lowest = np.minimum(lowest, group.covariates.min(-1) + steps.min(0))
        highest = np.maximum(highest, group.covariates.max(-1) + steps.max(0))
    return np.where(highest > lowest, highest - lowest, 1)


@dataclass(frozen=True)
class PilotFit:
    """A Weibull fit to each data set, which places the factors' parameters of any other law."""

    likelihood: LifeLikelihood
    box: Box
    centre: Floats  # (sets, p): those parameters, and 0 for the law's own
    errors: Floats

    @classmethod
    def of(cls, likelihood: LifeLikelihood, box: Box) -> Self:
        lifetime = likelihood.lifetime
        centre, errors = np.zeros((2, likelihood.sets, len(box.max_step)))
        if lifetime.covariates:
            pilot = replace(likelihood, lifetime=replace(lifetime, law=WEIBULL))
            both = lifetime, pilot.lifetime
            ours, theirs = (np.r_[tuple(map(each.effects, range(each.modes)))] for each in both)
            size = lifetime.modes * pilot.lifetime.width
            lower, upper, max_step = np.full((3, size), [[-np.inf], [np.inf], [5]])
            lower[theirs], upper[theirs], max_step[theirs] = box.lower[ours], box.upper[ours], np.inf
            limits = Box(lower, upper, max_step)
            start = regression_start(pilot, WEIBULL, limits)
            ascent = maximize(pilot, start, limits, iterations=40)
            points = np.where(ascent.converged[:, None], ascent.points, start)
            variances = np.einsum("mpp->mp", inverse(-pilot.derivatives(points).hessian, lower < upper))
            centre[:, ours] = points[:, theirs]
            widest = np.tile(2 / reach(likelihood), lifetime.modes)
            errors[:, ours] = np.fmin(np.sqrt(variances[:, theirs]), widest)
        return cls(likelihood, box, box.clip(centre), errors)

    def guesses(self, uniforms: Floats) -> Floats:
        """Likely points (m, p), from numbers in [0, 1] (m, p + 1). Thresholds spread among the failures."""
        lifetime, law = self.likelihood.lifetime, self.likelihood.lifetime.law
        points = self.box.clip(self.centre + 3 * self.errors * (uniforms[:, :-1] - 0.5))
        in_order = uniforms[:, -1:] < _ORDERED_SHARE
        for mode in range(lifetime.modes):
            ages, own = Ages.of(self.likelihood, points, mode), lifetime.own(mode)
            for j, role in zip(own, law.roles, strict=True):
                if role.age_power:
                    points[:, j] = role.age_power * _failure_quantile(ages, uniforms[:, j])
                else:
                    highest = np.where(uniforms[:, -1] > 1 - _STEEP_SHARE, _SHAPES[1], _LIKELY_SHAPES[1])
                    ends = self.box.lower[j], self.box.upper[j]
                    low, high = (np.clip(end, *ends) for end in (_LIKELY_SHAPES[0], highest))
                    points[:, j] = low + uniforms[:, j] * (high - low)
            thresholds = [own[term.threshold] for term in law.terms if term.threshold is not None]
            drawn = points[:, thresholds]
            points[:, thresholds] = np.where(in_order, np.sort(drawn), drawn)
            if len(law.terms) == 1 and (threshold := law.terms[0].threshold) is not None:
                share = 0.01 + 0.98 * uniforms[:, own[threshold]]
                points[:, own[threshold]] = ages.first_failure + np.log(share)
            points = self.box.clip(points)
            # Each term takes a share of the failures, which sets its life.
            parts = 0.02 + uniforms[:, [own[term.life] for term in law.terms]]
            for term, part in zip(law.terms, (parts / parts.sum(1, keepdims=True)).T, strict=True):
                points[:, own[term.life]] = ages.last
                expected = ages.expected(term, lifetime.parameters(points, mode))
                excess = expected / (part * ages.failures.sum(-1))
                shape = 1 if term.shape is None else np.exp(points[:, own[term.shape]])
                points[:, own[term.life]] += np.log(np.clip(excess, 1e-200, None)) / shape
        return self.box.clip(points)

    def region(self) -> Region:
        """The islands' region. Lives and thresholds count at the mean conditions, where they are known."""
        lifetime, box = self.likelihood.lifetime, self.box
        margin = 4 * self.errors[0]
        lower, upper = self.centre[0] - margin, self.centre[0] + margin
        shear = np.eye(len(lower))  # points = coordinates @ shear
        middle = np.concatenate([group.covariates[0] for group in self.likelihood.groups], axis=-1).mean(-1)
        for mode in range(lifetime.modes):
            ages, effects = Ages.of(self.likelihood, self.centre, mode), lifetime.effects(mode)
            lower[effects] -= 0.2 / reach(self.likelihood)[0]
            upper[effects] += 0.2 / reach(self.likelihood)[0]
            for j, role in zip(lifetime.own(mode), lifetime.law.roles, strict=True):
                beyond = 0 if role.scale.name == "threshold" else 8
                span = role.age_power * np.array([ages.first_failure[0] - 4, ages.last[0] + beyond])
                lower[j], upper[j] = np.sort(span) if role.age_power else _SHAPES
                if role.age_power and not lifetime.cox and box.upper[j] == np.inf:
                    shear[effects, j] = role.age_power * middle
        # Within the user's bounds; across them, if the data point elsewhere.
        lower, upper = box.clip(lower), box.clip(upper)
        astray, free = lower >= upper, box.free
        lower = np.where(astray, np.maximum(box.lower, lower - 5), lower)
        upper = np.where(astray, np.minimum(box.upper, upper + 5), upper)
        offset = self.centre[0] @ shear - self.centre[0]
        held = np.where(free, 0, box.lower) @ shear
        return Region(
            (lower - offset)[free],
            (upper - offset)[free],
            lambda coordinates: coordinates @ shear[free] + held,
            lambda points: (points @ (2 * np.eye(len(shear)) - shear))[:, free],
        )


def _failure_quantile(ages: Ages, uniforms: Floats) -> Floats:
    """A quantile of the failed rows' ages, whatever their counts: between two rows, never on one."""
    failed = np.sort(np.where(ages.failures > 0, ages.log_age, np.inf), axis=-1)
    failed = np.column_stack([failed[:, 0] - 1, failed])
    place = 0.999 * uniforms * (ages.failures > 0).sum(-1)
    under, over = (failed[np.arange(len(failed)), place.astype(int) + step] for step in (0, 1))
    return under + (over - under) * (place % 1) - 1e-4
