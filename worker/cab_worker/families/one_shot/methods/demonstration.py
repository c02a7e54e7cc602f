"""Showing that a one-shot device meets its requirements: shot by shot, or by a classical plan."""

import numpy as np

from cab_shared.errors import NoAnswerError
from cab_worker.arrays import Floats
from cab_worker.families.one_shot.methods.discrimination import Discrimination
from cab_worker.families.one_shot.model import OneShot
from cab_worker.families.one_shot.recommended import easiest_level
from cab_worker.planning.demonstration import (
    Classical,
    hazard_to_pass,
    require_within,
    successes_to_pass,
    units_allowed,
)
from cab_worker.planning.method import Method
from cab_worker.run import Run
from cab_worker.stats.axes import Axis
from cab_worker.stats.observations import Tests, length


def demonstration(model: OneShot, run: Run) -> Method:
    return SuccessRun(model, run) if model.spec.classical else Discrimination(model, run)


class SuccessRun(Classical):
    """At the requirement's level; or, with sigma known and too few parts for that, at a harder one."""

    model: OneShot

    def __init__(self, model: OneShot, run: Run) -> None:
        super().__init__(model, run)
        spec, axis = model.spec, model.axes[0]
        (self._level,), (self._z,), (self._sense,) = model.goals()
        self._sigma, harder = spec.fixed.get("sigma"), -self._sense * model.direction
        level, allowed = np.array([self._level]), units_allowed(spec)
        if self._sigma and allowed and (hazard := hazard_to_pass(spec, allowed)) > self._hazards(level)[0]:
            z = -self._sense * model.link.quantile(-np.expm1([-hazard]))
            level = model.level(model.stimulus(level) + self._sigma * (z - self._z))
            # To digits that can be typed, and never to the easy side.
            step = 10 ** np.floor(
                np.log10(1e-4 * self._sigma * model.level_scale.slope(model.level_scale.working(level))[0])
            )
            level = Axis(axis.name, step=step).snap(level + harder * step / 100, harder)
        self.conditions = axis.snap(level, harder)
        if not self._hazards(self.conditions)[0] > 0:
            raise NoAnswerError(
                f"no level allowed is as hard as the requirement's, {self._level:g}; widen the [[factor]], "
                "or give sigma under [fixed]"
            )
        remedy = (
            "allow harder levels"
            if self._sigma
            else ("give sigma under [fixed] for a hardened test, or a [prior] to go shot by shot")
        )
        self.units = require_within(
            spec,
            successes_to_pass(spec, self._hazards(self.conditions))[0] + spec.plan.allowed_failures,
            remedy,
        )

    def failures(self, tests: Tests) -> Floats:
        return self.model.failures(tests)

    def successes_needed(self, tests: Tests) -> Floats:
        spec, own = self.model.spec, self._hazards(self.conditions)
        if not spec.plan.allowed_failures:
            shown = np.vecdot(tests["count"], self._hazards(tests["level"]))
            return np.ceil((-np.log(1 - spec.confidence) - shown) / own * (1 - 1e-12))
        easiest = (
            np.minimum(self._hazards(easiest_level(self.model, tests)[:, 0]), own) if length(tests) else own
        )
        if not (easiest > 0).all():
            raise NoAnswerError(
                f"a shot was at an easier level than the requirement's, {self._level:g}, and cannot count "
                "towards this plan; mark it `valid` = 0, or start a new campaign"
            )
        return successes_to_pass(spec, easiest) - (tests["count"].sum(axis=1) - self.failures(tests))

    def _hazards(self, levels: Floats) -> Floats:
        """-ln of the chance of a success at those levels, if the requirement is just met."""
        model = self.model
        beyond = model.stimulus(levels) - model.stimulus(np.array(self._level))
        # With sigma unknown, a harder level earns nothing more, and an easier one nothing at all.
        z = (
            self._z + beyond / self._sigma
            if self._sigma
            else self._z + np.where(self._sense * beyond > 0, self._sense * 1e3, 0)
        )
        return -model.link.log_cdf(self._sense * z)
