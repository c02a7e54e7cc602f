"""The one-shot regression: P(response) = (1 - dud rate) F(±(x - location)/sigma).

x is the level or its logarithm, and the location is mu less the factors' terms.
"""

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from cab_shared.columns import Rows
from cab_shared.errors import InputError, suggest
from cab_shared.notice import Notice
from cab_shared.results.estimate import Estimate
from cab_shared.results.keys import ESTIMATE_KEYS, key_of, keyed
from cab_shared.results.records import Row
from cab_shared.spec.one_shot import DUD_RATE, OneShotSpec
from cab_shared.spec.one_shot_sections import OneShotPrediction
from cab_shared.spec.stress import category_name
from cab_worker.arrays import Floats, Mask
from cab_worker.families.one_shot.base import ShotModel
from cab_worker.families.one_shot.regression.cautions import dud_cautions
from cab_worker.families.one_shot.regression.constrained import live_z
from cab_worker.families.one_shot.regression.likelihood import (
    DUD_SCALE,
    Layout,
    RegressionLikelihood,
    log_chances,
)
from cab_worker.families.one_shot.regression.refusals import Diagnosis
from cab_worker.families.one_shot.regression.settings import best_shots, held_axes, setting_grid, star_design
from cab_worker.families.one_shot.regression.solver import RegressionSolver
from cab_worker.families.one_shot.shots import Shots
from cab_worker.inference.checks.units import range_cautions
from cab_worker.model.bounds import BoundedModel, Limit
from cab_worker.model.interface import Outcomes
from cab_worker.model.plannable import VirtualFamily
from cab_worker.model.quantity import Quantity, names_of
from cab_worker.numerics.box import Box
from cab_worker.stats.factors import Factors, axes_of
from cab_worker.stats.information import Gain
from cab_worker.stats.observations import Tests, as_records, as_sets
from cab_worker.stats.parameters import Parameter, Parameters
from cab_worker.stats.scales import LOG, LOGIT

Given = Mapping[str, float | str]  # some factors' values; the others are at their reference

_GUESSED_DUD_RATE = 0.01
_INFINITE = 1e4  # a shift of the thresholds, in spans of the levels
_VIRTUAL_SHARES = np.array([0.15, 0.85])  # of responses: about the D-optimal pair of levels, under either law


