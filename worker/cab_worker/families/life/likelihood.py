"""The likelihood of censored and truncated lives (Meeker and Escobar, chapters 8 and 11)."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from operator import add
from typing import Any, Self

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.families.life.censoring import FAILED, LEFT, NONE, RIGHT, Group
from cab_worker.families.life.integration import failure_masses
from cab_worker.families.life.laws.law import FastPath, summed
from cab_worker.families.life.laws.location_scale import LocationScale
from cab_worker.families.life.lifetime import Lifetime
from cab_worker.families.life.shard_sums import shard_sums
from cab_worker.families.life.weibull_mechanisms import WeibullMechanisms
from cab_worker.model.likelihood import Likelihood
from cab_worker.numerics.autodiff import Jet
from cab_worker.numerics.differences import Derivatives
from cab_worker.numerics.quadrature import NODES, WEIGHTS
from cab_worker.shards import THREADED_ROWS

_BLOCK = 8192  # points times rows: the arrays of one block stay in the cache
_VALUE_BLOCK = 4 * _BLOCK  # a value needs far fewer arrays than its derivatives
_NARROWEST_BLOCK = 64


@dataclass(frozen=True)
class LifeLikelihood(Likelihood):
    lifetime: Lifetime
    groups: tuple[Group, ...]
    sets: int
    bandwidth: float = 0
    thinning: float = 1  # the rows of the table that each of these stands for
    dead: Floats | None = None  # (sets,): the units that were dead on arrival, if the law has such a share
    _last: dict[bytes, Derivatives] = field(default_factory=dict, init=False)

    @cached_property
    def rows(self) -> int:
        return sum(group.size for group in self.groups)

    def select(self, sets: Ints) -> Self:
        if self.sets == 1:
            return self
        groups, dead = tuple(group.take(sets) for group in self.groups), self.dead
        return replace(self, groups=groups, sets=len(sets), dead=None if dead is None else dead[sets])

    def thinned(self, rows: int, point: Floats | None = None) -> Self:
        """About so many rows, spread through the table, or through the ages that `point` (1, p) gives them.

        Each group keeps a fair number, so that rare failures all stay.
        """
        if self.rows <= 1.25 * rows:
            return self
        fair, thin = rows // (2 * len(self.groups)), []
        for group in self.groups:
            ages = None if point is None else self.lifetime.log_age(point, group.exposure, group.log_upper)[0]
            thin.append(group.thinned(max(rows * group.size // self.rows, fair, 1), ages))
        thinning = self.thinning * self.rows / sum(group.size for group in thin)
        return replace(self, groups=tuple(thin), thinning=thinning)

    @property
    def censored(self) -> bool:
        return any(group.status != FAILED for group in self.groups)

    @property
    def jumps(self) -> bool:
        return bool(self.lifetime.jumps)

    @cached_property
    def masked(self) -> bool:
        """Whether several modes compete, and some failures' cause is unknown."""
        return self.lifetime.modes > 1 and any(g.holds_failures and g.mode == NONE for g in self.groups)

    @property
    def truncated(self) -> bool:
        return any(group.is_cutoff for group in self.groups)

    @cached_property
    def labelled(self) -> set[int]:
        """The modes that some failure is known to be by."""
        return {group.mode for group in self.groups} - {NONE}

    def value(self, points: Floats) -> Floats:
        if (
            len(points) == 1
            and self._sharded
            and self.lifetime.plain
            and isinstance(self.lifetime.laws[0].core, LocationScale)
        ):
            # Newton's steps nearly always hold here, and the next one needs derivatives at this very point.
            return self.derivatives(points).value.copy()
        return self._value(points)

    def derivatives(self, points: Floats) -> Derivatives:
        """The derivatives. The last ones are kept: a maximum is examined several times over."""
        if (found := self._last.get(key := points.tobytes())) is None:
            found = Derivatives(*self._summed(LifeLikelihood._derivatives_on, points, _BLOCK))
            if self.dead is not None:
                j, (value, slope, curvature) = self.lifetime.own(0)[-1], self._of_the_dead(points)
                found.value[:] += value
                found.gradient[:, j] += slope
                found.hessian[:, j, j] += curvature
            if any(group.is_entry for group in self.groups):
                found.value[:] = self._value(points)
            self._last.clear()
            self._last[key] = found
        return found

    @property
    def _sharded(self) -> bool:
        return self.sets == 1 and self.rows >= THREADED_ROWS

    def _value(self, points: Floats) -> Floats:
        (value,) = self._summed(LifeLikelihood._value_on, points, _VALUE_BLOCK)
        if self.dead is not None:
            value = value + self._of_the_dead(points)[0]
        # A condition that has no chance at all would raise it without limit.
        return np.where(value < np.inf, value, -np.inf)

    @np.errstate(all="ignore")
    def _of_the_dead(self, points: Floats) -> list[Floats]:
        """Their term, and its two derivatives in the dead fraction."""
        assert self.dead is not None
        share = points[:, self.lifetime.own(0)[-1]]
        return [np.where(self.dead, self.dead * each, 0) for each in (np.log(share), 1 / share, -(share**-2))]

    def _summed(self, terms: Callable[..., Sequence[Floats]], points: Floats, area: int) -> Sequence[Floats]:
        if self._sharded:
            return shard_sums(partial(terms, replace(self, groups=())), self.lifetime, points, self.groups)
        return terms(self, points, self._blocks(len(points), area))

    @np.errstate(all="ignore")
    def _value_on(self, points: Floats, blocks: Iterable[Group]) -> tuple[Floats]:
        value = np.zeros(len(points))
        for block in blocks:
            fast = self._fast_path(points, block)
            value += fast.value() if fast else block.total(self._term(points, block, False).value)
        return (value,)

    def _fast_path(self, points: Floats, group: Group) -> FastPath | None:
        lifetime = self.lifetime
        if lifetime.cox or not (group.plain and lifetime.log_linear):
            return None
        if lifetime.plain:
            return lifetime.laws[0].fast_path(points, group, self.bandwidth)
        return WeibullMechanisms.of(lifetime, points, group) if lifetime.weibull else None

    @np.errstate(all="ignore")
    def _derivatives_on(self, points: Floats, blocks: Iterable[Group]) -> Derivatives:
        sums = Derivatives.zeros(*points.shape)
        for block in blocks:
            if fast := self._fast_path(points, block):
                fast.add_derivatives(sums)
            else:
                self._add_jet(sums, self._term(points, block, True), block)
        return sums

    def _blocks(self, points: int, area: int) -> Iterator[Group]:
        size = max(area // max(points, 1), _NARROWEST_BLOCK)
        return (block for group in self.groups for block in group.blocks(size))

    def _term(self, points: Floats, group: Group, vary: bool) -> Jet:
        """The log of f(t), R(t), F(t) or R(t) - R(upper)."""
        if group.status == LEFT and self.dead is not None and not group.is_cutoff:
            return self._worked_then_failed(points, group, vary)
        modes = self.lifetime.by_mode(points, group.exposure, group.log_time, vary, self.bandwidth)
        hazards = summed(modes)
        if group.status == RIGHT:
            return -hazards.cumulative
        if group.status == FAILED:
            cause = hazards if group.mode == NONE else modes[group.mode]
            return cause.log_slope() - group.log_time - hazards.cumulative
        if group.status == LEFT:
            term = hazards.cumulative.log1mexp()
        else:
            later = self.lifetime.by_mode(points, group.exposure, group.log_upper, vary, self.bandwidth)
            term = (summed(later).cumulative - hazards.cumulative).log1mexp() - hazards.cumulative
        return term if group.mode == NONE else term + self._log_share(points, group, vary)

    def _worked_then_failed(self, points: Floats, group: Group, vary: bool) -> Jet:
        """ln(F(t) - F(0)). The hazard in use is taken with none dead, where no digit is lost."""
        lifetime, working = self.lifetime, self.lifetime.none_dead(points)
        (hazards,) = lifetime.by_mode(working, group.exposure, group.log_time, vary, self.bandwidth)
        in_use = hazards.cumulative - lifetime.at_arrival(working, vary)
        return in_use.log1mexp() - lifetime.at_arrival(points, vary)

    def _log_share(self, points: Floats, group: Group, vary: bool) -> Jet:
        """The group's mode's share of the failures within each interval, by quadrature."""
        lower, upper = (0 if group.status == LEFT else np.exp(group.log_time)), np.exp(group.log_upper)
        log_time = np.log(lower + NODES[:, None, None] * (upper - lower))
        modes = self.lifetime.by_mode(points, group.exposure, log_time, vary, self.bandwidth)
        masses = failure_masses(modes, np.log(WEIGHTS)[:, None, None] - log_time, group.steps)
        return masses[group.mode].log() - reduce(add, masses).log()

    def _add_jet(self, sums: Derivatives, term: Jet, group: Group) -> None:
        """A derivative in ln AF becomes one in each factor's parameter, through the covariates."""
        lifetime, effects, weight = self.lifetime, self.lifetime.effects, group.weight
        x = {-1 - mode: lifetime.covariates_of(mode, group.covariates) for mode in range(lifetime.modes)}
        whole = weight.all()

        def weighted(part: Any) -> Floats:
            return part * weight if whole else _weighted(part, weight)

        sums.value[:] += weighted(term.value).sum(-1)
        for i, part in term.first.items():
            if i < 0:
                sums.gradient[:, effects(-1 - i)] += (x[i] @ weighted(part)[..., None])[..., 0]
            else:
                sums.gradient[:, i] += weighted(part).sum(-1)
        for (i, j), part in term.second.items():
            first, second = (effects(-1 - key) if key < 0 else slice(key, key + 1) for key in (i, j))
            if j < 0:
                block = (x[i] * weighted(part)[:, None]) @ x[j].swapaxes(1, 2)
            elif i < 0:
                block = x[i] @ weighted(part)[..., None]
            else:
                block = weighted(part).sum(-1)[:, None, None]
            sums.hessian[:, first, second] += block
            if i != j:
                sums.hessian[:, second, first] += block.swapaxes(1, 2)


def _weighted(values: Floats, weight: Floats) -> Floats:
    """A row of no weight adds nothing, even where its term is infinite."""
    return values * weight if len(weight) == 1 and weight.all() else np.where(weight != 0, values * weight, 0)
