"""A table's Cox-Snell residuals, with neighbours merged at their mean on a grid in ln residual.

Each grid's cells are whole cells of the finer ones. So shards can be pooled apart and then together, and the
outcome does not depend on the order of the rows.
"""

from functools import partial
from itertools import compress

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.families.life.lifetime import Lifetime
from cab_worker.families.life.pooling import MANY_ROWS, group_sums, groups
from cab_worker.families.life.residuals import Residuals
from cab_worker.families.life.stresses import Stresses
from cab_worker.shards import cuts, in_threads
from cab_worker.stats.observations import Tests, length, take_rows

_STEPS = 2.0 ** -np.array([15, 8, 6, 4])  # the finest that leaves few enough rows is taken
_WIDEST_LOG = 30


@np.errstate(divide="ignore", invalid="ignore")
def pooled_residuals(lifetime: Lifetime, stresses: Stresses, point: Floats, tests: Tests) -> Residuals:
    def of(rows: slice) -> Residuals:
        return Residuals.of(lifetime, stresses, point, take_rows(tests, rows))

    def shard(step: float, rows: slice) -> Residuals:
        return _merged(of(rows), step)

    first_rows, *others = cuts(length(tests))
    first = of(first_rows)
    # A few rows are enough to rule out the finest grid, which would leave a large table as it is.
    crowded = np.count_nonzero(np.diff(np.sort(_cell(first.lower[: 2 * MANY_ROWS], _STEPS[0])))) >= MANY_ROWS
    for step in _STEPS[1:] if crowded else _STEPS:
        parts = [_merged(first, step), *in_threads(partial(shard, step), others)] if others else [first]
        columns = zip(*((part.lower, part.upper, part.entry, part.units) for part in parts), strict=True)
        pooled = _merged(Residuals(*map(np.concatenate, columns)), step)
        if len(pooled.units) <= MANY_ROWS:
            break
    # Rounded, so that ends which tie in the table still do after this arithmetic.
    lower, upper, entry = (np.exp(np.log(end).round(9)) for end in (pooled.lower, pooled.upper, pooled.entry))
    return Residuals(lower, upper, entry, pooled.units)


def _cell(ends: Floats, step: float) -> Ints:
    logs = np.log(ends).clip(-_WIDEST_LOG, _WIDEST_LOG)
    return ((logs + _WIDEST_LOG) * (1 / step)).astype(np.intp)


def _merged(residuals: Residuals, step: float) -> Residuals:
    lower, upper, entry, units = residuals.lower, residuals.upper, residuals.entry, residuals.units
    survived, spanned, late = np.isinf(upper), residuals.spanned.any(), entry.any()
    cells = [_cell(end, step) for end in compress((lower, upper, entry), (True, spanned, late))]
    group = groups([2 * cells[0] + survived, *cells[1:]])
    counts = group_sums(units, group)

    def mean(ends: Floats) -> Floats:
        return group_sums(ends * units, group) / counts

    return Residuals(mean(lower), mean(upper), mean(entry) if late else 0 * counts, counts)