class ShotRegression(ShotModel, BoundedModel):
    def __init__(self, spec: OneShotSpec, rows: Rows) -> None:
        super().__init__(spec, rows)
        self.factors = Factors(spec.further_factors, axes_of(spec.further_factors, rows))
        self.axes = (self.axes[0], *held_axes(self.factors, spec.plan.at))
        self.layout = Layout(self.link, self.direction, spec.duds)
        own = [Parameter("mu"), Parameter("sigma", LOG), *map(Parameter, self.factors.names)]
        self._basis = np.eye(len(own))  # from these points' location to that of the `source`
        own += [Parameter(DUD_RATE, DUD_SCALE)] if spec.duds else []
        names = [each.name for each in own]
        if (name := min(set(spec.parameter_names()) - set(names), default=None)) is not None:
            raise InputError(
                f"the spec gives a value to '{name}', which is no parameter; {suggest(name, names)}"
            )
        self.parameters = Parameters(own, spec.fixed, spec.bounds)
        self.source = self  # as the spec describes it: a model under separation is not
        self._tested = self.tests(rows)
        self._last_solved: tuple[Tests, RegressionSolver] | None = None

    def design(self, conditions: Mapping[str, Floats], shape: tuple[int, ...]) -> Floats:
        """The slopes (..., p, n) of the location, from one array (..., n) a factor."""
        return self._design(self.factors.covariates(conditions, shape))

    def design_at(self, given: Given) -> Floats:
        """(p, 1)."""
        return self._design(self.factors.at(given))

    def _design(self, covariates: Floats) -> Floats:
        ones = np.ones((1, *covariates.shape[1:]))
        design = np.moveaxis(np.concatenate([ones, 0 * ones, -covariates]), 0, -2)
        if not self.layout.infinite:
            return design
        turned = self._basis.T @ design
        return np.where(np.abs(turned) > 1e-9 * np.abs(self._basis.T) @ np.abs(design), turned, 0)

    def _placed(self, conditions: Floats) -> tuple[Floats, Floats]:
        """The stimuli and the design of shots at conditions (..., n, k)."""
        return self.stimulus(conditions[..., 0]), self.design(self.by_axis(conditions), conditions.shape[:-1])

    def z(self, points: Floats, conditions: Floats) -> Floats:
        return self.layout.z(points, *self._placed(conditions))

    def chance(self, points: Floats, z: Floats) -> Floats:
        return np.exp(log_chances(self.link, 1, z, self.layout.loss(points)))

    def response_log_odds(self, z: Floats, loss: Floats | None) -> Floats:
        return log_chances(self.link, 1, z, loss) - log_chances(self.link, -1, z, loss)

    def placed_at(self, points: Floats, z: Floats, settings: Floats) -> Floats:
        """The conditions (..., n, k) that have those z (..., n), at those `settings` of the factors."""
        shape = np.broadcast_shapes(z.shape, settings.shape[:-1], (*points.shape[:-1], 1))
        design = self.design(self.factors.by_axis(settings), settings.shape[:-1])
        stimuli = self.direction * self.layout.location(points, design) + z * np.exp(points[..., 1:2])
        settings = np.broadcast_to(settings, (*shape, settings.shape[-1]))
        return np.concatenate([self.level(stimuli)[..., None], settings], axis=-1)

    def tests(self, rows: Rows) -> Tests:
        informative = self._informative(rows)
        tests = {name: rows[name][informative] for name in ("level", "response", "count")}
        return tests | {axis.name: axis.coded_column(rows[axis.name][informative]) for axis in self.axes[1:]}

    def records(self, tests: Tests) -> list[Row]:
        outcomes = {"response": tests["response"].astype(int)}
        outcomes |= {} if (tests["count"] == 1).all() else {"count": tests["count"]}
        return [a | b for a, b in zip(self.named(self.conditions(tests)), as_records(outcomes), strict=True)]

    def likelihood(self, tests: Tests) -> RegressionLikelihood:
        tests = as_sets(tests)
        shots = Shots(self.stimulus(tests["level"]), 2 * tests["response"] - 1, tests["count"])
        return RegressionLikelihood(shots, self.design(tests, tests["count"].shape), self.layout)

    def solver(self, tests: Tests) -> RegressionSolver:
        """The last one is kept, with its maxima: a job asks many things of the same tests."""
        last, tests = self._last_solved, as_sets(tests)
        if not (last and all(np.array_equal(column, last[0][name]) for name, column in tests.items())):
            self._last_solved = last = tests, RegressionSolver(self.likelihood(tests), self.parameters)
        return last[1]

    def require_estimable(self, tests: Tests) -> None:
        if refusal := Diagnosis(self.spec, self.factors, tests, self.solver(tests)).refusal():
            raise refusal

    def limit(self, tests: Tests) -> Limit | None:
        """Under quasi-complete separation, the other shots may still fix sigma and most of the rest."""
        diagnosis = Diagnosis(self.spec, self.factors, tests, self.solver(tests))
        if not (directions := diagnosis.directions()):
            return None
        places, box = np.array(list(directions)), self.parameters.box
        far = _INFINITE * float(diagnosis.solver.likelihood.shots.span[0])
        model = self._turned(directions, far)
        if not model.solver(tests).maxima.finite[0, 0]:
            return None
        basis = np.eye(len(self.parameters))
        basis[: len(model._basis), : len(model._basis)] = model._basis
        released = Box(
            box.lower, np.where(np.isin(np.arange(len(basis)), places), far, box.upper), box.max_step
        )
        return Limit(self, model, places, released, partial(_in_basis, basis), diagnosis.cause)

    def _turned(self, directions: Mapping[int, Floats], far: float) -> Self:
        """With each of those places given over to a direction, along which it is held so `far` out."""
        model, own = copy(self), self.parameters
        model._last_solved = None
        model.layout, model._basis = self.layout._replace(infinite=tuple(directions)), self._basis.copy()
        model._basis[:, list(directions)] = np.transpose(list(directions.values()))
        fixed = own.fixed | {own.names[place]: far for place in directions}
        model.parameters = Parameters([*map(Parameter, own.names, own.scales)], fixed, self.spec.bounds)
        return model

    def is_separated(self, settings: Floats) -> Mask:
        """At which settings (n, factors) the thresholds are infinite."""
        design = self.design(self.factors.by_axis(settings), (len(settings),))
        return np.asarray(design[list(self.layout.infinite)].any(axis=0))

    def exact_interval(self, tests: Tests, tail: float) -> None:
        return None

    def quantile(self, probability: float, given: Given | None = None) -> Quantity:
        design, z = self.design_at(given or {}), self.link.quantile(np.array([probability]))

        def level(points: Floats) -> Floats:
            loss = self.layout.loss(points)
            offset = self.direction * (z if loss is None else live_z(self.link, z, loss))
            if self.spec.log_law:  # Never reached is not the same as reached at level 0.
                offset = np.where(offset == -np.inf, np.nan, offset)
            return (self.layout.location(points, design) + offset * np.exp(points[..., 1:2]))[..., 0]

        return Quantity({"p": probability, **self._labels(given or {})}, level, self.level_scale)

    def probability(self, level: float, given: Given) -> Quantity:
        design, stimulus = self.design_at(given), self.stimulus(np.array([level]))

        def log_odds(points: Floats) -> Floats:
            z = self.layout.z(points, stimulus, design)
            return self.response_log_odds(z, self.layout.loss(points))[..., 0]

        return Quantity({"quantity": "probability", "level": level, **self._labels(given)}, log_odds, LOGIT)

    def _asked(self, asked: OneShotPrediction) -> Quantity:
        if asked.quantity:
            return replace(self.parameter_quantities()[-1], label={"quantity": DUD_RATE})
        if asked.level is not None:
            return self.probability(asked.level, asked.conditions)
        quantile = self.quantile(asked.p or 0, asked.conditions)
        return replace(quantile, label={"quantity": "quantile", **quantile.label})

    def _labels(self, given: Given) -> dict[str, Any]:
        """The conditions given, and any reference that the spec leaves unsaid."""
        labels: dict[str, float | str] = {}
        for factor, axis in zip(self.factors.factors, self.factors.axes, strict=True):
            if axis.name in given or factor.reference is None:
                value = given.get(axis.name, axis.shown(self.factors.reference[axis.name]))
                labels[axis.name] = category_name(value) if axis.categories else value
        return keyed(labels, ESTIMATE_KEYS)

    def conditions_in(self, label: Mapping[str, Any]) -> Given:
        keys = {axis.name: key_of(axis.name, label) for axis in self.factors.axes}
        return {name: label[key] for name, key in keys.items() if key in label}

    def outcomes(self, tests: Tests, point: Floats) -> Outcomes:
        log_odds = self.response_log_odds(self.z(point, self.conditions(tests)), self.layout.loss(point))
        allowed = np.column_stack([log_odds, *self.factors.covariates(tests, log_odds.shape)])
        rows = np.flatnonzero(self.informative)
        return Outcomes("binomial", rows, tests["response"], log_odds, tests["count"], allowed)

    def extrapolates(self, tests: Tests, point: Floats, quantity: Quantity, estimate: float) -> bool:
        """Whether its conditions or its level lie beyond the tests', or its tail is too far for so many."""
        label, given = quantity.label, self.conditions_in(quantity.label)
        if label.get("quantity") == DUD_RATE:
            return False
        level, probability = label.get("level", estimate), label.get("p", estimate)
        if min(probability, 1 - probability) * tests["count"].sum() < 1 or self.factors.beyond(tests, given):
            return True
        tested = tests["level"][self.factors.alike(tests, given)]
        return not tested.min(initial=np.inf) <= level <= tested.max(initial=-np.inf)

    def _unreached(self, point: Floats) -> list[bool]:
        ceiling = 1 - self.parameters.named(point).get(DUD_RATE, 0)
        return [each.label.get("p", 0) >= ceiling for each in self.quantities()]

    def amend(self, estimate: Estimate, tests: Tests, point: Floats) -> None:
        entries = [*estimate.parameters.values(), *estimate.quantiles, *estimate.predictions]
        for entry, unreached in zip(entries, self._unreached(point), strict=True):
            if unreached:
                entry.estimate, entry.se, entry.extrapolated = None, None, False

    def cautions(self, tests: Tests, point: Floats, covariance: Floats) -> Iterator[Notice]:
        yield from super().cautions(tests, point, covariance)
        if self.layout.infinite:
            yield Diagnosis(self.spec, self.factors, tests, self.source.solver(tests)).caution()
        if self.spec.duds:
            unreached = names_of(self.quantities(), self._unreached(point))
            yield from dud_cautions(self.solver(tests), point, unreached)

    def spec_cautions(self, tests: Tests) -> Iterator[Notice]:
        yield from super().spec_cautions(tests)
        for axis in self.factors.axes:
            yield from range_cautions(axis, tests[axis.name])

    def prior(self) -> Floats | None:
        """A factor has no effect, unless the [prior] gives it one."""
        if not self.spec.prior:
            return None
        guess = {"mu": self.spec.prior_mu(), "sigma": self.spec.prior_sigma(), DUD_RATE: _GUESSED_DUD_RATE}
        values = dict.fromkeys(self.factors.names, 0.0) | guess | self.spec.prior.others
        return self.parameters.box.clip(self.parameters.point(values, "prior"))

    def has_method_estimate(self) -> bool:
        return self.spec.method() == "caboum"

    def overlaps(self, points: Floats, tests: Tests) -> Mask:
        likelihood = self.likelihood(tests)
        return Shots(likelihood.z(points), likelihood.shots.sign, likelihood.shots.count).overlap

    def information_root(self, points: Floats, conditions: Floats) -> Floats:
        return self.layout.information_root(points, *self._placed(conditions)).mT[..., None]

    def sample(self, points: Floats, conditions: Floats, uniforms: Floats) -> Tests:
        responses = 1.0 * (uniforms < self.chance(points, self.z(points, conditions)))
        columns = self.by_axis(np.broadcast_to(conditions, (*responses.shape, len(self.axes))))
        return {**columns, "response": responses, "count": np.ones(responses.shape)}

    def units(self, points: Floats) -> Floats:
        """A coefficient's is what shifts the thresholds by sigma, over its factor's range."""
        spans = np.ptp(self.factors.covariates(self.factors.by_axis(self._star), (len(self._star),)), axis=1)
        sigma, ones = np.exp(points[..., 1:2]), np.ones((*points.shape[:-1], 1))
        shifts = sigma / np.where(spans > 0, spans, 1)
        return np.concatenate([sigma, ones, shifts, *[ones] * self.spec.duds], axis=-1)

    def window(self, points: Floats) -> tuple[Floats, Floats]:
        lower, upper = super().window(points)
        settings = setting_grid(self.axes[1:])
        ends = [self.placed_at(points, np.array([side * self.link.reach]), settings) for side in (-1, 1)]
        levels = np.concatenate(ends, axis=-2)[..., 0]
        lower[..., 0], upper[..., 0] = levels.min(axis=-1), levels.max(axis=-1)
        return lower, upper

    def outlook(self, point: Floats, conditions: Floats) -> Mapping[str, Floats]:
        return {"response_probability": self.chance(point, self.z(point, conditions))}

    def plan_cautions(self, point: Floats, conditions: Floats) -> Iterator[Notice]:
        return self._plan_cautions(point, self.placed_at(point, np.zeros(1), conditions[:, 1:])[:, 0])

    def peaks(self, points: Floats, gain: Gain) -> Floats | None:
        if self.spec.constraint:
            return None

        def allowed(z: Floats, settings: Floats) -> tuple[Floats, Floats]:
            conditions = self.placed_at(points, z, settings)
            conditions[..., 0] = self.axes[0].snap(conditions[..., 0])
            return conditions, gain(self.information_root(points, conditions))

        return best_shots(allowed, setting_grid(self.axes[1:]), self.link.reach)

    @cached_property
    def _star(self) -> Floats:
        return star_design(self.factors, self.axes[1:], self._tested)

    def virtual_family(self, optimal_conditions: Callable[[int], Floats]) -> VirtualFamily:
        """Each virtual shot is split between the outcomes by their chances, so there is nothing to solve."""
        for axis, values in zip(self.factors.axes, self._star.T, strict=True):
            if not (np.ptp(values) or axis.categories):
                raise InputError(
                    f"the [prior] needs to know over what '{axis.name}' varies; give its [[factor]] a "
                    "`range = [low, high]` or a list of `levels`"
                )
        return VirtualFamily(np.empty(0), np.empty(0), np.empty(0), self._virtual_shots)

    def _virtual_shots(self, free: Floats, points: Floats, done: int) -> Tests:
        # Only a level at which every sound part responds tells duds from a wide sigma.
        z = np.append(self.link.quantile(_VIRTUAL_SHARES), [self.link.reach] * self.spec.duds)
        z, settings = np.tile(z, len(self._star)), np.repeat(self._star, len(z), axis=0)
        conditions, chances = self.placed_at(points, z, settings), self.chance(points, z + 0 * points[:, :1])
        weight = (self.parameters.free.sum() + 1) / len(z)
        counts = weight * np.hstack([1 - chances, chances])
        responses = np.broadcast_to(np.repeat([0.0, 1.0], len(z)), counts.shape)
        return {**self.by_axis(np.hstack([conditions] * 2)), "response": responses, "count": counts}


def _in_basis(basis: Floats, points: Floats) -> Floats:
    return points @ basis.T
