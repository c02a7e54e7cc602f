"""The signed root of the likelihood ratio for any quantity of the regression, and the bounds that invert it.

None of this needs an estimate: separated shots have a supremum like any others. With duds, the values that
are accepted may lie on several ridges. The search for an end sets out from the outermost maximum that is
accepted and follows one ridge; then every maximum is tried there, and the search goes on if one is accepted.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from cab_shared.spec.one_shot import DUD_RATE
from cab_worker.arrays import Floats, Ints
from cab_worker.families.one_shot.regression.constrained import Constrained, live_z
from cab_worker.families.one_shot.regression.likelihood import NO_DUD, loss_of, working_of
from cab_worker.families.one_shot.regression.model import ShotRegression
from cab_worker.families.one_shot.regression.predictor import MOST_LOSS
from cab_worker.families.one_shot.regression.solver import RegressionSolver
from cab_worker.model.quantity import Quantity
from cab_worker.model.solver import SAME
from cab_worker.numerics.roots import rising_zeros
from cab_worker.stats.observations import Tests, as_sets


class Trial(NamedTuple):
    """Values that are tested, as their critical values need to know them."""

    sets: Ints
    sides: Floats  # of the estimate, along the coded values
    # That of the level or the probability; 0 for a coefficient. Sigma counts as the low tail, duds the high.
    z: Floats
    rarer: Floats  # 1 for the end that makes responses rarer, else -1
    gains: Floats  # the rise in log-likelihood of the outcomes that the value makes likelier


Critical = Callable[[Trial], Floats]

# The kinds of quantity. A value is *coded* so that the root is about linear in it, and a step of 1 is long.
_LEVEL, _COEFFICIENT, _PROBABILITY, _SIGMA, _DUDS = range(5)
_REACH = 10.0  # of asinh of a level, in standard deviations of those tested: as good as infinite
_SIGMA_REACH = 16.0
_TOLERANCE, _FIRST_STEP = 1e-7, 0.2
_FAR_ROOT = 8.0  # beyond it, a root says no more of where the end is
_RIDGES = 8
_BLOCK = 100_000  # ends times shots, at once


class _Hypotheses(NamedTuple):
    """One row a quantity of a data set."""

    sets: Ints
    kind: Ints
    weights: Floats  # (e, k): of the coefficients in z at the quantity's conditions, were its value 0
    z: Floats  # that a level has

    def take(self, rows: Ints) -> "_Hypotheses":
        return _Hypotheses(self.sets[rows], self.kind[rows], self.weights[rows], self.z[rows])

    @property
    def unit(self) -> Floats:
        """Of a level or a coefficient: what the slope's weight is measured against."""
        return np.maximum(np.abs(self.weights[:, 1:]).max(axis=1, initial=0), self.kind == _LEVEL)


