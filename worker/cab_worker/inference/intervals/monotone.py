"""One-sided profile bounds under a monotone likelihood (Heinze and Schemper 2001).

Its supremum is a `Limit`, where some parameters are infinite. A quantity that does not depend on them has its
usual intervals there. Any other has no standard error, and is profiled with those parameters released.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cab_shared.notice import Notice
from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.inference.delta_method import standard_errors
from cab_worker.inference.intervals.interface import IntervalRequest, Intervals
from cab_worker.inference.intervals.profile import profile
from cab_worker.inference.maximum_likelihood import Fit
from cab_worker.model.bounds import Limit
from cab_worker.model.interface import Model
from cab_worker.model.quantity import Quantity
from cab_worker.numerics.box import Box
from cab_worker.numerics.matrices import inverse
from cab_worker.run import Run

_SAME = 1e-8  # on a working scale
_HALVINGS = 30
_INSIDE = 0.5  # of the drop in log-likelihood at an end: where a profile sets out from


class Monotone:
    def __init__(self, fit: Fit[Model], limit: Limit, tail: float) -> None:
        self.fit, self.places, self.box, self.tail = fit, limit.places, limit.box, tail
        # The estimate, with each infinite parameter at a finite value that the tests accept.
        self.near = fit.point.copy()
        for place in self.places:
            opposite = self.box.clip(_with(fit.point, [place], -fit.point))
            self.near[place] = self._accepted(opposite)[place]

    def slopes(self, quantity: Quantity) -> Floats:
        """(k,): the sign of the quantity's change as each parameter goes to infinity."""
        gone = np.array([_with(self.near, [place], self.fit.point) for place in self.places])
        before, after = quantity.function(self.near[None]), quantity.function(gone)
        return np.where(np.isclose(after, before, _SAME, _SAME), 0, np.sign(after - before))

    def value(self, quantity: Quantity) -> float:
        """The quantity at the limit, on the working scale; NaN unless it is finite."""
        value, sooner = quantity.function(np.array([self.fit.point, (self.fit.point + self.near) / 2]))
        slopes = self.slopes(quantity)
        settled = np.isclose(value, sooner, _SAME, _SAME) and np.isfinite(value) and np.ptp(slopes) < 2
        return float(value) if settled else np.nan

    def profile(self, quantities: Sequence[Quantity], run: Run) -> Intervals:
        """Profile quantities that depend on the infinite parameters."""
        ends, offered = np.empty((len(quantities), 2)), np.ones(len(quantities), dtype=bool)
        notices: list[Notice] = []
        for j, quantity in enumerate(quantities):
            slopes = self.slopes(quantity)
            ends[j] = -np.inf, np.inf
            if np.ptp(slopes) == 2:  # A difference of two infinities may be anything.
                continue
            bounded = 0 if slopes.sum() > 0 else 1
            released = self._traced(quantity, bounded, self.places[slopes != 0], run)
            ends[j, bounded], offered[j] = released.ends[0, 0, bounded], released.offered[0, 0]
            notices += released.notices
            if np.isfinite(value := self.value(quantity)):  # Other modes bound its other side.
                held = self._traced(quantity, 1 - bounded, self.places[:0], run)
                ends[j, 1 - bounded] = held.ends[0, 0, 1 - bounded] if held.offered[0, 0] else value
        return Intervals(ends[None], offered[None], notices)

    def _traced(self, quantity: Quantity, end: int, released: Ints, run: Run) -> Intervals:
        """Trace one `end` of the profile: 0 is the lower."""
        fit, held = self.fit, self.fit.model.parameters.box
        lower = _with(held.lower, released, self.box.lower)
        upper = _with(held.upper, released, self.box.upper)
        start = self._accepted(_with(fit.point, released, self.near))[None]
        moving: Mask = ~fit.held
        moving[released] = True
        # The standard error there only sizes the first step.
        covariance = inverse(fit.likelihood.information(start), moving)
        errors = np.nan_to_num(standard_errors(quantity.function, start, covariance, held), nan=1)
        values, (least, most) = quantity.function(start), quantity.limits
        one_sided = replace(quantity, limits=(values[0], most) if end else (least, values[0]))
        maxima = tuple(replace(each, point=_with(each.point, released, start[0])) for each in fit.maxima)
        fits, box = replace(fit, maxima=maxima).batch, Box(lower, upper, held.max_step)
        return profile(IntervalRequest(fits, [one_sided], values[None], errors[None], run, box, self.tail))

    def _accepted(self, target: Floats) -> Floats:
        """The point nearest to `target`, on the way from the estimate, that is well within every interval."""
        fit, inside, outside = self.fit, self.fit.point, target
        floor = fit.log_likelihood - _INSIDE * fit.likelihood.profile_critical_value(self.tail) ** 2 / 2
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            accepted = fit.likelihood.value(middle[None])[0] > floor
            inside, outside = (middle, outside) if accepted else (inside, middle)
        return inside


def _with(point: Floats, places: Ints | list[int], other: Floats) -> Floats:
    mixed = point.copy()
    mixed[places] = other[places]
    return mixed
