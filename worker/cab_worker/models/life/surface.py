"""The log-likelihood of life data and its derivatives, for every law, link and kind of row."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.models.life.evidence import FAILED, LEFT, NONE, RIGHT, Group
from cab_worker.models.life.jet import Jet
from cab_worker.models.life.law import LocationScale
from cab_worker.models.life.lifetime import Lifetime, total
from cab_worker.models.life.quadrature import NODES, WEIGHTS
from cab_worker.models.life.sums import Sum
from cab_worker.numerics.differences import Derivatives

_BLOCK = 8192  # points times rows: the arrays of one block stay in the cache
_VALUE_BLOCK = 4 * _BLOCK  # a value needs far fewer arrays than its derivatives
_NARROWEST_BLOCK = 64
# Past this cumulative hazard at a unit's entry, what it met afterwards is lost in rounding.
_DEEPEST_ENTRY = 1e7


@dataclass(frozen=True)
class Surface:
    lifetime: Lifetime
    groups: tuple[Group, ...]
    sets: int
    blur: float = 0

    @cached_property
    def rows(self) -> int:
        return sum(group.size for group in self.groups)

    def select(self, sets: Ints) -> Self:
        if self.sets == 1:
            return self
        return replace(self, groups=tuple(group.take(sets) for group in self.groups), sets=len(sets))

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
        return replace(self, groups=tuple(thin))

    @np.errstate(all="ignore")
    def value(self, points: Floats) -> Floats:
        value = np.zeros(len(points))
        for block in self._blocks(len(points), _VALUE_BLOCK):
            value += self._value(points, block)
        return np.where(np.isnan(value), -np.inf, value)

    @np.errstate(all="ignore")
    def derivatives(self, points: Floats) -> Derivatives:
        count, size = points.shape
        sums = Derivatives(np.zeros(count), np.zeros((count, size)), np.zeros((count, size, size)))
        law = self.lifetime.location_scale
        for block in self._blocks(count, _BLOCK):
            if law and block.plain:
                self._add_standard(sums, law, points, block)
            elif terms := self._sum(points, block):
                terms.add_derivatives(sums)
            else:
                self._add_jet(sums, self._term(points, block, True), block)
        if any(group.weight.min() < 0 for group in self.groups):
            sums.value[:] = self.value(points)
        return sums

    def _blocks(self, points: int, area: int) -> Iterator[Group]:
        size = max(area // max(points, 1), _NARROWEST_BLOCK)
        return (block for group in self.groups for block in group.blocks(size))

    def _sum(self, points: Floats, group: Group) -> Sum | None:
        lifetime = self.lifetime
        suits = lifetime.law.terms and lifetime.modes == 1 and not lifetime.cox and group.plain
        return Sum.of(lifetime, points, group, self.blur) if suits else None

    def _value(self, points: Floats, group: Group) -> Floats:
        """The sum of `_term`, by a shorter way where there is one."""
        weight, law = group.weight, self.lifetime.location_scale
        entries = group.status == RIGHT and weight.min() < 0
        if law and group.plain and not entries:
            z, shape = self._standardized(law, points, group)
            value: Floats = -np.vecdot(law.standard.cumulative(z)[0], weight)
            if group.status == FAILED:
                value += np.vecdot(law.standard.log_hazard(z)[0], weight)
                value += weight.sum(-1) * np.log(shape[:, 0]) - np.vecdot(group.log_time, weight)
            return value
        terms = self._sum(points, group)
        rows = terms.rows() if terms else self._term(points, group, False).value
        if self.sets > 1:  # a row of no weight adds nothing, even where its term is infinite
            rows = np.where(weight != 0, rows, 0)
        if entries:
            rows[rows < -_DEEPEST_ENTRY] = np.nan
        summed: Floats = np.vecdot(rows, weight)
        return summed

    def _standardized(self, law: LocationScale, points: Floats, group: Group) -> tuple[Floats, Floats]:
        """Each row's z, and the shape."""
        location, shape = law.location_and_shape(self.lifetime.parameters(points))
        z = group.scaled_ages(points[:, self.lifetime.effects(0)], location, shape)
        return z if self.sets == 1 else np.where(group.weight != 0, z, 0), shape

    def _term(self, points: Floats, group: Group, vary: bool) -> Jet:
        """The log of f(t), R(t), F(t) or R(t) - R(upper)."""
        modes = self.lifetime.by_mode(points, group.exposure, group.log_time, vary, self.blur)
        hazards = total(modes)
        if group.status == RIGHT:
            return -hazards.cumulative
        if group.status == FAILED:
            cause = hazards if group.mode == NONE else modes[group.mode]
            return cause.log_slope() - group.log_time - hazards.cumulative
        if group.status == LEFT:
            term = hazards.cumulative.log1mexp()
        else:
            upper = total(self.lifetime.by_mode(points, group.exposure, group.log_upper, vary, self.blur))
            term = (upper.cumulative - hazards.cumulative).log1mexp() - hazards.cumulative
        return term if group.mode == NONE else term + self._log_share(points, group, vary)

    def _log_share(self, points: Floats, group: Group, vary: bool) -> Jet:
        """The group's mode's share of the failures within each interval, by quadrature."""
        lower, upper = (0 if group.status == LEFT else np.exp(group.log_time)), np.exp(group.log_upper)
        log_time = np.log(lower + NODES[:, None, None] * (upper - lower))
        modes = self.lifetime.by_mode(points, group.exposure, log_time, vary, self.blur)
        hazards = total(modes)
        # From the start of the interval, where a far tail would underflow.
        log_mass = (
            np.log(WEIGHTS)[:, None, None] - log_time + hazards.cumulative.value[0] - hazards.cumulative
        )
        own, every = (
            (log_mass + cause.log_slope()).exp().map(lambda part: part.sum(0))
            for cause in (modes[group.mode], hazards)
        )
        share: Jet = own.log() - every.log()
        return share

    def _add_jet(self, sums: Derivatives, term: Jet, group: Group) -> None:
        """A derivative in ln AF becomes one in each factor's parameter, through the covariates."""
        x, effects = group.covariates, self.lifetime.effects
        weight = group.weight
        whole = weight.all()

        def weighted(part: Any) -> Floats:
            product: Floats = part * weight if whole else _weighted(part, weight)
            return product

        sums.value[:] += weighted(term.value).sum(-1)
        for i, part in term.first.items():
            if i < 0:
                sums.gradient[:, effects(-1 - i)] += (x @ weighted(part)[..., None])[..., 0]
            else:
                sums.gradient[:, i] += weighted(part).sum(-1)
        for (i, j), part in term.second.items():
            first, second = (effects(-1 - key) if key < 0 else slice(key, key + 1) for key in (i, j))
            if j < 0:
                block = (x * weighted(part)[:, None]) @ x.swapaxes(1, 2)
            elif i < 0:
                block = x @ weighted(part)[..., None]
            else:
                block = weighted(part).sum(-1)[:, None, None]
            sums.hessian[:, first, second] += block
            if i != j:
                sums.hessian[:, second, first] += block.swapaxes(1, 2)

    def _add_standard(self, sums: Derivatives, law: LocationScale, points: Floats, group: Group) -> None:
        """The same sums, several times faster, for a term that depends on the parameters through z alone."""
        z, shape = self._standardized(law, points, group)
        weight, own = group.weight, len(law.roles)
        loss, slope, bend = law.standard.cumulative(z)
        failures: Floats = np.zeros(1)
        if group.status == FAILED:
            log_hazard, hazard_slope, hazard_bend = law.standard.log_hazard(z)
            loss, slope, bend = loss - log_hazard + group.log_time, slope - hazard_slope, bend - hazard_bend
            failures = weight.sum(-1)
        # The gradient of z is `basis` times `unit`.
        basis = np.empty((*points.shape, group.size))
        basis[:, 0], basis[:, own:] = law.roles[0].age_power * -1, group.covariates
        unit = np.repeat(shape, points.shape[1], axis=1)
        if own > 1:
            basis[:, 1], unit[:, 1] = z, law.shape_sign
        gradient = -unit * (basis @ (weight * slope)[..., None])[..., 0]
        hessian = (basis * (weight * bend)[:, None]) @ basis.swapaxes(1, 2)
        hessian *= -unit[:, None] * unit[..., None]
        if own > 1:
            hessian[:, 1] += law.shape_sign * gradient
            hessian[:, :, 1] = hessian[:, 1]
            gradient[:, 1] += law.shape_sign * failures
        sums.value[:] += failures * np.log(shape[:, 0]) - np.vecdot(weight, loss)
        sums.gradient[:] += gradient
        sums.hessian[:] += hessian


def _weighted(values: Floats, weight: Floats) -> Floats:
    """A row of no weight adds nothing, even where its term is infinite."""
    return values * weight if len(weight) == 1 and weight.all() else np.where(weight != 0, values * weight, 0)
