"""Zeros of rising functions by Newton's method, safeguarded by bisection, for many problems at once."""

from collections.abc import Callable

import numpy as np

from cab_worker.arrays import Floats, Ints

# (arguments, the rows that they are for) -> (values, slopes). A slope may be rough, or NaN.
Rising = Callable[[Floats, Ints], tuple[Floats, Floats]]

_STEPS = 100


@np.errstate(all="ignore")
def rising_zeros(function: Rising, start: Floats, lower: Floats, upper: Floats, tolerance: float) -> Floats:
    """The zero (m,) of each row between finite limits, to `tolerance`; or the limit that it lies beyond."""
    under, over = (np.array(np.broadcast_to(end, start.shape), dtype=float) for end in (lower, upper))
    zeros = np.clip(start, under, over)
    rows = np.flatnonzero(~np.isnan(zeros))
    at, under, over = zeros[rows], under[rows], over[rows]
    before = last = over - under
    tried = np.zeros((2, len(rows)), dtype=bool)  # whether each end of the bracket is a value, not a limit
    for _ in range(_STEPS):
        if not len(rows):
            break
        value, slope = function(at, rows)
        short = value < 0
        under, over = np.where(short, at, under), np.where(short, over, at)
        tried |= np.stack([short, ~short])
        newton = at - value / slope
        trusted = (
            (newton >= under) & (newton <= over) & (2 * np.abs(newton - at) <= before) & ~np.isinf(slope)
        )
        untried = np.where(short, ~tried[1], ~tried[0])
        safe = np.where(untried, np.where(short, over, under), (under + over) / 2)
        following = np.where(trusted, newton, safe)
        before, last = last, np.abs(following - at)
        zeros[rows], going = following, last > tolerance
        rows, at, under, over = rows[going], following[going], under[going], over[going]
        before, last, tried = before[going], last[going], tried[:, going]
    return zeros
