"""The life model, whose tests can also be planned and simulated."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cab_shared.columns import Rows
from cab_shared.errors import InputError, NoAnswerError
from cab_shared.notice import Notice
from cab_shared.results.records import Row
from cab_shared.spec.life import STATUSES, LifeSpec
from cab_worker.arrays import Floats
from cab_worker.families.life import replicas
from cab_worker.families.life.analysis import LifeAnalysis
from cab_worker.families.life.censoring import CUTOFF, NONE, RIGHT, last_seen, truncated
from cab_worker.families.life.information import information_root, irregular
from cab_worker.families.life.stresses import Exposure
from cab_worker.families.life.virtual_tests import VirtualResiduals, virtual_residuals
from cab_worker.model.plannable import VirtualFamily, VirtuallyTestable
from cab_worker.stats.information import total_information
from cab_worker.stats.observations import Tests, as_records, length

_HOPELESS = 1e-4  # the chance of failure at the harshest conditions allowed
_ABSURDLY_SHORT = 1e-3  # a median life, over the test's duration
_WIDEST_RESIDUAL = 3.5  # of a virtual test, as a normal score


class Life(LifeAnalysis, VirtuallyTestable):
    def __init__(self, spec: LifeSpec, rows: Rows, law: str | None = None, count: int | None = None) -> None:
        super().__init__(spec, rows, law, count)
        self._duration = np.array(spec.plan.duration or np.inf)
        self._tested = [_span(rows[axis.name]) for axis in self.axes]

    def records(self, tests: Tests) -> list[Row]:
        counts = {"count": tests["count"]} if (tests["count"] != 1).any() else {}
        return as_records(self._columns(tests) | counts)

    def simulate(self, point: Floats, conditions: Floats, rng: np.random.Generator) -> Mapping[str, Any]:
        """The units take the spec's profiles in turn."""
        units, size = dict(self._units(conditions)), len(conditions)
        if profiles := self.spec.profile:
            units["profile"] = np.arange(size) % float(len(profiles))
            for code, profile in enumerate(profiles):
                for name in profile.columns:
                    stepped = units["profile"] == code
                    units[name] = np.where(stepped, self.stresses.reference[name], units[name])
        failures = replicas.lives(self.lifetime, self.stresses, point, units, rng.exponential(size=size))
        if self.modes and self.spec.modes != ():
            failures = replicas.with_modes(self.lifetime, self.stresses, point, failures, rng.random(size))
        columns = self._columns(self._censored(failures))
        for code, profile in enumerate(profiles):
            for name in profile.columns:
                columns[name] = np.where(units["profile"] == code, np.nan, columns[name])
        return columns

    def prior(self) -> Floats | None:
        return self._prior if self.spec.prior else None

    def information_root(self, points: Floats, conditions: Floats) -> Floats:
        return self._root(points, conditions, self._duration)

    def information(self, points: Floats, tests: Tests) -> Floats:
        """A survivor was on test for its own time, and a unit brings nothing from before its entry."""
        if not length(tests):
            return super().information(points, tests)
        # A truncated failure tells far less than one that was followed from new: it is left out.
        conditions, counts = self.conditions(tests), tests["count"] * ~truncated(tests)
        until = np.where(tests["status"] == RIGHT, tests["time"], self._duration)
        if not tests["entry"].any():
            return total_information(self._root(points, conditions, until), counts)
        counts = counts * np.exp(self.lifetime.cumulative(points, self.exposure(conditions), tests["entry"]))
        ends = (np.maximum(until, last_seen(tests)), tests["entry"])
        whole, unseen = (total_information(self._root(points, conditions, end), counts) for end in ends)
        return whole - unseen

    def sample(self, points: Floats, conditions: Floats, uniforms: Floats) -> Tests:
        return self._censored(self._failures(points, conditions, -np.log1p(-uniforms)))

    def virtual_family(self, optimal_conditions: Callable[[int], Floats]) -> VirtualFamily:
        size = int(self.planned.sum()) + 2
        conditions = optimal_conditions(size) if self.axes else np.empty((size, 0))
        covariates = self.lifetime.covariates_of(0, self.exposure(conditions).covariates)
        residuals = virtual_residuals(self.lifetime.laws[0], covariates)
        widest = np.full(len(residuals.preferred), _WIDEST_RESIDUAL)
        tests = partial(self._virtual_tests, conditions, residuals)
        return VirtualFamily(residuals.preferred, -widest, widest, tests)

    def units(self, points: Floats) -> Floats:
        """A factor's unit is the change that multiplies AF by e across the factor's range."""
        units, (lower, upper) = np.ones_like(points), self._ranges()
        ends = np.nan_to_num(self.exposure(np.stack([lower, upper])).covariates, posinf=0, neginf=0)
        for mode in range(self.lifetime.modes):
            spans = np.ptp(self.lifetime.covariates_of(mode, ends), axis=1)
            units[..., self.lifetime.effects(mode)] /= np.where(spans > 0, spans, 1)
        return units

    def trust_region(self) -> Floats:
        """Limit the shapes' moves: plans would hardly recover if one failure halved or doubled one."""
        limits = np.full(self.lifetime.size, np.inf)
        for mode, law in enumerate(self.lifetime.laws):
            limits[self.lifetime.own(mode)] = [
                np.inf if role.age_power else np.log(1.5) for role in law.roles
            ]
        return limits

    def window(self, points: Floats) -> tuple[Floats, Floats]:
        lower, upper = (np.broadcast_to(end, (*points.shape[:-1], len(end))) for end in self._ranges())
        return lower, upper

    def outlook(self, point: Floats, conditions: Floats) -> Mapping[str, Floats]:
        exposure, each = self.exposure(conditions), np.ones(len(conditions))
        hazards = self.lifetime.cumulative(point, exposure, self._duration * each)
        medians = np.exp(self.lifetime.log_time_at(point, exposure, np.log(2 * each)))
        return {"failure_probability": -np.expm1(-hazards), "median_life": medians}

    @cached_property
    def _prior(self) -> Floats:
        point = self.parameters.box.clip(self.point(self.spec.prior or {}, "prior"))
        lower, upper = self._ranges()
        if not np.isfinite([lower, upper]).all():
            return point
        harshest = np.zeros(len(self.axes))
        for j, axis in enumerate(self.axes):
            choices = axis.levels or (lower[j], upper[j])
            trials = np.tile(lower, (len(choices), 1))
            trials[:, j] = choices
            harshest[j] = trials[self.outlook(point, trials)["median_life"].argmin(), j]
        outlook = self.outlook(point, harshest[None])
        if not outlook["failure_probability"][0] > _HOPELESS:
            raise NoAnswerError(
                f"nothing would fail within duration = {self._duration:g}: even at the harshest conditions "
                f"allowed, the chance is {outlook['failure_probability'][0]:.1g} and the median life "
                f"{outlook['median_life'][0]:.3g}; check [prior], test for longer, or widen the ranges",
                "nothing_fails",
            )
        return point

    def plan_cautions(self, point: Floats, conditions: Floats) -> Iterator[Notice]:
        outlook = self.outlook(point, conditions)
        medians, failures = outlook["median_life"], outlook["failure_probability"].sum()
        yardstick = self.spec.plan.duration or np.exp(self.quantile(0.5).function(point)) * _ABSURDLY_SHORT
        if medians.min() < _ABSURDLY_SHORT * yardstick:
            named = self.named(conditions[[medians.argmin()]])[0]
            yield Notice(
                "short_life",
                f"At {', '.join(f'{name} = {value}' for name, value in named.items())} the median life is "
                f"only {medians.min():.3g}. Such a stress is likely to break parts in another way than use "
                "does: narrow the ranges, or add a [[constraint]].",
            )
        if len(conditions) > 1 and failures < 1:
            yield Notice(
                "few_failures_expected",
                f"These tests should bring {failures:.2g} failures, too few for the standard errors expected "
                "to mean much. Test more units, harder or for longer.",
            )

    def _ranges(self) -> tuple[Floats, Floats]:
        """Each factor's range: the spec's, else that of the tests, else its reference if profiles set it."""
        ends = np.array([[axis.lower, axis.upper] for axis in self.axes]).reshape(-1, 2)
        for j, (name, reference) in enumerate(self.stresses.reference.items()):
            if np.isinf(ends[j]).any() and self._tested[j][0] < self._tested[j][1]:
                ends[j] = self._tested[j]
            elif np.isinf(ends[j]).any() and any(name in each.columns for each in self.spec.profile):
                ends[j] = reference
        return ends[:, 0], ends[:, 1]

    def _root(self, points: Floats, conditions: Floats, until: Floats) -> Floats:
        if self.lifetime.modes > 1 or self.spec.profile or not self.lifetime.log_linear:
            raise NoAnswerError(
                "plans are for one failure mode under constant stresses; set modes = [], and remove any "
                "[[profile]] with its tests, any second [[mechanism]] and any `acceleration` formula",
                "no_information",
            )
        if self.spec.has_subpopulations:
            raise NoAnswerError(
                "plans are for one population; remove `defective`, `mixture` and `dead_on_arrival`, and "
                "allow for the units that will not fail by testing more",
                "no_information",
            )
        undefined = irregular(self.lifetime, points, self.parameters.free)
        if undefined.size and undefined.all():
            raise NoAnswerError(
                f"the {self.law} law has no expected information here: its hazard jumps at a threshold, or "
                "starts from one with a shape of 2 or less; plan with a smoother law, such as weibull",
                "no_information",
            )
        root = information_root(self.lifetime, points, self.exposure(conditions).covariates, until)
        return np.where(undefined[..., None, None, None], 0, root) if undefined.any() else root

    def exposure(self, conditions: Floats) -> Exposure:
        covariates = self.stresses.covariates(self.by_axis(conditions), conditions.shape[:-1])
        return Exposure(np.moveaxis(covariates, 0, -2))

    def _censored(self, failures: Tests) -> Tests:
        if self.spec.defective and not self.spec.plan.duration:
            raise InputError("under defective = true some units never fail; give the `duration` under [plan]")
        return replicas.censored(failures, self._duration)

    def _units(self, conditions: Floats) -> Tests:
        ones = np.ones(conditions.shape[:-1])
        watched = {"count": ones, "entry": 0 * ones, CUTOFF: np.inf * ones}
        return {**self.by_axis(conditions), **watched, "profile": NONE * ones}

    def _failures(self, points: Floats, conditions: Floats, hazards: Floats) -> Tests:
        return replicas.lives(self.lifetime, self.stresses, points, self._units(conditions), hazards)

    def _virtual_tests(
        self, conditions: Floats, residuals: VirtualResiduals, free: Floats, points: Floats, done: int
    ) -> Tests:
        pieces = np.repeat(conditions, residuals.pieces, axis=0)
        failures = self._failures(points, pieces, residuals.hazards(free))
        return {**failures, "count": failures["count"] * residuals.counts}

    def _columns(self, tests: Tests) -> dict[str, NDArray[Any]]:
        """Simulated or virtual tests, as the campaign's table has them."""
        modes = self.modes if self.spec.modes != () else ()
        words = {"status": STATUSES, "mode": modes, "profile": [each.name for each in self.spec.profile]}
        words |= {axis.name: axis.categories for axis in self.axes}
        return {
            name: np.array([*words[name], None])[tests[name].astype(int)] if words.get(name) else tests[name]
            for name in ("time", *words)
            if words.get(name) or name not in ("mode", "profile")
        }


def _span(values: NDArray[Any]) -> tuple[float, float]:
    if values.dtype == object or not len(values):
        return np.nan, np.nan
    return np.fmin.reduce(values), np.fmax.reduce(values)
