"""Tests to match a baseline: how many a method needs to be as accurate, with a jackknife error.

The two errors come from the same simulated parts, so their difference is far better known than either. To
keep that, the Monte Carlo error is a jackknife over groups of campaigns.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cab_worker.arrays import Floats, Ints

_GROUPS = 40
# An error is a mean over the campaigns that have an estimate: it counts only if about as many have one.
_FEWER_ESTIMATES = 0.05


@dataclass(frozen=True)
class ErrorCurve:
    """Absolute errors by group of campaigns, length and quantity."""

    totals: Floats
    counts: Floats

    @classmethod
    def of(cls, errors: Floats, numbers: Ints) -> Self:
        """Sum by group the `errors` (m, lengths, q) of the campaigns `numbers`; NaN is no estimate."""
        known, groups = ~np.isnan(errors), np.arange(_GROUPS)
        members = [numbers % _GROUPS == group for group in groups]
        sums = ([each[rows].sum(axis=0) for rows in members] for each in (np.where(known, errors, 0), known))
        return cls(*(np.array(each, dtype=float) for each in sums))

    def __add__(self, other: "ErrorCurve") -> "ErrorCurve":
        return ErrorCurve(self.totals + other.totals, self.counts + other.counts)

    def means(self, j: int) -> Floats:
        """(1 + groups, lengths): over all the campaigns, then without each group in turn."""
        own = self.totals[..., j], self.counts[..., j]
        totals, counts = (each.sum(0) - np.pad(each, ((1, 0), (0, 0))) for each in own)
        return totals / counts


@np.errstate(all="ignore")
def tests_to_match(
    curve: ErrorCurve, baseline: ErrorCurve, ladder: Sequence[int], length: int, j: int
) -> tuple[float, float]:
    """The length from which the curve of quantity j stays under the baseline's at `length`, and its error.

    NaN if that lies beyond the ladder. Between rungs, the error is taken to be a power of the length.
    """
    rung = ladder.index(length)
    ratios = np.log(curve.means(j) / baseline.means(j)[:, rung, None])
    counted = curve.counts[..., j].sum(axis=0) >= (1 - _FEWER_ESTIMATES) * baseline.counts[:, rung, j].sum()
    ratios[:, ~counted] = np.nan
    behind = np.flatnonzero(~(ratios[0] <= 0))
    if not len(behind):
        return ladder[0], np.nan
    if (last := behind[-1]) == len(ladder) - 1:
        return np.nan, np.nan
    if not np.isfinite(ratios[0, last : last + 2]).all():
        return ladder[last + 1], np.nan
    before, after = ratios[:, last], ratios[:, last + 1]
    lengths = ladder[last] * (ladder[last + 1] / ladder[last]) ** (before / (before - after))
    return lengths[0], np.sqrt((_GROUPS - 1) * np.var(lengths[1:]))
