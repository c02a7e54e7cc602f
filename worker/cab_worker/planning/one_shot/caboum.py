"""Caboum for one-shot tests, with the remedies against a sigma that stalls far too low or too high."""

import math
from dataclasses import replace

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.models.observations import Tests, length
from cab_worker.models.one_shot.model import OneShot
from cab_worker.numerics.box import Box
from cab_worker.planning.caboum import Caboum
from cab_worker.planning.method import Proposal, units_done
from cab_worker.planning.next_test import NextTest


class ShotCaboum(Caboum):
    model: OneShot

    def limits(self, state: Floats, fresh: float) -> Box:
        """Sigma stays within a factor of its last value, and of the prior's."""
        plan, box = self.model.spec.plan, self.model.parameters.box
        (fall, rise), (under, over) = np.log(plan.sigma_changes), np.log(plan.sigma_limits)
        lowest = np.maximum(state[:, 1:] - fresh * fall, self.prior[1] - under)
        highest = np.minimum(state[:, 1:] + fresh * rise, self.prior[1] + over)
        ends = np.where([True, False], -math.inf, lowest), np.where([True, False], math.inf, highest)
        return Box(box.clip(ends[0]), box.clip(ends[1]), box.stride)

    def propose(self, state: Floats, tests: Tests) -> Proposal:
        model, plan, proposal = self.model, self.model.spec.plan, super().propose(state, tests)
        odd = units_done(tests) % 2
        if plan.alternate_variances and model.planned.all():
            targets = np.eye(2)[:, [odd]] / model.units(state)[..., None]
            proposal = replace(proposal, aim=replace(proposal.aim, targets=targets))
        if plan.peak == "best" or not length(tests):
            return proposal
        peaks = NextTest(proposal.aim).quick()[..., 0]
        stronger = np.full(len(state), not odd) if plan.peak == "alternate" else tests["response"][:, -1] == 0
        levels = np.where(stronger == (model.direction > 0), peaks.max(axis=1), peaks.min(axis=1))
        return Proposal(proposal.aim, np.full(len(state), plan.peak), levels[:, None])