@dataclass(frozen=True)
class SignedRoots:
    """For m data sets."""

    model: ShotRegression
    solver: RegressionSolver

    @classmethod
    def of(cls, model: ShotRegression, tests: Tests) -> Self:
        return cls(model.source, model.source.solver(as_sets(tests)))

    @np.errstate(all="ignore")
    def bounds(self, quantities: Sequence[Quantity], critical: Critical) -> Floats:
        """The working values (m, q, 2) at which the root reaches its critical value; infinite if never."""
        tested = self._hypotheses(quantities)
        tested = tested.take(np.repeat(np.arange(len(tested.sets)), 2))
        sides, rows = np.resize([-1.0, 1.0], len(tested.sets)), np.arange(len(tested.sets))
        blocks = np.array_split(rows, min(1 + len(rows) * self.solver.likelihood.rows // _BLOCK, len(rows)))
        coded = np.concatenate([self._ends(tested.take(block), sides[block], critical) for block in blocks])
        return np.sort(self._working(tested, coded).reshape(-1, len(quantities), 2), axis=-1)

    @np.errstate(all="ignore")
    def against(self, quantity: Quantity, value: float) -> tuple[Floats, Trial]:
        """The unsigned roots (m,) at that working value."""
        tested, best = self._hypotheses([quantity]), self.solver.maxima.coefficients[:, 0]
        coded = self._coded_value(tested, np.full(len(best), value))
        found, values = self._from_every_maximum(tested, coded)
        return self._judged(tested, coded, np.sign(coded - self._coded(tested, best)), found, values)

    def _ends(self, tested: _Hypotheses, sides: Floats, critical: Critical) -> Floats:
        """The search is in `sides` times the coded value, which rises outwards."""
        limits = np.sort(sides * self._coded_limits(tested), axis=0)

        def excess(rows: Ints, at: Floats, found: Floats, values: Floats) -> Floats:
            roots, trial = self._judged(tested.take(rows), sides[rows] * at, sides[rows], found, values)
            return np.minimum(roots, _FAR_ROOT) - critical(trial)

        maxima, rows = self.solver.maxima, np.arange(len(sides))
        points = maxima.coefficients[tested.sets].swapaxes(0, 1)
        places = np.clip([sides * self._coded(tested, each) for each in points], *limits)
        excesses = np.array(
            [*map(excess, [rows] * len(points), places, points, maxima.values[tested.sets].T)]
        )
        outermost = np.where(excesses < 0, places, -np.inf).argmax(axis=0), rows
        ends, last, inside = places[outermost], excesses[outermost], points[outermost]
        last_place = ends.copy()

        def along_ridge(at: Floats, among: Ints) -> tuple[Floats, Floats]:
            own = rows[among]
            constrained = self._constrained(tested.take(own), sides[own] * at)
            starts = [*constrained.starts_near(inside[own]), constrained.fresh_start()]
            found, values = constrained.highest(starts, from_each=False)
            over = excess(own, at, found, values)
            secant = (over - last[own]) / (at - last_place[own])
            inside[own[over < 0]], last[own], last_place[own] = found[over < 0], over, at
            return over, np.where(secant > 0, secant, np.nan)

        for _ in range(_RIDGES):
            if not len(rows := rows[ends[rows] < limits[1, rows]]):
                break
            start = ends[rows] + _FIRST_STEP
            ends[rows] = rising_zeros(along_ridge, start, ends[rows], limits[1, rows], _TOLERANCE)
            if not len(rows := rows[ends[rows] < limits[1, rows]]):
                break
            beyond = ends[rows] + 10 * _TOLERANCE
            found, values = self._from_every_maximum(tested.take(rows), sides[rows] * beyond)
            inside[rows], last[rows], last_place[rows] = found, excess(rows, beyond, found, values), beyond
            rows = rows[last[rows] < -SAME]
        ends[rows] = np.inf  # What would not hold still is left open.
        # At the inner limit, a probability is only too small or too large to tell.
        inwards = (ends <= limits[0]) & (tested.kind == _LEVEL)
        return sides * np.select([ends >= limits[1], inwards], [np.inf, -np.inf], ends)

    def _from_every_maximum(self, tested: _Hypotheses, coded: Floats) -> tuple[Floats, Floats]:
        constrained, points = self._constrained(tested, coded), self.solver.maxima.landmarks[tested.sets]
        points = points[:, ~np.isnan(points).all(axis=(0, 2))].swapaxes(0, 1)
        starts = [start for each in points for start in constrained.starts_near(each)]
        return constrained.highest([constrained.fresh_start(), *starts], from_each=True)

    def _judged(
        self, tested: _Hypotheses, coded: Floats, sides: Floats, found: Floats, values: Floats
    ) -> tuple[Floats, Trial]:
        maxima, predictor = self.solver.maxima, self.solver.predictor.select(tested.sets)
        rises = predictor.log_chances(found) - predictor.log_chances(maxima.coefficients[tested.sets, 0])
        z = np.choose(tested.kind, [tested.z, 0, np.sinh(coded), -np.inf, np.inf])
        rarer = np.where((tested.kind == _PROBABILITY) | (tested.kind == _SIGMA), -sides, sides)
        trial = Trial(tested.sets, sides, z, rarer, np.vecdot(predictor.count, np.fmax(rises, 0)))
        return np.sqrt(2 * np.maximum(maxima.values[tested.sets, 0] - values, 0)), trial

    def _hypotheses(self, quantities: Sequence[Quantity]) -> _Hypotheses:
        """Quantity after quantity, for each data set."""
        kinds, stimuli, z, designs = map(np.array, zip(*map(self._question, quantities), strict=True))
        coding = self.solver.coding
        weights = coding.columns(stimuli[None], designs.T[None]).mT
        sets, which = np.indices(weights.shape[:2]).reshape(2, -1)
        return _Hypotheses(sets, kinds[which], weights[sets, which], z[which])

    def _question(self, quantity: Quantity) -> tuple[int, float, float, Floats]:
        """Its kind, its stimulus, its z, and the design of its conditions."""
        model, label = self.model, quantity.label
        design, name = model.design_at(model.conditions_in(label))[:, 0], label.get("name")
        if "level" in label:
            return _PROBABILITY, float(model.stimulus(np.array(label["level"]))), 0, design
        if "p" in label:
            return _LEVEL, 0, float(model.link.quantile(np.array(label["p"]))), design
        if name in (None, DUD_RATE, "sigma"):
            return _SIGMA if name == "sigma" else _DUDS, 0, 0, design
        return _COEFFICIENT, 0, 0, np.eye(len(design))[model.parameters.index(name)]

    def _constrained(self, tested: _Hypotheses, coded: Floats) -> Constrained:
        kind, weights, box = tested.kind, tested.weights.copy(), self.solver.coding.select(tested.sets).box
        weights[:, 0] = np.where(kind <= _COEFFICIENT, tested.unit * np.sinh(coded), weights[:, 0])
        weights[kind >= _SIGMA] = np.eye(weights.shape[1])[0]
        z = np.choose(kind, [tested.z, 0, np.sinh(coded), np.exp(-coded), np.nan])
        loss = np.where(kind == _DUDS, np.square(np.sinh(coded)) / self._shots(tested), np.nan)
        box.lower[:, -1], box.upper[:, -1] = np.fmax(box.lower[:, -1], loss), np.fmin(box.upper[:, -1], loss)
        of_chance = (kind == _LEVEL) | (kind == _PROBABILITY)
        return Constrained.of(self.solver.predictor.select(tested.sets), box, weights, z, of_chance)

    def _coded(self, tested: _Hypotheses, coefficients: Floats) -> Floats:
        link, slope, loss = self.model.link, coefficients[:, 0], coefficients[:, -1]
        rest = np.vecdot(tested.weights[:, 1:], coefficients[:, 1:-1])
        needed = live_z(link, tested.z, loss * (tested.kind == _LEVEL))
        level = np.arcsinh(np.nan_to_num((needed - rest) / (np.abs(slope) * tested.unit)))
        z = self.model.z_of_log_odds(self.model.response_log_odds(rest + slope * tested.weights[:, 0], loss))
        duds = np.arcsinh(np.sqrt(loss * self._shots(tested)))
        return np.choose(tested.kind, [level, level, np.arcsinh(z), -np.log(slope), duds])

    def _coded_limits(self, tested: _Hypotheses) -> Floats:
        certain = np.arcsinh(self.model.z_of_log_odds(np.array(700.0)))
        duds = np.arcsinh(np.sqrt(MOST_LOSS * self._shots(tested)))
        reach = np.choose(tested.kind, [_REACH, _REACH, certain, _SIGMA_REACH, duds])
        return np.stack([np.where(tested.kind == _DUDS, 0, -reach), reach])

    def _working(self, tested: _Hypotheses, coded: Floats) -> Floats:
        model, scale, free = self.model, self.solver.coding.scale[tested.sets, 0], np.sinh(coded)
        level = model.direction * scale * (tested.unit * free - tested.weights[:, 0])
        duds = np.where(coded > 0, working_of(free**2 / self._shots(tested)), NO_DUD)
        return np.choose(tested.kind, [level, level, model.log_odds(free), coded + np.log(scale), duds])

    def _coded_value(self, tested: _Hypotheses, working: Floats) -> Floats:
        model, scale = self.model, self.solver.coding.scale[tested.sets, 0]
        level = np.arcsinh((model.direction * working / scale + tested.weights[:, 0]) / tested.unit)
        z, duds = np.arcsinh([model.z_of_log_odds(working), np.sqrt(loss_of(working) * self._shots(tested))])
        return np.choose(tested.kind, [level, level, z, working - np.log(scale), duds])

    def _shots(self, tested: _Hypotheses) -> Floats:
        return self.solver.predictor.count.sum(axis=1)[tested.sets]
