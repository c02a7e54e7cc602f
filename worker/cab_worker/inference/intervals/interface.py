"""What every kind of interval is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Generic, Self

import numpy as np

from cab_shared.notice import Notice
from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.inference.delta_method import standard_errors
from cab_worker.inference.maximum_likelihood import Fit, Fits
from cab_worker.model.family import family_of
from cab_worker.model.interface import AnyModel
from cab_worker.model.quantity import Quantity
from cab_worker.numerics.box import Box
from cab_worker.run import Run

_COMMON = {
    kind: f"cab_worker.inference.intervals.{kind}:{kind}"
    for kind in ("recommended", "wald", "profile", "bootstrap")
}


@dataclass(frozen=True)
class IntervalRequest(Generic[AnyModel]):
    """The intervals wanted of m fits and q quantities, on the quantities' working scales."""

    fits: Fits[AnyModel]
    quantities: Sequence[Quantity]
    values: Floats  # (m, q)
    errors: Floats  # (m, q), NaN where there is none
    run: Run
    box: Box  # within which a profile may go
    tail: float  # the probability to leave beyond each end
    _made: dict[str, "Intervals"] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, fits: Fits[AnyModel], quantities: Sequence[Quantity], run: Run, tail: float = 0) -> Self:
        """By default at the spec's confidence. Only the recommended kind takes fits with no estimate."""
        points, covariances, box = fits.points, fits.covariances, fits.model.parameters.box
        tail = tail or fits.model.spec.tail
        if np.isnan(points).all():
            unknown = np.full((len(points), len(quantities)), np.nan)
            return cls(fits, quantities, unknown, unknown, run, box, tail)
        values = np.column_stack([each.function(points[:, None])[:, 0] for each in quantities])
        errors = np.column_stack([standard_errors(q.function, points, covariances, box) for q in quantities])
        critical = fits.solver.likelihood.wald_critical_value(tail)
        errors[(errors == 0) | np.isnan(critical)] = np.nan
        return cls(fits, quantities, values, errors, run, box, tail)

    def take(self, sets: Ints) -> Self:
        if len(sets) == len(self.values):
            return self
        return replace(self, fits=self.fits.take(sets), values=self.values[sets], errors=self.errors[sets])

    def only(self, chosen: Mask) -> Self:
        """The request for some of the quantities."""
        if chosen.all():
            return self
        quantities = list(compress(self.quantities, chosen))
        part = replace(
            self, quantities=quantities, values=self.values[:, chosen], errors=self.errors[:, chosen]
        )
        if profile := self._made.get("profile"):  # It may have been dear.
            part._made["profile"] = Intervals(profile.ends[:, chosen], profile.offered[:, chosen])
        return part

    def intervals(self, kind: str) -> "Intervals":
        """The intervals of that kind: the family's own, or a common one."""
        if kind not in self._made:
            family = family_of(self.fits.model.spec)
            self._made[kind] = family.load({**_COMMON, **family.intervals}[kind])(self)
        return self._made[kind]

    def one_by_one(self, make: Callable[[Fit[AnyModel], Self], "Intervals"]) -> "Intervals":
        """Run a kind that is a batch of its own for each fit, such as the bootstrap."""
        parts = [
            make(self.fits.one(row), replace(self, values=self.values[[row]], errors=self.errors[[row]]))
            for row in range(len(self.values))
        ]
        return Intervals(
            np.concatenate([part.ends for part in parts]),
            np.concatenate([part.offered for part in parts]),
            [notice for part in parts for notice in part.notices],
            [methods for part in parts for methods in part.methods],
        )


@dataclass(frozen=True)
class Intervals:
    ends: Floats  # (m, q, 2), on the working scales: infinite if unbounded, NaN if not found
    offered: Mask  # (m, q): the quantities that have such an interval
    notices: Sequence[Notice] = ()
    methods: Sequence[Sequence[str]] = ()  # (m, q): how each was made, for a kind that has several ways

    @classmethod
    def by(cls, method: str, ends: Floats, offered: Mask | None = None) -> Self:
        """All made in one way. By default, what has no width is not offered: [fixed] settles it."""
        offered = ends[..., 0] < ends[..., 1] if offered is None else offered
        return cls(ends, offered, (), np.full(offered.shape, method).tolist())
