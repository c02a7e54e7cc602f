"""Shots in standard form, and the summaries that decide whether they admit an estimate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cab_worker.arrays import Floats, Ints, Mask

# Relative to the span of the levels: smaller differences are rounding error.
ROUNDING = 1e-10


@dataclass(frozen=True)
class Shots:
    """Shots as arrays (sets, n). The stimulus is the level or its log, signed so that responses grow."""

    stimulus: Floats
    sign: Floats  # +1 for a response, -1 for none
    count: Floats

    def select(self, sets: Ints) -> "Shots":
        """Those data sets, with the summaries that are already known."""
        if len(sets) == len(self.count) and (sets == np.arange(len(sets))).all():
            return self
        chosen = {name: values.take(sets, axis=0) for name, values in vars(self).items()}
        shots = Shots(chosen["stimulus"], chosen["sign"], chosen["count"])
        vars(shots).update(chosen)
        return shots

    @cached_property
    def lowest(self) -> Floats:
        return _least(self.stimulus)

    @cached_property
    def highest(self) -> Floats:
        return -_least(-self.stimulus)

    @cached_property
    def lowest_response(self) -> Floats:
        return _least(np.maximum(self.stimulus, self.sign * -np.inf))

    @cached_property
    def highest_non_response(self) -> Floats:
        return -_least(np.maximum(-self.stimulus, self.sign * np.inf))

    @property
    def span(self) -> Floats:
        return self.highest - self.lowest

    @property
    def gap(self) -> Floats:
        """The gap between the outcomes: negative once they overlap, infinite while one is missing."""
        return self.lowest_response - self.highest_non_response

    @property
    def mixed(self) -> Mask:
        return np.isfinite(self.gap)

    @property
    def overlap(self) -> Mask:
        return self.gap < -ROUNDING * np.maximum(self.span, 0)

    @property
    def rising(self) -> Mask:
        """Whether responses lie higher on average: exactly when the best slope is positive, for any law."""
        above = self.stimulus - self.lowest[:, None]
        signed, total = self.count * self.sign, np.einsum("mn->m", self.count)
        surplus = np.einsum("mn->m", signed)
        shift = np.vecdot(signed, above) * total - np.vecdot(self.count, above) * surplus
        return shift > ROUNDING * np.maximum(self.span, 0) * (total**2 - surplus**2) / 2

    def contradict(self, median: float) -> Mask:
        """Whether some outcome lies on the wrong side of a known median."""
        return (self.lowest_response < median) | (self.highest_non_response > median)

    def rise_through(self, median: float) -> Mask:
        """`rising`, for a curve that must pass through a known median."""
        agreement = self.count * self.sign * (self.stimulus - median)
        return agreement.sum(-1) > ROUNDING * np.abs(agreement).sum(-1)


def _least(values: Floats) -> Floats:
    """Each row's minimum. NumPy is several times faster along the long axis, even counting the copy."""
    return np.ascontiguousarray(values.T).min(axis=0, initial=np.inf)
