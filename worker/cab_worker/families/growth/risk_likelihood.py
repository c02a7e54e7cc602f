"""One risk's log-likelihood, with its derivatives.

With u = ln(v/η) at virtual age v and w = version - 1, a failure brings ln β + w ln θ + β u - ln v. Each
watched stretch takes away exp(w ln θ + β u) at its end and gives it back at its start: so the exposure is a
signed sum of exponentials over *ends*, whose derivatives are its moments.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.families.growth.histories import before, merged, only, spans, watched
from cab_worker.families.growth.risks import ROLES, Risk, Values
from cab_worker.numerics.differences import Derivatives
from cab_worker.stats.observations import Tests, take_sets

_TINY = 1e-300
_FIXED_POINT_STEPS = 6
_STEEP = 50  # a β that is no place to start from


@dataclass(frozen=True)
class RiskLikelihood:
    risk: Risk
    totals: Tests  # (sets,): over the failures, their `count`, and the sums of w and of ln age
    rows: Tests  # (sets, n): under minimal repair the ends, which never move; else the stretches

    @classmethod
    def of(cls, risk: Risk, tests: Tests) -> Self:
        """Gather a risk's sufficient statistics. Under imperfect repair, the tests have one row a failure."""
        failures = risk.failures(tests)
        counts = failures * tests["count"]
        totals = {
            "count": counts.sum(-1),
            "steps": np.vecdot(counts, tests["version"] - 1),
            "log": np.vecdot(counts, _log(tests[risk.clock])),
        }
        if "q" in risk.roles:
            rows = merged(tests, failures)
            used = ("first", risk.clock, "version", "cause", "count")
            return cls(risk, totals, {name: rows[name] for name in used})
        rows = merged(tests, np.zeros_like(failures))
        ends = _ends(before(rows[risk.clock], rows["first"]), rows[risk.clock], rows)
        return cls(risk, totals, only(ends["sign"] != 0, ends))

    @property
    def size(self) -> int:
        return int(next(iter(self.rows.values())).shape[-1])

    @property
    def tied(self) -> Mask:
        """Whether a failure follows a repair with no running between, (sets,). For imperfect repair."""
        return (self.risk.failures(self.rows) & (spans(self.rows, self.risk.clock) == 0)).any(-1)

    def select(self, sets: Ints | slice) -> Self:
        return replace(self, totals=take_sets(self.totals, sets), rows=take_sets(self.rows, sets))

    def value(self, points: Floats) -> Floats:
        values = self.risk.values(points)
        totals, ends = self._at(values.q, 0)
        return _at_failures(values, totals) - _exposures(values, ends).sum(-1)

    def first_log_beta(self) -> Floats:
        """The estimate itself for a power law whose systems all ran to one age, and near it for others."""
        if self.risk.roles != ("beta", "eta"):
            return np.zeros(1)
        logs, running = self.rows["log"], self.rows["sign"] > 0
        oldest = np.where(running, logs, -np.inf).max(-1, keepdims=True)
        mean, beta = self.totals["log"] / self.totals["count"], np.zeros(len(logs))
        for _ in range(_FIXED_POINT_STEPS):
            weights = running * np.exp(beta[:, None] * (logs - oldest) * running)
            gap = np.vecdot(weights, logs) / weights.sum(-1) - mean
            beta = np.where(gap > 0, 1 / gap, 1 / (oldest[:, 0] - mean))
        return np.where((beta > 0) & (beta < _STEEP), np.log(beta), 0)

    def best_log_eta(self, points: Floats) -> Floats:
        """The best ln η given the other parameters: where as many failures are expected as were seen."""
        values = self.risk.values(points)
        totals, ends = self._at(values.q, 0)
        oldest = np.where(ends["sign"] > 0, ends["log"], -np.inf).max(-1)
        expected = _exposures(values._replace(log_eta=oldest), ends).sum(-1)
        return oldest + np.log(expected / totals["count"]) / values.beta

    def derivatives(self, points: Floats) -> Derivatives:
        """The derivatives in the risk's own working parameters."""
        values, roles = self.risk.values(points), self.risk.roles
        totals, ends = self._at(values.q, 2)
        beta, count, exposures = values.beta, totals["count"], _exposures(values, ends)
        # The exponent's slope in each parameter is a feature of the end, times a factor.
        features = (ends["log"] - values.log_eta[:, None], np.ones(1), ends["steps"], ends.get("slope"))
        sums = (totals["log"] - count * values.log_eta, count, totals["steps"], totals.get("slope"))
        factors = (beta, -beta, np.ones_like(beta), beta)
        used = [ROLES.index(role) for role in roles]
        feature = np.stack(np.broadcast_arrays(*(np.asarray(features[j]) for j in used)), axis=1)
        factor = np.stack([factors[j] for j in used], axis=1)
        moments = (feature * exposures[:, None]) @ feature.swapaxes(1, 2)
        seen = np.stack(np.broadcast_arrays(*(np.asarray(sums[j]) for j in used)), axis=1)
        gradient = factor * (seen - moments[:, 1])
        hessian = -moments * factor[:, :, None] * factor[:, None, :]
        # The factors that are β move with ln β.
        through_beta = gradient * [role != "theta" for role in roles]
        hessian[:, 0] += through_beta
        hessian[:, 1:, 0] += through_beta[:, 1:]
        gradient[:, 0] += count
        if "q" in roles:
            gradient[:, -1] -= totals["slope"]
            curvature = np.vecdot(exposures, ends["curvature"])
            hessian[:, -1, -1] += (beta - 1) * totals["curvature"] - beta * curvature
        return Derivatives(_at_failures(values, totals) - moments[:, 1, 1], gradient, hessian)

    def _at(self, q: Floats, order: int) -> tuple[Tests, Tests]:
        """The totals and the ends. With `order` 2, ln age has its `slope` and its `curvature` in q."""
        if "q" not in self.risk.roles:
            return self.totals, self.rows
        start, *moves = self.risk.virtual_ages(self.rows, q[:, None], order)
        end = start + spans(self.rows, self.risk.clock)
        ends = _ends(start, end, self.rows)
        if moves:
            ages = np.maximum(np.concatenate([end, start], axis=-1), _TINY)
            slope, curve = (np.tile(move, 2) / ages for move in moves)
            ends |= {"slope": slope, "curvature": curve - slope**2}
        failures = self.risk.failures(self.rows) * 1.0
        moving = ends.keys() & {"log", "slope", "curvature"}
        return {**self.totals, **{k: np.vecdot(failures, ends[k][:, : self.size]) for k in moving}}, ends


def _log(ages: Floats) -> Floats:
    return np.log(np.maximum(ages, _TINY))


def _ends(start: Floats, end: Floats, rows: Tests) -> dict[str, Floats]:
    signs = np.concatenate([watched(rows) * 1.0, watched(rows) * -1.0], axis=-1)
    ages = np.concatenate([end, start], axis=-1)
    return {"log": _log(ages), "sign": signs * (ages > 0), "steps": np.tile(rows["version"] - 1, 2)}


def _exposures(values: Values, ends: Tests) -> Floats:
    beta, log_eta, log_theta, _ = (each[:, None] for each in values)
    # An end with no sign is padding, unwatched or an age of 0, whose exponent must not overflow.
    exponents = np.abs(ends["sign"]) * (beta * (ends["log"] - log_eta) + ends["steps"] * log_theta)
    return ends["sign"] * np.exp(exponents)


def _at_failures(values: Values, totals: Tests) -> Floats:
    beta, count = values.beta, totals["count"]
    shape = count * np.log(beta) + beta * (totals["log"] - count * values.log_eta) - totals["log"]
    return shape + totals["steps"] * values.log_theta
