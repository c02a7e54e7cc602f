"""Duane's line: least squares of ln(cumulative MTBF) on ln t, which is that of ln(failures) on ln t."""

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.models.growth.histories import failed, only
from cab_worker.models.observations import Tests


def duane(tests: Tests) -> Floats:
    """Points (m, 2) for pooled tests (m, n); NaN without two failures at different times."""
    return _line(only(failed(tests), {"time": tests["time"]})["time"])


def duane_draws(point: Floats, failures: int, sets: int, rng: np.random.Generator) -> Floats:
    """Truths (sets, 2) that could have given the line `point`, were the process a power law.

    Its cumulative points are far from independent, so least squares' own errors would be much too small. But
    β̂/β and β ln(η̂/η) have the same law whatever the truth: that of the line through a unit Poisson process.
    """
    unit = _line(rng.standard_exponential((sets, failures)).cumsum(axis=1))
    log_beta = point[0] - unit[:, 0]
    return np.column_stack([log_beta, point[1] - unit[:, 1] / np.exp(log_beta)])


@np.errstate(all="ignore")
def _line(times: Floats) -> Floats:
    """Through failure times (m, n) in order, padded with 0."""
    seen = times > 0
    logs = np.array([np.log(np.where(seen, times, 1)), np.log(np.arange(times.shape[1]) + 1.0) * seen])
    means = logs.sum(-1) / seen.sum(-1)
    x, y = (logs - means[..., None]) * seen
    beta = np.where(times.max(-1) > times[:, 0], np.vecdot(x, y) / np.vecdot(x, x), np.nan)
    return np.column_stack([np.log(beta), means[0] - means[1] / beta])
