"""Values of a spec that lie orders of magnitude from the tests, as when the two are in different units."""

from collections.abc import Iterator

import numpy as np

from cab_shared.notice import Notice
from cab_worker.arrays import Floats
from cab_worker.stats.axes import Axis

# Sizes this many times apart are suspect.
FAR = 20


def magnitude(values: Floats) -> float:
    """The largest absolute value; NaN if all are 0, which is the same in any unit."""
    return float(np.abs(values).max(initial=0)) or np.nan


def unit_mismatch(claim: str, column: str, tested: Floats) -> Notice:
    return Notice(
        "unit_mismatch",
        f"{claim}, while the tests have {column} from {tested.min():.6g} to {tested.max():.6g}: "
        "check that the spec and the table are in the same unit.",
    )


def range_cautions(axis: Axis, tested: Floats, widest: float = np.inf) -> Iterator[Notice]:
    """Warn of a range far under the tests or far over them, or that reaches `widest` times as far."""
    if axis.categories or not np.isfinite(axis.upper):
        return
    size, reach = magnitude(tested), magnitude(np.array([axis.lower, axis.upper]))
    nearest = max(axis.lower, -axis.upper, 0)
    if size > FAR * reach or nearest > FAR * size or reach > widest * size:
        claim = f"The [[factor]] allows {axis.lower:.6g} to {axis.upper:.6g}"
        yield unit_mismatch(claim, axis.name, tested)
