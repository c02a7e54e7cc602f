"""The one-shot model: P(response) = F(±(x - mu)/sigma), where x is the level or its logarithm."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from cab_shared.columns import Rows
from cab_shared.notice import Notice
from cab_shared.results.records import Row
from cab_shared.spec.one_shot import OneShotSpec
from cab_shared.spec.one_shot_sections import OneShotPrediction
from cab_worker.arrays import Floats, Mask
from cab_worker.families.one_shot.base import ShotModel
from cab_worker.families.one_shot.likelihood import ShotLikelihood
from cab_worker.families.one_shot.peaks import ShotGain
from cab_worker.families.one_shot.refusals import refusal
from cab_worker.families.one_shot.shots import Shots
from cab_worker.families.one_shot.solver import ShotSolver
from cab_worker.inference.stopping import excess_failures
from cab_worker.model.interface import Outcomes
from cab_worker.model.plannable import VirtualFamily
from cab_worker.model.quantity import Quantity
from cab_worker.stats.information import Gain
from cab_worker.stats.observations import Tests, as_records, as_sets
from cab_worker.stats.parameters import Parameter, Parameters
from cab_worker.stats.scales import LOG, LOGIT

# Peaks whose gains differ by less than this ratio are tied, and the stronger stimulus is taken.
_TIE = 1e-9
# The third virtual shot, in sigmas: near the D-optimal level, and an unsurprising response.
_VIRTUAL_ANCHOR = 1.5


class OneShot(ShotModel):
    def __init__(self, spec: OneShotSpec, rows: Rows | None = None) -> None:
        super().__init__(spec, rows)
        self.parameters = Parameters([Parameter("mu"), Parameter("sigma", LOG)], spec.fixed, spec.bounds)

    def allowed_level(self, stimulus: Floats) -> Floats:
        return self.axes[0].snap(self.level(stimulus))

    def prior_range(self) -> tuple[float, float]:
        """The prior range of the median stimulus."""
        least, most = sorted(self.direction * end for end in self.spec.prior_mu_range())
        return least, most

    def z(self, points: Floats, levels: Floats) -> Floats:
        """Levels (..., n) in sigmas from the median, towards more responses."""
        return (self.stimulus(levels) - self.direction * points[..., :1]) * np.exp(-points[..., 1:])

    def level_at(self, points: Floats, z: Floats) -> Floats:
        return self.level(self.direction * points[..., :1] + z * np.exp(points[..., 1:]))

    def shots(self, tests: Tests) -> Shots:
        tests = as_sets(tests)
        return Shots(self.stimulus(tests["level"]), 2 * tests["response"] - 1, tests["count"])

    def tests(self, rows: Rows) -> Tests:
        informative = self._informative(rows)
        return {name: rows[name][informative] for name in ("level", "response", "count")}

    def records(self, tests: Tests) -> list[Row]:
        return as_records({"level": tests["level"], "response": tests["response"].astype(int)})

    def likelihood(self, tests: Tests) -> ShotLikelihood:
        return ShotLikelihood(self.shots(tests), self.link, self.direction, self.spec.fixed)

    def solver(self, tests: Tests) -> ShotSolver:
        return ShotSolver(self.likelihood(tests))

    def require_estimable(self, tests: Tests) -> None:
        likelihood = self.likelihood(tests)
        if not likelihood.estimable()[0]:
            raise refusal(self.spec, tests, likelihood.shots)

    def quantile(self, probability: float) -> Quantity:
        offset = self.direction * self.link.quantile(np.array(probability))
        label = {"p": probability}
        return Quantity(label, lambda at: at[..., 0] + offset * np.exp(at[..., 1]), self.level_scale)

    def probability(self, level: float) -> Quantity:
        def log_odds(points: Floats) -> Floats:
            return self.log_odds(self.z(points, np.array([level]))[..., 0])

        def beyond_quantile(logit: float, points: Floats) -> Floats:
            z = self.z_of_log_odds(np.array(logit))
            return (self.z(points, np.array([level]))[..., 0] - z) * np.exp(points[..., 1])

        label = {"quantity": "probability", "level": level}
        return Quantity(label, log_odds, LOGIT, contrast=beyond_quantile)

    def _asked(self, asked: OneShotPrediction) -> Quantity:
        if asked.level is not None:
            return self.probability(asked.level)
        quantile = self.quantile(asked.p or 0)
        return replace(quantile, label={"quantity": "quantile", **quantile.label})

    def outcomes(self, tests: Tests, point: Floats) -> Outcomes:
        log_odds, rows = self.log_odds(self.z(point, tests["level"])), np.flatnonzero(self.informative)
        return Outcomes("binomial", rows, tests["response"], log_odds, tests["count"], log_odds[:, None])

    def extrapolates(self, tests: Tests, point: Floats, quantity: Quantity, estimate: float) -> bool:
        """Whether it lies beyond the levels tested, or further into a tail than so many tests can see."""
        level, probability = quantity.label.get("level", estimate), quantity.label.get("p", estimate)
        unseen = min(probability, 1 - probability) * tests["count"].sum() < 1
        return bool(unseen or not tests["level"].min() <= level <= tests["level"].max())

    @property
    def classical(self) -> bool:
        return self.spec.classical

    def goals(self) -> tuple[Floats, Floats, Floats]:
        """For each requirement: its level, the z that just meets it there, and 1 if z must be larger."""
        levels, shares = np.array([each.point for each in self.spec.requirement]).T
        senses = [each.sense * (1 if each.p is None else -self.direction) for each in self.spec.requirement]
        return levels, self.link.quantile(shares), np.array(senses, dtype=float)

    def failures(self, tests: Tests) -> Floats:
        """The outcomes that tell against the first requirement."""
        return np.vecdot(tests["count"], tests["response"] == (self.goals()[2][0] < 0))

    def prior(self) -> Floats | None:
        if not self.spec.prior:
            return None
        return self.parameters.box.clip(np.array([self.spec.prior_mu(), math.log(self.spec.prior_sigma())]))

    def has_method_estimate(self) -> bool:
        """Whether the method has an estimate of its own. Dixon and Mood's needs no prior."""
        return super().has_method_estimate() or self.spec.method() == "bruceton"

    def information_root(self, points: Floats, conditions: Floats) -> Floats:
        z = self.z(points, conditions[..., 0])
        root = np.exp(self.link.log_weight(z) / 2)
        return np.stack([root * self.direction * np.exp(-points[..., 1:]), root * z], axis=-1)[..., None]

    def information(self, points: Floats, tests: Tests) -> Floats:
        if points.ndim != 2:
            return super().information(points, tests)
        return self.likelihood(tests).information(points)

    def sample(self, points: Floats, conditions: Floats, uniforms: Floats) -> Tests:
        levels = conditions[..., 0]
        responses = (self.link.quantile(uniforms) <= self.z(points, levels)).astype(float)
        levels = np.broadcast_to(levels, responses.shape)
        return {"level": levels, "response": responses, "count": np.ones(responses.shape)}

    def units(self, points: Floats) -> Floats:
        return np.stack([np.exp(points[..., 1]), np.ones(points.shape[:-1])], axis=-1)

    def window(self, points: Floats) -> tuple[Floats, Floats]:
        ends = np.sort(self.level_at(points, np.array([-self.link.reach, self.link.reach])), axis=-1)
        return ends[..., :1], ends[..., 1:]

    def outlook(self, point: Floats, conditions: Floats) -> Mapping[str, Floats]:
        return {"response_probability": np.exp(self.link.log_cdf(self.z(point, conditions[:, 0])))}

    def spec_cautions(self, tests: Tests) -> Iterator[Notice]:
        yield from super().spec_cautions(tests)
        if self.spec.classical:
            yield from excess_failures(self.spec, float(self.failures(tests)))

    def plan_cautions(self, point: Floats, conditions: Floats) -> Iterator[Notice]:
        return self._plan_cautions(point, self.level_at(point, np.zeros(1)))

    def overlaps(self, points: Floats, tests: Tests) -> Mask:
        return self.shots(tests).overlap

    def peaks(self, points: Floats, gain: Gain) -> Floats:
        per_unit = np.array([self.direction, 1]) / self.units(points)
        to_sigmas = per_unit[:, :, None] * per_unit[:, None, :]
        focus = None if gain.focus is None else gain.focus * to_sigmas
        log_gain = ShotGain(self.link, gain.covariance * to_sigmas, focus)
        # The best allowed level of a peak is one of its two neighbours; the stronger stimulus comes first.
        sides = self.axes[0].neighbours(self.level_at(points, log_gain.peaks_in_z().T))
        weaker, levels = sides if self.direction > 0 else sides[::-1]
        gains = log_gain(self.z(points, levels).T).T
        if not self.axes[0].continuous:
            weaker_gains = log_gain(self.z(points, weaker).T).T
            levels = np.where(weaker_gains > gains + _TIE, weaker, levels)
            gains = np.maximum(gains, weaker_gains)
        return np.where(gains[:, 1:] > gains[:, :1] + _TIE, levels[:, ::-1], levels)[..., None]

    def virtual_family(self, optimal_conditions: Callable[[int], Floats]) -> VirtualFamily:
        """Response, non-response, response: the fewest shots that overlap. Two levels are solved for."""
        return VirtualFamily(np.array([0.0, 0.5]), np.full(2, -1.5), np.full(2, 1.5), self._virtual_shots)

    def _virtual_shots(self, free: Floats, points: Floats, done: int) -> Tests:
        # Mirrored at every other test, or the lopsided set would always push plans to the same side.
        side = -1 if done % 2 else 1
        z = side * np.column_stack([free, np.full(len(free), _VIRTUAL_ANCHOR)])
        responses = np.broadcast_to((1 + side * np.array([1.0, -1.0, 1.0])) / 2, z.shape)
        return {"level": self.level_at(points, z), "response": responses, "count": np.ones(z.shape)}
