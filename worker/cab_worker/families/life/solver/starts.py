"""Starting values: a regression on ln time and a pilot Weibull fit, so that no unit or reference matters."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.life.censoring import NONE
from cab_worker.families.life.laws.catalogue import WEIBULL
from cab_worker.families.life.laws.law import Law
from cab_worker.families.life.laws.location_scale import LocationScale
from cab_worker.families.life.laws.subpopulations import DEAD_FRACTION, FRACTION, SHARE, place_of
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.families.life.solver import populations
from cab_worker.families.life.solver.ages import Ages
from cab_worker.families.life.solver.formula_start import formula_start, scattered
from cab_worker.model.solver import Region
from cab_worker.numerics.box import Box
from cab_worker.numerics.matrices import inverse
from cab_worker.numerics.newton import maximize

_SHAPES = np.log([0.1, 200])  # searched
_LIKELY_SHAPES = np.log([0.4, 12])  # started from
_RANGES = {FRACTION: (-20, 0), DEAD_FRACTION: (0, 1), SHARE: (-12, 12)}  # searched too
_STEEP_SHARE = 0.2  # of the starts, whose shapes go up to the limit
_ORDERED_SHARE = 0.6  # whose terms are made to start in the order that the law lists them
_NEAR_SHARE = 0.5  # whose formula has coefficients near the pilot's
_FORMULA_SPREAD = 3.0  # a ratio, which counts as near


def moments(likelihood: LifeLikelihood, mode: int) -> Floats:
    """(sets, c + 2, c + 2): over the mode's failures, the sums of products of 1, covariates and ln time."""
    lifetime = likelihood.lifetime
    size = len(lifetime.mechanisms[mode].rows) + 2
    sums = np.zeros((likelihood.sets, size, size))
    for group in likelihood.groups:
        if group.holds_failures and group.mode in (NONE, mode):
            log_time = (group.log_time + group.log_upper)[:, None] / 2
            covariates = lifetime.covariates_of(mode, group.covariates)
            columns = np.concatenate([np.ones_like(log_time), covariates, log_time], axis=1)
            sums += (columns * group.weight[:, None]) @ columns.swapaxes(1, 2)
    return sums


def regression_start(likelihood: LifeLikelihood, box: Box) -> Floats:
    """Least squares on the failures' log times, then the location that expects as many failures as came.

    For location-scale laws.
    """
    lifetime = likelihood.lifetime
    points = np.tile(formula_start(likelihood, box), (likelihood.sets, 1))
    for mode, law in enumerate(lifetime.laws):
        assert isinstance(law, LocationScale)
        sums, own, effects = moments(likelihood, mode), lifetime.own(mode), lifetime.effects(mode)
        failures, spans = np.maximum(sums[:, :1, :1], 0.5), reach(likelihood, mode)
        spread = (sums[:, 1:, 1:] - sums[:, 1:, :1] * sums[:, :1, 1:] / failures) / failures
        # The ridge keeps a factor that the failures hardly vary from a wild slope.
        ridge = (1e-3 * spans**2)[..., None] * np.eye(spans.shape[-1])
        slopes = (inverse(spread[:, :-1, :-1] + ridge, floor=1e-6) @ spread[:, :-1, -1:])[..., 0]
        variance = spread[:, -1, -1] - np.vecdot(slopes, spread[:, :-1, -1])
        if len(own) > 1:
            enough = failures[:, 0, 0] > lifetime.mechanisms[mode].size
            scale = np.where(enough, np.sqrt(np.clip(variance, 0.01, 25)), 1)
            points[:, own[1]] = -law.shape_sign * np.log(scale)
        shape = law.location_and_shape(lifetime.parameters(box.clip(points), mode))[1]
        points[:, effects] = -slopes * (shape if lifetime.cox else 1)
        points = box.clip(points)
        points[:, own[0]] = _life_for(law, shape, Ages.of(likelihood, points, mode), failures[:, 0, 0])
    return box.clip(points)


