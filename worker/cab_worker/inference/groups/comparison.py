"""Whether groups have one spread, and given that, one location (Nelson, Applied Life Data Analysis, ch. 12).

Three models are nested: each group on its own, one spread for all, and one model for all.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.special import chdtrc

from cab_shared.columns import Rows
from cab_shared.errors import NoAnswerError
from cab_shared.phrase import Units
from cab_shared.results.comparison import APPROXIMATE, CALIBRATED, Comparison, GroupTest
from cab_worker.arrays import Floats, Mask
from cab_worker.inference.checks.adequacy import SIGNIFICANCE, verdict
from cab_worker.inference.groups.calibration import null_distribution
from cab_worker.inference.groups.contrasts import contrasts
from cab_worker.inference.groups.hypothesis import Hypothesis
from cab_worker.inference.maximum_likelihood import Fit, fit
from cab_worker.model.family import family_of
from cab_worker.model.interface import Model
from cab_worker.model.roles import Roles
from cab_worker.run import Run
from cab_worker.stats.observations import Tests, as_sets

_STARTS = 4  # groups whose own estimate is tried for all


@dataclass(frozen=True)
class Groups:
    """The groups to compare, under the model of the whole table."""

    model: Model
    rows: Mapping[str, Rows]
    run: Run
    units: Units = field(default_factory=dict)
    known: Mapping[str, Floats] = field(default_factory=dict)  # the estimates already searched for

    @np.errstate(all="ignore")
    def compare(self) -> Comparison:
        if self._roles.regular:
            return Comparison(spread=self.spread(), location=self.location())
        reason = "this law's shapes cannot be compared apart from its other parameters"
        return Comparison(spread=GroupTest(reason=reason), location=self._whole_law())

    def spread(self, with_contrasts: bool = True) -> GroupTest:
        tested, given = self._spread, ~self.model.parameters.free
        if not tested.any():
            return GroupTest(reason="the model has no free spread")
        names = [name for name in self._showing_spread if name in self._fits or self._roles.bounded]
        if len(names) < 2 or not self._fits.keys() & names:
            return self._untested(tested, "too few of them show a spread of their own")
        test = self._test(names, tested, given, with_contrasts and len(names) == 2)
        if with_contrasts and len(names) > 2:  # Two groups' spreads owe nothing to a third's.
            pairs = (self._test([names[0], name], tested, given, True) for name in names[1:])
            test.contrasts = [contrast for pair in pairs for contrast in pair.contrasts]
        return test

    def location(self, with_contrasts: bool = True) -> GroupTest:
        tested = self.model.parameters.free & ~self._spread
        if not tested.any():
            return GroupTest(reason="the model has no free location")
        if len(self._tests) < 2 or (self._spread.any() and not self._showing_spread):
            return self._untested(tested, "the tests do not determine one model for all")
        test = self._test(list(self._tests), tested, ~tested, with_contrasts)
        if test.p_value is not None and self._tests.keys() - {*self._fits, *self._showing_spread}:
            # A group in which an outcome never came says no more than the chance of that.
            test.p_value = max(test.p_value, min(2 * math.exp(-(test.likelihood_ratio or 0) / 2), 1.0))
            test.verdict = verdict(test.p_value, SIGNIFICANCE)
        return test

    def _test(self, names: Sequence[str], tested: Mask, given: Mask, with_contrasts: bool) -> GroupTest:
        hypothesis = Hypothesis(self.model, self._roles, [self._tests[name] for name in names], tested, given)
        maxima = hypothesis.maxima(starts) if len(starts := self._starts(names)) else None
        if not maxima or math.isnan(maxima.ratio):
            return self._untested(tested, "the tests do not determine one model for all")
        null = null_distribution(hypothesis, maxima)
        if null.freedom < 1:
            return self._untested(tested, "the tests cannot tell a difference from the other parameters")
        p_value = null.p_value(maxima.ratio, hypothesis.signs(maxima.wide))
        test = self._tested(names, tested, maxima.ratio, null.freedom, p_value)
        test.method = CALIBRATED if null.calibrated else APPROXIMATE
        test.contrasts = contrasts(hypothesis, maxima, null, names, self.units) if with_contrasts else []
        return test

    def _whole_law(self) -> GroupTest:
        """One law for all against one a group, each from a global search."""
        free, names = self.model.parameters.free, list(self._fits)
        if len(names) < 2:
            return self._untested(free, "too few of them have an estimate")
        try:
            pooled = fit(self.model, self._pooled(names), self.run)
        except NoAnswerError:
            return self._untested(free, "the tests do not determine one model for all")
        ratio = max(2 * (sum(each.log_likelihood for each in self._fits.values()) - pooled.log_likelihood), 0)
        freedom = (len(names) - 1) * int(free.sum())
        return self._tested(names, free, ratio, freedom, float(chdtrc(freedom, ratio)))

    def _tested(self, names: Sequence[str], tested: Mask, ratio: float, freedom: int, p: float) -> GroupTest:
        return GroupTest(
            parameters=list(compress(self.model.parameters.names, tested)),
            groups=list(names),
            likelihood_ratio=ratio,
            degrees_of_freedom=freedom,
            p_value=p,
            method=APPROXIMATE,
            verdict=verdict(p, SIGNIFICANCE),
        )

    def _untested(self, tested: Mask, reason: str) -> GroupTest:
        return GroupTest(parameters=list(compress(self.model.parameters.names, tested)), reason=reason)

    def _starts(self, names: Sequence[str]) -> Floats:
        """(s, k, p): each group at its own estimate; then all at the pooled start, or at one estimate."""
        own = {name: self._fits[name].point for name in names if name in self._fits}
        common = [self.model.solver(self._pooled(names)).start()[0], *list(own.values())[:_STARTS]]
        common = [point for point in common if np.isfinite(point).all()]
        apart = [[own.get(name, point) for name in names] for point in common[:1]]
        return np.array([*apart, *([point] * len(names) for point in common)])

    def _pooled(self, names: Sequence[str]) -> Tests:
        parts = [self.rows[name] for name in names]
        return self.model.tests({key: np.concatenate([rows[key] for rows in parts]) for key in parts[0]})

    @cached_property
    def _roles(self) -> Roles:
        family = family_of(self.model.spec)
        roles: Roles = family.load(family.roles)(self.model)
        return roles

    @cached_property
    def _spread(self) -> Mask:
        return np.isin(self.model.parameters.names, self._roles.spread) & self.model.parameters.free

    @cached_property
    def _tests(self) -> dict[str, Tests]:
        """Of the groups that have any."""
        every = {name: self.model.tests(rows) for name, rows in self.rows.items()}
        return {name: tests for name, tests in every.items() if tests["count"].any()}

    @cached_property
    def _showing_spread(self) -> list[str]:
        shows = self._roles.show_spread
        return [name for name, tests in self._tests.items() if not shows or shows(as_sets(tests))[0]]

    @cached_property
    def _fits(self) -> dict[str, Fit[Model]]:
        """Of the groups that have an estimate of every parameter."""
        fits = {}
        for name, tests in self._tests.items():
            try:
                fits[name] = fit(self.model, tests, self.run, self.known.get(name))
            except NoAnswerError:
                continue
        return fits
