"""Caboum for one-shot tests, with the remedies against a sigma that stalls far too low or too high."""

import math
from dataclasses import replace

import numpy as np

from cab_shared.notice import Notice
from cab_worker.arrays import Floats
from cab_worker.families.one_shot.base import ShotModel
from cab_worker.model.likelihood import Likelihood
from cab_worker.numerics.box import Box
from cab_worker.numerics.newton import maximize
from cab_worker.planning.caboum import Caboum
from cab_worker.planning.method import MethodReport, Proposal, units_done
from cab_worker.planning.next_test import NextTest
from cab_worker.run import Run
from cab_worker.stats.observations import Tests, length

# A working sigma this many times the fitted one is plainly too wide, and falls as it did before overlap.
_TOO_WIDE = 2


class ShotCaboum(Caboum):
    model: ShotModel

    @property
    def microseconds(self) -> float:
        return 8

    def limits(self, state: Floats, tests: Tests, both: Likelihood, fresh: float) -> Box:
        """Sigma falls more slowly than it rises: shots too close together hardly ever say that they are."""
        plan, box, log_sigma = self.model.spec.plan, self.model.parameters.box, state[:, 1]
        settled = self.model.overlaps(state, tests)
        if len(rows := np.flatnonzero(settled)):
            near = box.around(
                state[rows], np.where(np.arange(state.shape[1]) == 1, math.log(_TOO_WIDE), np.inf)
            )
            settled[rows] = maximize(both.select(rows), state[rows], near).points[:, 1] > near.lower[:, 1]
        fall = np.log(np.where(settled, plan.sigma_fall_after_overlap, plan.sigma_fall))
        lower, upper = np.full(state.shape, -np.inf), np.full(state.shape, np.inf)
        ends = self.prior[1] - math.log(plan.sigma_limit), self.prior[1] + math.log(plan.sigma_limit)
        lower[:, 1] = np.clip(log_sigma + self.least_move(state, tests, fall, fresh), *ends)
        upper[:, 1] = np.minimum(log_sigma + fresh * math.log(plan.sigma_rise), ends[1])
        return Box(box.clip(lower), box.clip(upper), box.max_step)

    def least_move(self, state: Floats, tests: Tests, fall: Floats, fresh: float) -> Floats:
        """Of ln sigma, which may `fall` so far in a test."""
        return -fresh * fall

    def report(self, state: Floats, tests: Tests, run: Run) -> MethodReport:
        report, limit = super().report(state, tests, run), self.model.spec.plan.sigma_limit
        if abs(state[0, 1] - self.prior[1]) < math.log(limit) - 1e-9:
            return report
        message = (
            f"The tests push sigma past a factor of {limit:g} from the prior's, so plans hold it at "
            f"{math.exp(state[0, 1]):.4g}. Check the direction and the coding of `response`; if they are "
            "right, correct `sigma` under [prior], or raise `sigma_limit` under [plan]."
        )
        return replace(report, notices=[*report.notices, Notice("sigma_limit", message)])

    def propose(self, state: Floats, tests: Tests) -> Proposal:
        model, plan, proposal = self.model, self.model.spec.plan, super().propose(state, tests)
        odd = units_done(tests) % 2
        if plan.alternate_variances and model.planned.all():
            targets = np.eye(2)[:, [odd]] / model.units(state)[..., None]
            proposal = replace(proposal, criterion=replace(proposal.criterion, targets=targets))
        if plan.peak == "best" or not length(tests):
            return proposal
        peaks = NextTest(proposal.criterion).quick()[..., 0]
        stronger = np.full(len(state), not odd) if plan.peak == "alternate" else tests["response"][:, -1] == 0
        levels = np.where(stronger == (model.direction > 0), peaks.max(axis=1), peaks.min(axis=1))
        return Proposal(proposal.criterion, np.full(len(state), plan.peak), levels[:, None])
