"""Showing that a one-shot device meets its requirements: shot by shot, or by a classical plan."""

import numpy as np
from scipy.special import ndtri

from cab_shared.errors import NoAnswerError
from cab_worker.arrays import Floats, Ints
from cab_worker.families.one_shot.methods.bayes import Bayes
from cab_worker.families.one_shot.model import OneShot
from cab_worker.families.one_shot.recommended import Calibration, dependence_on_sigma, easiest_level
from cab_worker.families.one_shot.signed_root import SignedRoots
from cab_worker.inference.requirements import MET, NOT_MET, UNDECIDED
from cab_worker.planning.demonstration import (
    Classical,
    Sequential,
    hazard_to_pass,
    require_within,
    successes_to_pass,
    units_allowed,
)
from cab_worker.planning.method import Method, Proposal
from cab_worker.run import Run
from cab_worker.stats.axes import Axis
from cab_worker.stats.observations import Tests, length

_GRID = np.linspace(-0.6, 0.6, 49)  # of the law's reach: the z that a shot may have
_LEADING = 0.01  # a root: the tests favour the requirement
# The design supposes a margin of so many of the standard errors that all the shots allowed would bring.
_SUPPOSED_MARGIN = 4.2
_FURTHEST = 3.0  # that it may move ln sigma


def demonstration(model: OneShot, run: Run) -> Method:
    return SuccessRun(model, run) if model.spec.classical else Discrimination(model, run)


class Discrimination(Sequential):
    """Each shot best tells the truth from the likeliest law that just fails (Atkinson and Fedorov 1975).

    The truth is taken to have the posterior's median, and about the sigma that leaves a margin which the
    shots allowed can show. Shots that followed the posterior's sigma would close in when it fell by chance.
    While the tests do not favour the requirement, they are placed as `bayes` would.

    The state is the posterior; then, for each requirement, its root, and that failing law's 1/sigma.
    """

    model: OneShot

    def __init__(self, model: OneShot, run: Run) -> None:
        super().__init__(model, run)
        self._bayes, (self._levels, self._z, self._senses) = Bayes(model, run), model.goals()

    @property
    def microseconds(self) -> float:
        return 60

    def begin(self, seeds: Floats) -> Floats:
        return np.hstack([self._bayes.begin(seeds), np.zeros((len(seeds), 2 * len(self._z)))])

    def observe(self, state: Floats, tests: Tests, fresh: float = 1) -> Floats:
        return self._with_roots(self._bayes.observe(self._split(state)[0], tests, fresh), tests)

    def replay(self, tests: Tests, estimate: Floats | None) -> Floats:
        return (
            self._with_roots(self._bayes.replay(tests, estimate), tests)
            if length(tests)
            else self.begin(np.zeros(1))
        )

    def verdicts(self, state: Floats, tests: Tests) -> Ints:
        roots, critical = (
            self._split(state)[1],
            Calibration.of(self.model, tests, 1 - self.model.spec.confidence),
        )
        sets, which = np.indices(roots.shape).reshape(2, -1)
        shown, refuted = (
            critical(sets, self._z[which], side * self._senses[which]).reshape(roots.shape)
            for side in (1, -1)
        )
        return np.select([roots >= shown, -roots > refuted], [MET, NOT_MET], UNDECIDED)

    def propose(self, state: Floats, tests: Tests) -> Proposal:
        model, link, (posterior, roots, slopes) = self.model, self.model.link, self._split(state)
        proposal, rows, weakest = (
            self._bayes.propose(posterior, tests),
            np.arange(len(state)),
            roots.argmin(axis=1),
        )
        points, level, just = (
            proposal.criterion.points.copy(),
            self._levels[weakest, None],
            self._z[weakest, None],
        )
        points[:, 1] += self._towards_margin(points, weakest)
        levels = model.axes[0].snap(model.level_at(model.parameters.box.clip(points), link.reach * _GRID))
        z = model.z(model.parameters.box.clip(points), levels)
        failing = just + slopes[rows, weakest, None] * (model.stimulus(levels) - model.stimulus(level))
        divergence = sum(
            np.exp(link.log_cdf(side * z)) * (link.log_cdf(side * z) - link.log_cdf(side * failing))
            for side in (1, -1)
        )
        leading = (roots[rows, weakest] > _LEADING) & model.shots(tests).mixed
        imposed = np.where(leading, levels[rows, np.argmax(divergence, axis=1)], np.nan)
        return Proposal(
            proposal.criterion, np.where(leading, "discriminate", proposal.rule), imposed[:, None]
        )

    @np.errstate(all="ignore")
    def _towards_margin(self, points: Floats, weakest: Ints) -> Floats:
        """The move of ln sigma that gives the margin supposed; less of it for a level near the median."""
        link, just = self.model.link, self._z[weakest]
        unit = link.quantile(np.array(0.9)) / ndtri(0.9)
        error = np.sqrt((2.5 * unit**2 + 2 * just**2) / self.horizon)  # of z at the level, in a good design
        supposed = just + self._senses[weakest] * _SUPPOSED_MARGIN * error
        pull = np.log(self.model.z(points, self._levels[weakest, None])[:, 0] / supposed)
        return np.nan_to_num(dependence_on_sigma(link, just) ** 2 * np.clip(pull, -_FURTHEST, _FURTHEST))

    def _with_roots(self, posterior: Floats, tests: Tests) -> Floats:
        roots, slopes = SignedRoots.of(self.model, self.model.likelihood(tests)).against(
            self._levels, self._z
        )
        return np.hstack([posterior, self._senses * roots, slopes])

    def _split(self, state: Floats) -> list[Floats]:
        return np.split(state, [-2 * len(self._z), -len(self._z)], axis=1)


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
