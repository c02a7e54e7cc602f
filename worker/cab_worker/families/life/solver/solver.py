"""The life model's search strategy: regression starts, a multistart on a sample, and continuation."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.life.censoring import FAILED, NONE, RIGHT
from cab_worker.families.life.laws.location_scale import LocationScale
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.families.life.solver import change_points, continuation
from cab_worker.families.life.solver.convergence import convergence
from cab_worker.families.life.solver.progressive import maximize_progressively
from cab_worker.families.life.solver.starts import PilotFit, moments, regression_start
from cab_worker.model.solver import Convergence, Multistart, MultistartSolver, Region, Status
from cab_worker.numerics.box import Box
from cab_worker.numerics.matrices import equilibrate
from cab_worker.numerics.newton import Ascent, maximize
from cab_worker.stats.distributions import SmallestExtreme

# A larger table is searched on a sample, whose best climbs go on with the whole.
_SEARCHED_ROWS = 500
_STARTING_ROWS = 8000
# A small table has many maxima and cheap climbs; a large one has few, and dear ones.
_MULTISTART_ROWS = 36_000
_STARTS = (32, 256)
_ASCENT = 50  # iterations


@dataclass(frozen=True)
class LifeSolver(MultistartSolver[LifeLikelihood]):
    box: Box

    unbounded = (
        "the likelihood is unbounded and has no interior maximum: a threshold runs into a failure time; "
        "use a simpler law, or give the threshold under [fixed]"
    )

    @cached_property
    def unimodal(self) -> bool:
        """Concave in (coefficients/scale, 1/scale), of which bounds on the parameters keep a convex set."""
        lifetime, law = self.likelihood.lifetime, self.likelihood.lifetime.law
        if not isinstance(law, LocationScale):
            return False
        if lifetime.cox and not isinstance(law.standard, SmallestExtreme):
            return False
        groups = self.likelihood.groups
        truncated = len(law.roles) > 1 and any(group.weight.min() < 0 for group in groups)
        masked = any(g.status != RIGHT and (g.status != FAILED or g.mode == NONE) for g in groups)
        return not (truncated or (masked and lifetime.modes > 1) or any(group.steps for group in groups))

    @np.errstate(all="ignore")
    def start(self) -> Floats:
        likelihood, law = self.likelihood, self.likelihood.lifetime.law
        if not likelihood.groups:
            return np.full((likelihood.sets, len(self.box.max_step)), np.nan)
        if likelihood.sets == 1 and (sample := likelihood.thinned(_STARTING_ROWS)) is not likelihood:
            rough = maximize(sample, replace(self, likelihood=sample).start(), self.box)
            if rough.converged[0]:
                return rough.points
        sums = np.stack([moments(likelihood, mode) for mode in range(likelihood.lifetime.modes)])
        if isinstance(law, LocationScale):
            points = regression_start(likelihood, law, self.box)
        else:
            points = self._pilot.guesses(np.full((likelihood.sets, len(self.box.max_step) + 1), 0.5))
        points[(sums[..., 0, 0] == 0).all(axis=0)] = np.nan
        # Exact failures that span every direction prove a maximum. Otherwise only a climb can tell.
        proven = (np.linalg.eigvalsh(equilibrate(sums)[0])[..., 0] > 1e-9).all(axis=0)
        proven &= all(group.status in (FAILED, RIGHT) for group in likelihood.groups)
        if self.unimodal and (doubtful := np.flatnonzero(~proven & np.isfinite(points[:, 0]))).size:
            part = replace(self, likelihood=self.likelihood.select(doubtful))
            ascent = maximize(part.likelihood, points[doubtful], self.box, iterations=100)
            found = ascent.converged & (part.convergence(ascent.points, self.box).statuses <= Status.LIMIT)
            points[doubtful] = np.where(found[:, None], ascent.points, np.nan)
        return points

    def region(self) -> Region:
        return self._pilot.region()

    def multistart(self) -> Multistart:
        pilot = replace(self, likelihood=self.likelihood.thinned(_STARTING_ROWS))._pilot
        sample = replace(self, likelihood=self.likelihood.thinned(_SEARCHED_ROWS, pilot.centre))
        most = _STARTS[0] if isinstance(self.likelihood.lifetime.law, LocationScale) else _STARTS[1]
        count = int(np.clip(_MULTISTART_ROWS // self.likelihood.rows, _STARTS[0], most))
        return Multistart(sample, count, sample._pilot.guesses)

    def ascend(self, points: Floats, box: Box) -> Ascent:
        bandwidth = continuation.WIDE_BANDWIDTH if self.likelihood.jumps else 0
        points = continuation.feasible(self.likelihood, points, box)
        return maximize_progressively(replace(self.likelihood, bandwidth=bandwidth), points, box, _ASCENT)

    def maximize(self, points: Floats, box: Box) -> Ascent:
        if self.likelihood.jumps:
            points = self.ascend(points, box).points
            return continuation.follow(self.likelihood, points, box, continuation.BANDWIDTHS)
        if self.likelihood.lifetime.law.terms:
            return continuation.follow(self.likelihood, points, box)
        return super().maximize(points, box)

    def scan(self, point: Floats, box: Box, rng: np.random.Generator) -> Ascent:
        return change_points.scan(self._pilot, point, box, rng)

    def canonical(self, points: Floats) -> Floats:
        return continuation.ordered(self.likelihood, points, self.box)

    def convergence(self, points: Floats, box: Box) -> Convergence:
        return convergence(self.likelihood, points, box)

    @cached_property
    def _pilot(self) -> PilotFit:
        return PilotFit.of(self.likelihood, self.box)
