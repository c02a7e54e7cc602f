"""The cumulative failures, seen and expected, against the watched time of all the systems together."""

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.growth.histories import before, failed, failure_counts, spans, watched, watched_spans
from cab_worker.families.growth.model import Growth
from cab_worker.stats.observations import Tests, length


def cumulative_failures(model: Growth, tests: Tests, point: Floats, most: int) -> Floats:
    """(3, k): the test time, the failures seen and those expected, at `most` failures and at the end.

    Under a law in each system's age, the systems run side by side within each version, unless the spec's
    clock is sequential.
    """
    seen = model.on_clock(tests)
    in_row_order = model.spec.clock == "sequential" and not model.variant.pooled
    stage, end = seen["place" if in_row_order else "version"], seen["time"]
    start, order = before(end, seen["first"]), np.lexsort((end, stage))
    expected = sum(risk.hazards(seen, point[None])[0] for risk in model.risks)
    totals = np.array([watched_spans(seen), failure_counts(seen), expected])[:, order].cumsum(axis=1)
    # A point is the last of the rows that end at one age.
    lasts = np.flatnonzero(np.diff([stage[order], end[order]], append=np.inf).any(axis=0))
    lasts = np.unique(lasts[np.searchsorted(lasts, np.flatnonzero(failed(seen)[order]))])
    shown = np.union1d(lasts[np.linspace(0, len(lasts) - 1, most).astype(int)], [length(seen) - 1])
    risks = [(risk.values(point), risk, spans(seen, risk.clock)) for risk in model.risks]
    ages = [risk.virtual_ages(seen, values.q)[0] for values, risk, _ in risks]
    series: Floats = totals[:, shown]
    for column, row in enumerate(order[shown]):
        # The stretches of the other systems that are under way then.
        going = np.flatnonzero((stage == stage[row]) & (start < end[row]) & (end > end[row]) & watched(seen))
        run = end[row] - start[going]
        series[0, column] += run.sum()
        for (values, _, span), age in zip(risks, ages, strict=True):
            part = span[going] * run / (end[going] - start[going])
            series[2, column] += values.hazard(age[going], part, seen["version"][going]).sum()
    return series
