"""The conditions that a plan may choose from, as a unit cube."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cab_shared.errors import InputError
from cab_worker.arrays import Floats
from cab_worker.models.axes import Axis
from cab_worker.models.interface import Experiment


@dataclass(frozen=True)
class Space:
    """One box a campaign, (m, 1, k). Conditions and their shares of the box are (m, n, k)."""

    axes: tuple[Axis, ...]
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, model: Experiment, points: Floats) -> Self:
        """The allowed conditions that the model finds worth testing at `points`."""
        lower, upper = (ends[:, None].copy() for ends in model.window(points))
        for j, axis in enumerate(model.axes):
            if np.isinf(np.clip([lower[..., j], upper[..., j]], axis.lower, axis.upper)).any():
                raise InputError(
                    f"a plan needs to know where '{axis.name}' may go; "
                    "give its [[factor]] a `range = [low, high]` or a list of `levels`"
                )
            lower[..., j], upper[..., j] = axis.snap(lower[..., j], -1), axis.snap(upper[..., j], 1)
        return cls(model.axes, lower, upper)

    def at(self, shares: Floats, towards: Floats | None = None) -> Floats:
        """The allowed conditions nearest to those shares, or next in the directions `towards`."""
        shares = np.clip(shares, 0, 1)
        conditions = np.empty((len(self.lower), *shares.shape[1:]))
        for j, axis in enumerate(self.axes):
            values = axis.spread(shares[..., j], self.lower[..., j], self.upper[..., j])
            conditions[..., j] = axis.snap(values, 0 if towards is None else towards[..., j])
        return conditions

    def shares(self, conditions: Floats) -> Floats:
        shares = np.empty(conditions.shape)
        for j, axis in enumerate(self.axes):
            shares[..., j] = axis.share(conditions[..., j], self.lower[..., j], self.upper[..., j])
        return shares

    def moved(self, conditions: Floats, moves: Floats) -> Floats:
        """Conditions (m, n, k) after each of the `moves` (..., s, k), in shares: (m, n, s, k).

        However short, a move along a stepped axis reaches the next step.
        """
        targets = self.shares(conditions)[:, :, None] + moves
        flat = (len(targets), -1, len(self.axes))
        moves = np.broadcast_to(moves, targets.shape)
        reached = self.at(targets.reshape(flat), moves.reshape(flat)).reshape(targets.shape)
        return np.where(moves == 0, conditions[:, :, None], reached)

    def grid(self, size: int) -> Floats:
        """Shares (n, k) that cover the cube with about `size` points, the ends and the middle among them."""
        counts = [3 if axis.levels is None else len(axis.levels) for axis in self.axes]
        while True:
            finer = [count + 2 * (axis.levels is None) for count, axis in zip(counts, self.axes, strict=True)]
            if finer == counts or np.prod(finer, dtype=float) > size:
                break
            counts = finer
        if np.prod(counts, dtype=float) > 4 * size:
            cells = np.random.default_rng(0).integers(counts, size=(4 * size, len(counts)))
        else:
            cells = np.indices(counts).reshape(len(counts), -1).T
        shares: Floats = cells / np.maximum(np.array(counts) - 1, 1)
        return shares
