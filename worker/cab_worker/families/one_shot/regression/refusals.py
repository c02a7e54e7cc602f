"""Why the shots of a regression admit no estimate, in the user's own factors."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from cab_shared.errors import NoAnswerError
from cab_shared.notice import Notice
from cab_shared.phrase import amount
from cab_shared.spec.one_shot import OneShotSpec
from cab_worker.arrays import Floats, Mask
from cab_worker.families.one_shot.refusals import refusal
from cab_worker.families.one_shot.regression.separation import null_space, recession_directions, separated
from cab_worker.families.one_shot.regression.solver import RegressionSolver, dud_free
from cab_worker.stats.factors import Factors, confounded
from cab_worker.stats.observations import Tests

_MOST_NAMED = 4


@dataclass(frozen=True)
class Diagnosis:
    """Of one data set. A finite maximum proves that nothing is separated, and spares the linear programme."""

    spec: OneShotSpec
    factors: Factors
    tests: Tests
    solver: RegressionSolver

    def refusal(self) -> NoAnswerError | None:
        if not self.tests["count"].any():
            return refusal(self.spec, self.tests, self.solver.likelihood.shots)
        if fault := self._confounded():
            return fault
        if self.solver.maxima.finite[0, 0]:
            return None
        if not np.ptp(self.tests["response"]):
            return refusal(self.spec, self.tests, self.solver.likelihood.shots)
        return self._level_confounded() or self._separation() or self._trend()

    def directions(self) -> dict[int, Floats]:
        """The ways in which the location goes to infinity, each by the place that can stand for it.

        A step of 1 shifts the thresholds of the separated shots by 1 at least.
        """
        if not self.tests["count"].any() or self._confounded() or self.solver.maxima.finite[0, 0]:
            return {}
        coding, apart = self.solver.coding, self._apart
        if apart.all() or not apart.any() or self._sigma_is_lost:
            return {}
        if (found := recession_directions(self._signed[:, 1:], apart)) is None:
            return {}
        shifts = np.abs(self._signed[apart, 1:] @ found)
        found = found / np.where(shifts > 1e-9, shifts, np.inf).min(axis=0)
        steps = np.zeros((found.shape[1], len(coding.known)))
        steps[:, coding.free] = coding.location_steps(found.T)
        bounded = [name in self.spec.bounds for name in self.solver.parameters.names[: steps.shape[1]]]
        places = _independent_places(steps)
        if len(places) < len(steps) or steps[:, bounded].any():
            return {}
        return dict(zip(places, steps, strict=True))

    @cached_property
    def cause(self) -> str:
        """The conditions that have one outcome only, or else those of the separated shots."""
        tests, apart, said = self.tests, self._apart, []
        named = np.zeros(len(apart), dtype=bool)
        for axis in self.factors.axes:
            values = np.unique(tests[axis.name])
            for value in values if axis.categories or len(values) <= 2 * _MOST_NAMED else ():
                own = tests[axis.name] == value
                if apart[own].all() and not np.ptp(tests["response"][own]) and not named[own].all():
                    outcome = "a non-response" if tests["response"][own][0] else "a response"
                    said.append(f"no shot at {axis.name} = {amount(axis.shown(value))} has given {outcome}")
                    named |= own
        if said or apart.all():
            return ", and ".join(said[:_MOST_NAMED]) + f" (and {len(said) - _MOST_NAMED} more)" * (
                len(said) > _MOST_NAMED
            )
        return (
            f"no outcome has gone against {self._culprits} in {tests['count'][apart].sum():,.0f} of the shots"
        )

    def caution(self) -> Notice:
        return Notice(
            "separation",
            f"Quasi-complete separation: {self.cause}. The thresholds there can only be bounded on one side; "
            "the other shots give the estimates. To estimate them, test there until both outcomes are seen.",
        )

    @cached_property
    def _signed(self) -> Floats:
        predictor = self.solver.predictor
        return (predictor.columns[0] * predictor.sign).T

    @cached_property
    def _free(self) -> Mask:
        return self.solver.coding.box.free[0, :-1]

    @cached_property
    def _apart(self) -> Mask:
        return separated(self._signed, self._free)

    @property
    def _sigma_is_lost(self) -> bool:
        """Whether the shots that are not separated leave the slope in the level undetermined."""
        return bool(self._free[0] and np.abs(null_space(self._signed[~self._apart])[0]).sum() > 1e-6)

    @cached_property
    def _culprits(self) -> str:
        """The fewest of the factors and the level that separate as many shots, found by dropping each."""
        pairs = zip(self.factors.axes, self.factors.regressors, strict=True)
        owners = np.array(["", "", *(axis.name for axis, each in pairs for _ in range(each.width))])
        owners, free = np.append("the level", owners[self.solver.coding.free]), self._free
        for name in filter(None, dict.fromkeys(owners.tolist())):
            if separated(self._signed, without := free & (owners != name)).sum() == self._apart.sum():
                free = without
        return " and ".join(filter(None, dict.fromkeys(owners[free].tolist()))) or "the level"

    def _confounded(self) -> NoAnswerError | None:
        parameters, names, untested = self.solver.parameters, self.factors.names, []
        for factor, axis in zip(self.factors.factors, self.factors.axes, strict=True):
            own = factor.parameter_names(axis.categories)
            if not axis.categories or any(name in parameters.fixed for name in own):
                continue
            seen = [axis.categories[round(code)] for code in np.unique(self.tests[axis.name])]
            if len(seen) == 1:
                return NoAnswerError(
                    f"the effect of '{axis.name}' cannot be estimated: it never varies (every shot has "
                    f"{axis.name} = {seen[0]}); test at another value, or remove the factor",
                    "constant_factor",
                )
            untested += [f"{axis.name} = {name}" for name in axis.categories if name not in seen]
        if untested:
            return NoAnswerError(
                f"no shot has {' or '.join(untested[:_MOST_NAMED])} yet, so its thresholds are unknown; test "
                "there, or take it out of the factor's `levels`",
                "no_overlap",
            )
        free = parameters.free[2 : 2 + len(names)]
        covariates = self.factors.covariates(self.tests, self.tests["count"].shape)
        return confounded(covariates[free], list(compress(names, free)), anchored=not parameters.free[0])

    def _level_confounded(self) -> NoAnswerError | None:
        levels = self.tests["level"]
        if not (self._free[0] and null_space(self._signed).size):
            return None
        if not np.ptp(levels):
            return NoAnswerError(
                f"every shot is at one level, {levels[0]:.10g}, so sigma has no estimate; test at others",
                "point_overlap",
            )
        names = np.array(self.solver.parameters.names)[self.solver.coding.free]
        involved = [name for name in names[np.abs(null_space(self._signed)[1:, 0]) > 1e-4] if name != "mu"]
        return NoAnswerError(
            f"sigma and {' and '.join(involved) or 'mu'} cannot be told apart: the level varies together "
            "with the factors in every row; test at two levels or more under the same conditions",
            "collinear_factors",
        )

    def _separation(self) -> NoAnswerError | None:
        if not self._apart.any():
            return None
        if not self.factors.axes:
            return refusal(self.spec, self.tests, self.solver.likelihood.shots)
        remedy = "test where the outcome is in doubt, until a non-response lies beyond a response"
        if self._apart.all():
            return NoAnswerError(
                f"no overlap (complete separation): every outcome follows from {self._culprits}"
                f"{f' ({self.cause})' if self.cause else ''}, so the likelihood has no maximum; {remedy} "
                "under the same conditions",
                "no_overlap",
            )
        if self._sigma_is_lost:
            return NoAnswerError(
                f"quasi-complete separation by {self._culprits}: the outcomes overlap at no more than one "
                f"level under any conditions, so sigma has no estimate; {remedy}",
                "point_overlap",
            )
        if self._is_flat:
            return None
        return NoAnswerError(
            f"quasi-complete separation: {self.cause}, so the likelihood has no maximum; {remedy}",
            "no_overlap",
        )

    @cached_property
    def _is_flat(self) -> bool:
        slope = dud_free(self.solver.predictor, self.solver.coding.box).points[0, 0]
        return bool(self._free[0] and slope < 1e-6)

    def _trend(self) -> NoAnswerError:
        if self._is_flat:
            trend = "rises" if self.spec.direction == "increasing" else "falls"
            return NoAnswerError(
                "the trend is flat or reversed: under like conditions, responses do not become more "
                f"frequent as the level {trend}, so sigma has no estimate; check direction = "
                f'"{self.spec.direction}" and '
                "the coding of `response`, or test over a wider range",
                "reversed_trend",
            )
        if (loss := self.solver.maxima.coefficients[0, 0, -1]) > 0:
            return NoAnswerError(
                f"the likeliest reading is that {-100 * np.expm1(-loss):.3g}% of the parts are duds, and the "
                "other shots then have no overlap; test near the median, and at a level where every sound "
                "part responds, to tell duds from a wide spread",
                "no_overlap",
            )
        return NoAnswerError(
            f"under some value of {' or '.join(axis.name for axis in self.factors.axes) or 'the level'}, "
            "every shot lies too far from the median to place it; test between the non-responses and the "
            "responses",
            "no_overlap",
        )


def _independent_places(steps: Floats) -> list[int]:
    """For each of the steps (d, p) a coefficient, so that the steps can take their places in a basis."""
    places, left = [], steps.copy()
    for row in left:
        sizes = np.abs(row) / np.maximum(np.abs(steps).max(axis=0), 1e-300) * (np.arange(len(row)) > 1)
        if sizes.max() > 1e-6:
            places.append(int(sizes.argmax()))
            left -= np.outer(left[:, places[-1]] / row[places[-1]], row)
    return places