def reach(likelihood: LifeLikelihood, mode: int) -> Floats:
    """(sets, c): how far each of the mode's covariates ranges over the rows; 1 if it does not."""
    lowest, highest = np.full((2, likelihood.sets, likelihood.lifetime.covariates), [[[np.inf]], [[-np.inf]]])
    for group in likelihood.groups:
        steps = group.steps.covariates if group.steps else np.zeros((1, 1))
        lowest = np.minimum(lowest, group.extent[0] + steps.min(0))
        highest = np.maximum(highest, group.extent[1] + steps.max(0))
    return np.where(highest > lowest, highest - lowest, 1)[:, likelihood.lifetime.mechanisms[mode].rows]


@dataclass(frozen=True)
class PilotFit:
    """A Weibull fit to each data set, which places the acceleration's parameters under any other law."""

    likelihood: LifeLikelihood
    box: Box
    centre: Floats  # (sets, p): those parameters, and 0 for the law's own
    errors: Floats

    @classmethod
    def of(cls, likelihood: LifeLikelihood, box: Box) -> Self:
        lifetime, modes = likelihood.lifetime, range(likelihood.lifetime.modes)
        centre, errors = np.zeros((2, likelihood.sets, lifetime.size))
        if lifetime.covariates:
            weibull = replace(
                lifetime, mechanisms=tuple(m._replace(law=WEIBULL) for m in lifetime.mechanisms)
            )
            ours, theirs = (np.r_[tuple(map(each.acceleration, modes))] for each in (lifetime, weibull))
            lower, upper, max_step = np.full((3, weibull.size), [[-np.inf], [np.inf], [5]])
            lower[theirs], upper[theirs], max_step[theirs] = box.lower[ours], box.upper[ours], np.inf
            for mode in (mode for mode in modes if lifetime.mechanisms[mode].formula):
                # A life that is given leaves its scale to the formula.
                j, sign = lifetime.own(mode)[0], lifetime.laws[mode].roles[0].age_power
                life = weibull.own(mode)[0]
                lower[life], upper[life] = np.sort(sign * np.array([box.lower[j], box.upper[j]]))
            pilot, limits = replace(likelihood, lifetime=weibull, dead=None), Box(lower, upper, max_step)
            if any(place_of(law, FRACTION) for law in lifetime.laws):  # Most survivors may tell nothing.
                pilot = replace(pilot, groups=tuple(group for group in pilot.groups if group.holds_failures))
            points = regression_start(pilot, limits)
            for mode in modes:
                errors[:, lifetime.effects(mode)] = 2 / reach(likelihood, mode)
            # Which mechanism has which effects is for the search to find, if the causes are unknown.
            if not likelihood.masked:
                ascent = maximize(pilot, points, limits, iterations=40)
                points = np.where(ascent.converged[:, None], ascent.points, points)
                variances = np.einsum("mpp->mp", inverse(-pilot.derivatives(points).hessian, lower < upper))
                errors[:, ours] = np.fmin(np.sqrt(variances[:, theirs]), errors[:, ours])
            centre[:, ours] = points[:, theirs]
        return cls(likelihood, box, box.clip(centre), errors)

    def guesses(self, uniforms: Floats) -> Floats:
        """Likely points (m, p), from numbers in [0, 1] (m, p + 1). Thresholds spread among the failures."""
        lifetime, box = self.likelihood.lifetime, self.box
        points = box.clip(self.centre + 3 * self.errors * (uniforms[:, :-1] - 0.5))
        # Failures of unknown cause are shared out among the modes.
        parts = 0.02 + uniforms[:, [lifetime.own(mode)[0] for mode in range(lifetime.modes)]]
        parts /= parts.sum(1, keepdims=True)
        for mode, law in enumerate(lifetime.laws):
            if places := lifetime.coefficients(mode):
                near = self.centre[:, places] * _FORMULA_SPREAD ** (2 * uniforms[:, places] - 1)
                afresh = scattered(uniforms[:, places], box.lower[places], box.upper[places])
                points[:, places] = np.where(uniforms[:, -1:] < _NEAR_SHARE, near, afresh)
                points = box.clip(points)
            ages, own = Ages.of(self.likelihood, points, mode), lifetime.own(mode)
            certain = ages.certain.sum(-1)
            failures = certain + parts[:, mode] * (ages.failures.sum(-1) - certain)
            points[:, own] = populations.fraction_guesses(
                law, ages, failures, self.likelihood.dead, uniforms[:, own]
            )
            ages = ages.of_those_that_can_fail(law, box.clip(points)[:, own])
            whole, law = law, law.core
            own = own[: len(law.roles)]
            if not law.terms and not isinstance(whole, LocationScale):
                points[:, own] = populations.guesses(law, ages, failures, uniforms[:, own])
                continue
            points[:, own] = _law_guesses(law, ages, uniforms[:, [*own, -1]], box.lower[own], box.upper[own])
            if isinstance(law, LocationScale) and (self.likelihood.masked or places):
                shape = law.location_and_shape(lifetime.parameters(points, mode))[1]
                points[:, own[0]] = _life_for(law, shape, ages, failures)
            # Each term takes a share of the failures, which sets its life.
            shares = 0.02 + uniforms[:, [own[term.life] for term in law.terms]]
            for term, share in zip(law.terms, (shares / shares.sum(1, keepdims=True)).T, strict=True):
                points[:, own[term.life]] = ages.last
                excess = ages.expected(term, lifetime.parameters(points, mode)) / (share * failures)
                power = 1 if term.shape is None else np.exp(points[:, own[term.shape]])
                points[:, own[term.life]] += np.log(np.clip(excess, 1e-200, None)) / power
        return box.clip(points)

    def region(self) -> Region:
        """The islands' region. Lives and thresholds count at the mean conditions, where they are known."""
        lifetime, box = self.likelihood.lifetime, self.box
        margin = 4 * self.errors[0]
        shear = np.eye(lifetime.size)  # points = coordinates @ shear
        middle = np.concatenate([group.covariates[0] for group in self.likelihood.groups], axis=-1).mean(-1)
        for mode in range(lifetime.modes):
            margin[lifetime.effects(mode)] += 0.2 / reach(self.likelihood, mode)[0]
            places = lifetime.coefficients(mode)
            margin[places] = _FORMULA_SPREAD * np.where(
                self.centre[0, places], np.abs(self.centre[0, places]), 1
            )
        lower, upper = self.centre[0] - margin, self.centre[0] + margin
        for mode, (law, rows, _) in enumerate(lifetime.mechanisms):
            ages = Ages.of(self.likelihood, self.centre, mode)
            for j, role in zip(lifetime.own(mode), law.roles, strict=True):
                beyond = 0 if role.scale.name == "threshold" else 8
                span = role.age_power * np.array([ages.first_failure[0] - 4, ages.last[0] + beyond])
                lower[j], upper[j] = np.sort(span) if role.age_power else _RANGES.get(role, _SHAPES)
                if role.age_power and not lifetime.cox and box.upper[j] == np.inf:
                    shear[lifetime.effects(mode), j] = role.age_power * middle[list(rows)]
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


