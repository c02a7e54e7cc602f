"""The likelihood of life data, as inference sees it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.models.life import hops, summits
from cab_worker.models.life.evidence import FAILED, NONE, RIGHT
from cab_worker.models.life.law import LocationScale
from cab_worker.models.life.standard import SmallestExtreme
from cab_worker.models.life.starts import Survey, moments, regression_start
from cab_worker.models.life.surface import Surface
from cab_worker.models.likelihood import Footing, Grade, Likelihood, Region, Scouting
from cab_worker.numerics.box import Box
from cab_worker.numerics.differences import Derivatives
from cab_worker.numerics.matrices import equilibrate
from cab_worker.numerics.newton import Ascent, maximize

# A larger table is searched on a sample, whose best climbs go on with the whole.
_SEARCHED_ROWS = 500
_STARTING_ROWS = 8000
# A small table has many maxima and cheap climbs; a large one has few, and dear ones.
_SCOUTED_ROWS = 36_000
_SCOUTS = (32, 256)
_CLIMB = 50  # iterations


@dataclass
class LifeLikelihood(Likelihood):
    surface: Surface
    box: Box

    def __post_init__(self) -> None:
        self.rows, self.jumps = self.surface.rows, bool(self.surface.lifetime.jumps)
        self.censored = any(group.status != FAILED for group in self.surface.groups)
        self._last: tuple[bytes, Derivatives] | None = None

    @cached_property
    def unimodal(self) -> bool:  # type: ignore[override]
        """Concave in (coefficients/scale, 1/scale), of which bounds on the parameters keep a convex set."""
        lifetime, law = self.surface.lifetime, self.surface.lifetime.law
        if not isinstance(law, LocationScale):
            return False
        if lifetime.cox and not isinstance(law.standard, SmallestExtreme):
            return False
        return not any(
            group.steps
            or (len(law.roles) > 1 and group.weight.min() < 0)
            or (
                lifetime.modes > 1
                and group.status != RIGHT
                and (group.status != FAILED or group.mode == NONE)
            )
            for group in self.surface.groups
        )

    def value(self, points: Floats) -> Floats:
        if len(points) == 1 and self.rows > _STARTING_ROWS and self.surface.lifetime.location_scale:
            # Newton's steps nearly always hold here, and the next one needs derivatives at this very point.
            return self.derivatives(points).value.copy()
        return self.surface.value(points)

    def derivatives(self, points: Floats) -> Derivatives:
        """The last answer is kept: a maximum is examined several times over."""
        if self._last is None or self._last[0] != points.tobytes():
            self._last = points.tobytes(), self.surface.derivatives(points)
        return self._last[1]

    def select(self, sets: Ints) -> Self:
        return self if self.surface.sets == 1 else replace(self, surface=self.surface.select(sets))

    @np.errstate(all="ignore")
    def start(self) -> Floats:
        surface, law = self.surface, self.surface.lifetime.law
        if not surface.groups:
            return np.full((surface.sets, len(self.box.stride)), np.nan)
        if surface.sets == 1 and (sample := surface.thinned(_STARTING_ROWS)) is not surface:
            rough = maximize(sample, replace(self, surface=sample).start(), self.box)
            if rough.converged[0]:
                return rough.points
        sums = np.stack([moments(surface, mode) for mode in range(surface.lifetime.modes)])
        if isinstance(law, LocationScale):
            points = regression_start(surface, law, self.box)
        else:
            points = self._survey.guesses(np.full((surface.sets, len(self.box.stride) + 1), 0.5))
        points[(sums[..., 0, 0] == 0).all(axis=0)] = np.nan
        # Exact failures that span every direction prove a maximum. Otherwise only a climb can tell.
        proven = (np.linalg.eigvalsh(equilibrate(sums)[0])[..., 0] > 1e-9).all(axis=0)
        proven &= all(group.status in (FAILED, RIGHT) for group in surface.groups)
        if self.unimodal and (doubtful := np.flatnonzero(~proven & np.isfinite(points[:, 0]))).size:
            part = self.select(doubtful)
            ascent = maximize(part, points[doubtful], self.box, iterations=100)
            found = ascent.converged & (part.footing(ascent.points, self.box).grades <= Grade.LIMIT)
            points[doubtful] = np.where(found[:, None], ascent.points, np.nan)
        return points

    def region(self) -> Region:
        return self._survey.region()

    def scouting(self) -> Scouting:
        pilot = replace(self, surface=self.surface.thinned(_STARTING_ROWS))._survey
        sample = replace(self, surface=self.surface.thinned(_SEARCHED_ROWS, pilot.centre))
        most = _SCOUTS[0] if isinstance(self.surface.lifetime.law, LocationScale) else _SCOUTS[1]
        count = int(np.clip(_SCOUTED_ROWS // self.rows, _SCOUTS[0], most))
        return Scouting(sample, count, sample._survey.guesses)

    def climb(self, points: Floats, box: Box) -> Ascent:
        blur = summits.WIDE_BLUR if self.jumps else 0
        return maximize(
            replace(self.surface, blur=blur), summits.feasible(self.surface, points, box), box, _CLIMB
        )

    def settle(self, points: Floats, box: Box) -> Ascent:
        if self.jumps:
            return summits.settle(self.surface, self.climb(points, box).points, box, summits.BLURS)
        return (
            summits.settle(self.surface, points, box)
            if self.surface.lifetime.law.terms
            else super().settle(points, box)
        )

    def hop(self, point: Floats, box: Box, rng: np.random.Generator) -> Ascent:
        return hops.hop(self._survey, point, box, rng)

    def canonical(self, points: Floats) -> Floats:
        return summits.ordered(self.surface, points, self.box)

    def footing(self, points: Floats, box: Box) -> Footing:
        return summits.footing(self.surface, self.derivatives(points), points, box)

    @cached_property
    def _survey(self) -> Survey:
        return Survey.of(self.surface, self.box)
