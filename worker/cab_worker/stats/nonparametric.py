"""The estimators of Kaplan and Meier (1958) and Turnbull (1976), for censored and truncated values.

Each value lies in (lower, upper], or is exact where the two are equal, and was seen only because it
exceeded its entry, and was not past any cutoff. An estimate is the values at which it steps, and the
probability reached at each.
"""

import numpy as np

from cab_worker.arrays import Floats, Ints

_ITERATIONS = 3000
_TOLERANCE = 1e-8


def kaplan_meier(lower: Floats, upper: Floats, entry: Floats, count: Floats) -> tuple[Floats, Floats]:
    """The Kaplan-Meier estimate, for values that are exact or have no upper end."""
    values, at_risk, failures = risk_sets(lower, upper, entry, count)
    return values, 1 - np.cumprod(1 - failures / at_risk)


def risk_sets(lower: Floats, upper: Floats, entry: Floats, count: Floats) -> tuple[Floats, Floats, Floats]:
    """The distinct exact values, the units at risk at each, and those that fail there."""
    exact = lower == upper
    values, group = np.unique(lower[exact], return_inverse=True)
    at_risk = _count_under(entry, count, values) - _count_under(lower, count, values)
    failures = np.asarray(np.bincount(group, count[exact]), dtype=float)
    return values, np.maximum(at_risk, failures), failures


def turnbull(
    lower: Floats, upper: Floats, entry: Floats, count: Floats, cutoff: Floats | None = None
) -> tuple[Floats, Floats]:
    """Turnbull's self-consistent estimate. Mass lies only between a lower end and the next upper end."""
    lower = np.where(lower == upper, np.nextafter(lower, -np.inf), lower)
    cutoff = np.full(len(lower), np.inf) if cutoff is None else cutoff
    opening = np.append(lower, cutoff[np.isfinite(cutoff)])
    ends = np.unique(np.concatenate([opening, upper, entry]))
    # An entry closes a cell too: mass just before it costs the units that entered there nothing.
    # Likewise a cutoff opens one.
    cells = ends[1:][np.isin(ends[:-1], opening) & np.isin(ends[1:], np.append(upper, entry))]
    first, last, seen, lost = (
        np.searchsorted(cells, each, "right") for each in (lower, upper, entry, cutoff)
    )
    reached = np.linspace(0, 1, len(cells) + 1)

    def from_each(places: Ints, weights: Floats) -> Floats:
        return np.cumsum(np.bincount(places, weights, len(reached)), dtype=float)[:-1]

    for _ in range(_ITERATIONS):
        share = count / np.maximum(reached[last] - reached[first], 1e-300)
        cohort = count / np.maximum(reached[lost] - reached[seen], 1e-300)
        # Each unit spreads over its cells, and stands for others that failed outside its watch.
        expected = from_each(first, share) - from_each(last, share) + cohort.sum() - from_each(seen, cohort)
        expected += from_each(lost, cohort)
        mass = np.cumsum(np.diff(reached) * np.maximum(expected, 0))
        reached, before = np.append(0, mass / mass[-1]), reached
        if np.abs(reached - before).max() < _TOLERANCE:
            break
    return cells[np.isfinite(cells)], reached[1:][np.isfinite(cells)]


def _count_under(values: Floats, count: Floats, limits: Floats) -> Floats:
    order = np.argsort(values)
    return np.append(0, np.cumsum(count[order]))[np.searchsorted(values[order], limits)]
