"""The methods that plan for further factors and duds, and the way to run any other where there are duds."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from cab_shared.notice import Notice
from cab_shared.spec.one_shot import DUD_RATE
from cab_worker.arrays import Floats
from cab_worker.families.one_shot.methods.caboum import ShotCaboum
from cab_worker.families.one_shot.model import OneShot
from cab_worker.families.one_shot.regression.likelihood import DUD_SCALE
from cab_worker.families.one_shot.regression.model import ShotRegression
from cab_worker.model.likelihood import Likelihood
from cab_worker.numerics.box import Box
from cab_worker.numerics.matrices import inverse
from cab_worker.planning.method import Method, MethodReport, Proposal, units_done
from cab_worker.planning.optimal import Optimal
from cab_worker.run import Run
from cab_worker.stats.observations import Tests, take_rows

_MICROSECONDS = 100
_LONGEST_ODDS = 9
# `optimal` raises ln sigma by so many times the excess of its standard error over that of a sigma well known.
_CAUTION, _WELL_KNOWN, _MOST_WIDENING = 4.0, 0.2, 2.0
_MOST_DUDS = (
    0.2  # that a plan supposes, unless the prior has more: early non-responses must not pass for duds
)


def _least_duds(tests: Tests) -> Floats:
    """At a dud rate of 0 the information on it is infinite, so plans suppose half a dud at least."""
    return DUD_SCALE.working(np.array(0.5 / (units_done(tests) + 50)))


class RegressionCaboum(ShotCaboum):
    model: ShotRegression

    @property
    def microseconds(self) -> float:
        return _MICROSECONDS

    def limits(self, state: Floats, tests: Tests, both: Likelihood, fresh: float) -> Box:
        limits, box = super().limits(state, tests, both, fresh), self.model.parameters.box
        if self.model.spec.duds:
            ends = (
                min(_least_duds(tests), self.prior[-1]),
                max(DUD_SCALE.working(np.array(_MOST_DUDS)), self.prior[-1]),
            )
            limits.lower[:, -1], limits.upper[:, -1] = np.clip(ends, box.lower[-1], box.upper[-1])
        return limits

    def least_move(self, state: Floats, tests: Tests, fall: Floats, fresh: float) -> Floats:
        """An outcome against the odds raises sigma, by as much as the others let it fall on average.

        A refit alone would not: it has coefficients enough to explain each surprise away. The shots would
        close in on a boundary that separates them, and no bound would then hold.
        """
        model, last = self.model, take_rows(tests, slice(-1, None))
        fall = fall / (1 + model.parameters.free[2 : 2 + len(model.factors.names)].sum())
        if fresh > 1:
            return -fresh * fall
        chance = model.chance(state, model.z(state, model.conditions(last)))[:, 0]
        odds = np.minimum(np.maximum(chance, 1 - chance) / np.minimum(chance, 1 - chance), _LONGEST_ODDS)
        rise = np.minimum(odds * fall, math.log(model.spec.plan.sigma_rise))
        return np.where((chance > 0.5) == last["response"][:, 0], -fall, rise)


class RegressionOptimal(Optimal):
    model: ShotRegression

    @property
    def microseconds(self) -> float:
        return _MICROSECONDS * (10 if self.model.spec.duds else 2)

    def propose(self, state: Floats, tests: Tests) -> Proposal:
        """Just after overlap sigma's estimate is far too small: shots that believed it would close in."""
        model, state = self.model, state.copy()
        if model.spec.duds:
            state[:, -1] = np.maximum(state[:, -1], _least_duds(tests))
        errors = np.sqrt(inverse(model.information(state, tests), model.planned)[:, 1, 1])
        state[:, 1] += np.clip(_CAUTION * (np.nan_to_num(errors) - _WELL_KNOWN), 0, _MOST_WIDENING)
        return super().propose(model.parameters.box.clip(state), tests)


class IgnoringDuds(Method):
    """A method for mu and sigma alone chooses the levels as it always does. The fit allows for duds."""

    def __init__(self, build: Callable[[OneShot, Run], Method], model: ShotRegression, run: Run) -> None:
        super().__init__(model, run)
        spec = model.spec
        tables: dict[str, Mapping[str, object]] = {"fixed": spec.fixed, "bounds": spec.bounds}
        kept = {key: {n: v for n, v in table.items() if n != DUD_RATE} for key, table in tables.items()}
        self._method = build(OneShot(spec.model_copy(update={"duds": False, **kept})), run)
        vars(self)["name"] = self._method.name

    @property
    def microseconds(self) -> float:
        return self._method.microseconds

    def begin(self, seeds: Floats) -> Floats:
        return self._method.begin(seeds)

    def observe(self, state: Floats, tests: Tests, fresh: float = 1) -> Floats:
        return self._method.observe(state, tests, fresh)

    def replay(self, tests: Tests, estimate: Floats | None) -> Floats:
        return self._method.replay(tests, None if estimate is None else estimate[:2])

    def propose(self, state: Floats, tests: Tests) -> Proposal:
        return self._method.propose(state, tests)

    def propose_batch(self, state: Floats, tests: Tests) -> Proposal:
        return self._method.propose_batch(state, tests)

    def report(self, state: Floats, tests: Tests, run: Run) -> MethodReport:
        message = (
            f"{self.name} chooses its levels as if there were no dud: a dud misleads it, and its shots say "
            'little of the dud rate. The estimates do allow for duds. So does method = "caboum".'
        )
        return MethodReport(None, [], [Notice("method_ignores_duds", message)])