def _law_guesses(law: Law, ages: Ages, uniforms: Floats, lower: Floats, upper: Floats) -> Floats:
    """A law's parameters (m, r) within their bounds, from numbers in [0, 1] (m, r + 1)."""
    own = np.empty((len(uniforms), len(law.roles)))
    highest = np.where(uniforms[:, -1] > 1 - _STEEP_SHARE, _SHAPES[1], _LIKELY_SHAPES[1])
    for j, role in enumerate(law.roles):
        if role.age_power:
            own[:, j] = role.age_power * ages.failure_quantile(uniforms[:, j])
        else:
            sign = law.shape_sign if isinstance(law, LocationScale) else 1
            low, high = (np.clip(sign * end, lower[j], upper[j]) for end in (_LIKELY_SHAPES[0], highest))
            own[:, j] = low + uniforms[:, j] * (high - low)
    thresholds = [term.threshold for term in law.terms if term.threshold is not None]
    drawn = own[:, thresholds]
    own[:, thresholds] = np.where(uniforms[:, -1:] < _ORDERED_SHARE, np.sort(drawn), drawn)
    if len(law.terms) == 1 and thresholds:
        own[:, thresholds[0]] = ages.first_failure + np.log(0.01 + 0.98 * uniforms[:, thresholds[0]])
    return np.clip(own, lower, upper)


def _life_for(law: LocationScale, shape: Floats, ages: Ages, failures: Floats) -> Floats:
    return law.roles[0].age_power * ages.log_life(shape, failures)
