"""The life model's search strategy: regression starts, a multistart on a sample, and continuation."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.life.censoring import FAILED, NONE, RIGHT
from cab_worker.families.life.laws.location_scale import LocationScale
from cab_worker.families.life.laws.normal import NormalLife
from cab_worker.families.life.laws.subpopulations import DeadOnArrival, Mixture
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.families.life.solver import (
    change_points,
    continuation,
    mechanisms,
    populations,
    term_exchange,
)
from cab_worker.families.life.solver.convergence import convergence
from cab_worker.families.life.solver.progressive import maximize_progressively
from cab_worker.families.life.solver.starts import PilotFit, moments, regression_start
from cab_worker.model.solver import Convergence, Multistart, MultistartSolver, Region, Status
from cab_worker.numerics.box import Box
from cab_worker.numerics.matrices import equilibrate
from cab_worker.numerics.newton import Ascent, maximize
from cab_worker.shards import SHARD_ROWS, SHARDED_ROWS

# A larger table is searched on a sample, whose best climbs go on with the whole.
_SEARCHED_ROWS = 500
_INTRICATE_ROWS = 5000
_STARTING_ROWS = 8000
_SCREENED_SHARE = 16  # one row in so many
# A small table has many maxima and cheap climbs; a large one has few, and dear ones.
_MULTISTART_ROWS = 36_000
_STARTS = (32, 256)
# Where the islands breed them, a child is far likelier to reach the best maximum than a fresh start is.
_JUMP_STARTS, _MECHANISM_STARTS = 64, 8
_POPULATION_STARTS = 64  # at most, for each population but one
_SMOOTH_STARTS = 4  # for one population with no threshold, which seldom has a second maximum
_ASCENT = 50  # iterations


@dataclass(frozen=True)
class LifeSolver(MultistartSolver[LifeLikelihood]):
    box: Box

    unbounded = (
        "the likelihood is unbounded and has no interior maximum: a threshold runs into a failure time; "
        "use a simpler law, or give the threshold under [fixed]"
    )

    @property
    def remedy(self) -> str:
        if self.likelihood.masked:
            return (
                "the failures do not tell so many mechanisms apart: declare fewer, rank them with "
                "`mechanism_counts`, or give each its own `factors`"
            )
        if isinstance(self.likelihood.lifetime.laws[0].core, Mixture):
            return (
                "the failures do not tell so many populations apart: name fewer under `mixture`, or, if the "
                "last one has hardly begun to fail, use defective = true in its place"
            )
        if self.likelihood.truncated:
            return (
                "failures that are all under a `cutoff` show the scale of life only once they thin out "
                "before it: add the units that are still running, or give the scale under [fixed]"
            )
        return super().remedy

    @cached_property
    def unimodal(self) -> bool:
        """Concave in (coefficients/scale, 1/scale), of which bounds on the parameters keep a convex set."""
        lifetime, groups = self.likelihood.lifetime, self.likelihood.groups
        # The share that is dead on arrival has a binomial likelihood of its own.
        laws = [law.inner if isinstance(law, DeadOnArrival) else law for law in lifetime.laws]
        concave = (LocationScale,) if lifetime.covariates else (LocationScale, NormalLife)
        if not (all(isinstance(law, concave) for law in laws) and lifetime.log_linear):
            return False
        if (lifetime.cox and not lifetime.weibull) or self.likelihood.truncated:
            return False
        truncated = any(len(law.roles) > 1 for law in laws) and any(g.weight.min() < 0 for g in groups)
        masked = any(g.status != RIGHT and (g.status != FAILED or g.mode == NONE) for g in groups)
        return not (truncated or (masked and lifetime.modes > 1) or any(group.steps for group in groups))

    @np.errstate(all="ignore")
    def start(self) -> Floats:
        likelihood = self.likelihood
        if not likelihood.groups:
            return np.full((likelihood.sets, len(self.box.max_step)), np.nan)
        if likelihood.sets == 1 and (sample := likelihood.thinned(_STARTING_ROWS)) is not likelihood:
            # The sample's maximum is some way below the table's, so there is no use in reaching it closely.
            rough = maximize(sample, replace(self, likelihood=sample).start(), self.box, tolerance=1)
            if rough.converged[0]:
                return rough.points
        sums = [moments(likelihood, mode) for mode in range(likelihood.lifetime.modes)]
        if self._location_scale:
            points = regression_start(likelihood, self.box)
        else:
            points = self._pilot.guesses(np.full((likelihood.sets, len(self.box.max_step) + 1), 0.5))
        points[np.all([each[:, 0, 0] == 0 for each in sums], axis=0)] = np.nan
        # Exact failures that span every direction prove a maximum. Otherwise only a climb can tell.
        proven = np.all([np.linalg.eigvalsh(equilibrate(each)[0])[:, 0] > 1e-9 for each in sums], axis=0)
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
        likelihood = self.likelihood
        pilot = replace(self, likelihood=likelihood.thinned(_STARTING_ROWS))._pilot
        # A weak mechanism, or a formula's weak term, shows only in many rows.
        intricate = not likelihood.jumps and (likelihood.masked or not likelihood.lifetime.log_linear)
        thinned = likelihood.thinned(_INTRICATE_ROWS if intricate else _SEARCHED_ROWS, pilot.centre)
        sample, most = replace(self, likelihood=thinned), _STARTS[0] if self._location_scale else _STARTS[1]
        count, breeding = int(np.clip(_MULTISTART_ROWS // likelihood.rows, _STARTS[0], most)), None
        smooth = likelihood.lifetime.log_linear and not any(law.terms for law in likelihood.lifetime.laws)
        if likelihood.jumps and thinned is likelihood:
            count, breeding = min(count, _JUMP_STARTS), term_exchange.breeding(sample._pilot)
        elif likelihood.masked:
            count = _MECHANISM_STARTS if self._location_scale else count
            breeding = mechanisms.breeding(sample._pilot)
        elif isinstance(law := likelihood.lifetime.laws[0].core, Mixture):
            count = min(count, _POPULATION_STARTS) * (law.count - 1)
        elif not self._location_scale and smooth:
            count = _SMOOTH_STARTS
        cheap = smooth and not (self._location_scale or likelihood.masked)
        screen = self._screen if likelihood.rows >= SHARDED_ROWS else None
        return Multistart(sample, count, sample._pilot.guesses, breeding, screen, cheap)

    def ascend(self, points: Floats, box: Box) -> Ascent:
        bandwidth = continuation.WIDE_BANDWIDTH if self.likelihood.jumps else 0
        points = continuation.feasible(self.likelihood, points, box)
        return maximize_progressively(replace(self.likelihood, bandwidth=bandwidth), points, box, _ASCENT)

    def maximize(self, points: Floats, box: Box) -> Ascent:
        ascent = self._local_maxima(points, box)
        return replace(ascent, points=self._in_order(ascent.points))

    def _local_maxima(self, points: Floats, box: Box) -> Ascent:
        if self.likelihood.jumps:
            points = self.ascend(points, box).points
            return continuation.follow(self.likelihood, points, box, continuation.BANDWIDTHS)
        if any(law.terms for law in self.likelihood.lifetime.laws):
            return continuation.follow(self.likelihood, points, box)
        # On so many rows, a step that promises nothing moves no estimate in its first six digits.
        return maximize(self.likelihood, points, box, last_step=self.likelihood.rows < SHARD_ROWS)

    def scan(self, point: Floats, box: Box, rng: np.random.Generator) -> Ascent:
        return change_points.scan(self._pilot, point, box, rng)

    def canonical(self, points: Floats) -> Floats:
        return self._in_order(continuation.ordered(self.likelihood, points, self.box))

    def _in_order(self, points: Floats) -> Floats:
        points = populations.in_order(self.likelihood, points, self.box)
        return mechanisms.in_order(self.likelihood, points, self.box)

    def convergence(self, points: Floats, box: Box) -> Convergence:
        return convergence(self.likelihood, points, box)

    def _screen(self) -> "LifeSolver":
        return replace(self, likelihood=self.likelihood.thinned(self.likelihood.rows // _SCREENED_SHARE))

    @property
    def _location_scale(self) -> bool:
        return all(isinstance(law, LocationScale) for law in self.likelihood.lifetime.laws)

    @cached_property
    def _pilot(self) -> PilotFit:
        return PilotFit.of(self.likelihood, self.box)
