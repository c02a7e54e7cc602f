"""The step of an up-and-down test, read from its levels, and whether they make a staircase at all."""

import numpy as np

from cab_worker.arrays import Floats, Mask
from cab_worker.families.one_shot.shots import Shots

_OFF_THE_STAIRS = 0.1  # of a step
_SAME_LEVEL = 1e-9  # of the span
_IN_ORDER = 0.75  # the share of moves that must obey the outcomes, for rows to be in the order of the tests


@np.errstate(invalid="ignore", divide="ignore")
def step_of(shots: Shots) -> Floats:
    """The spacing (m,) of the stimuli; NaN where there is only one level."""
    if shots.count.shape[-1] < 2:
        return np.full(len(shots.count), np.nan)
    least = _SAME_LEVEL * shots.span[:, None]
    moves = -shots.sign[:, :-1] * np.diff(shots.stimulus)
    if (moves > least).all() and (np.abs(moves - moves[:, :1]) <= least).all():
        return moves[:, 0]
    # Moves are the better guide: measured levels scatter about their rungs, which leaves tiny gaps.
    in_order = (moves > least).mean(axis=1, keepdims=True) >= _IN_ORDER
    spacings = np.where(in_order, moves, np.diff(np.sort(shots.stimulus)))
    spacings = np.sort(np.where(spacings > least, spacings, np.nan))
    middle = (np.isfinite(spacings).sum(axis=1) - 1) // 2
    typical = spacings[np.arange(len(spacings)), middle]
    _, fitted, even = _rungs(shots, typical)
    return np.where(even, fitted, typical)


def is_staircase(shots: Shots) -> bool:
    """Whether one campaign's shots, in some order, go one step down after a response and otherwise up."""
    if np.isnan(step := step_of(shots)).any():
        return False
    rungs, _, even = _rungs(shots, step)
    if not even[0] or rungs.max() >= rungs.size:
        return False
    left = (rungs[0] + 1).astype(int)
    reached = left - shots.sign[0].astype(int)
    departures, arrivals = (np.bincount(each, shots.count[0], left.max() + 2) for each in (left, reached))
    # One walk leaves each rung as often as it reaches it, but for its two ends, and it skips none.
    return bool(np.abs(departures - arrivals).sum() <= 2 and departures[1:-1].all())


def _rungs(shots: Shots, step: Floats) -> tuple[Floats, Floats, Mask]:
    """Each shot's rung, the least-squares step through them, and whether all lie near their rungs."""
    heights = shots.stimulus - shots.lowest[:, None]
    rungs = np.rint(heights / step[:, None])
    x, y = (each - np.average(each, 1, shots.count, keepdims=True) for each in (rungs, heights))
    fitted = np.vecdot(shots.count * x, y) / np.vecdot(shots.count * x, x)
    return rungs, fitted, np.abs(y / fitted[:, None] - x).max(axis=1) <= _OFF_THE_STAIRS
