"""Duane's (1964) line: least squares of ln(cumulative MTBF) on ln t, or of ln(failures) on ln t."""

import numpy as np
from scipy.special import gammaln

from cab_worker.arrays import Floats
from cab_worker.families.growth.histories import failed, only
from cab_worker.stats.observations import Tests

_DRAWN = 20_000  # failures: of more, a draw takes ranks in geometric progression, each for those before it


def duane(tests: Tests) -> Floats:
    """Points (m, 2) for pooled tests (m, n); NaN without two failures at different times."""
    failures = only(failed(tests), {name: tests[name] for name in ("time", "count")})
    counts, ranks = failures["count"], failures["count"].cumsum(axis=-1)
    # Tied failures are so many points at one time, and count by the mean of their ln ranks.
    log_ranks = (gammaln(ranks + 1) - gammaln(ranks + 1 - counts)) / np.maximum(counts, 1)
    return _line(failures["time"], log_ranks, counts)


def duane_draws(point: Floats, failures: int, sets: int, rng: np.random.Generator) -> Floats:
    """Truths (sets, 2) that could have given the line `point`, were the process a power law.

    Its cumulative points are far from independent, so least squares' own errors would be much too small. But
    β̂/β and β ln(η̂/η) have the same law whatever the truth: that of the line through a unit Poisson process.
    """
    ranks = drawn_ranks(failures)
    counts = np.diff(ranks, prepend=0)
    unit = _line(rng.standard_gamma(counts, (sets, len(ranks))).cumsum(axis=1), np.log(ranks), counts)
    log_beta = point[0] - unit[:, 0]
    return np.column_stack([log_beta, point[1] - unit[:, 1] / np.exp(log_beta)])


def drawn_ranks(failures: int) -> Floats:
    """The ranks of the failures that a draw simulates."""
    if failures <= _DRAWN:
        return np.arange(1.0, failures + 1)
    return np.unique(np.geomspace(1, failures, _DRAWN).round())


@np.errstate(all="ignore")
def _line(times: Floats, log_ranks: Floats, counts: Floats) -> Floats:
    """The least-squares line through failure times (m, n) in order, padded with 0."""
    weights = counts * (times > 0)
    logs = np.array(np.broadcast_arrays(np.log(np.where(times > 0, times, 1)), log_ranks))
    means = np.vecdot(logs, weights) / weights.sum(-1)
    x, y = logs - means[..., None]
    slope = np.vecdot(weights * x, y) / np.vecdot(weights * x, x)
    beta = np.where(times.max(-1) > times[:, 0], slope, np.nan)
    return np.column_stack([np.log(beta), means[0] - means[1] / beta])
