"""Exact bounds on a binomial probability (Clopper and Pearson 1934)."""

import numpy as np
from scipy.special import betaincinv

from cab_worker.arrays import Floats


def lower_bound(events: Floats, others: Floats, tail: float) -> Floats:
    """On the chance of the `events`. The counts need not be whole."""
    return np.where(events > 0, betaincinv(events, others + 1, tail), 0)


def upper_bound(events: Floats, others: Floats, tail: float) -> Floats:
    return np.where(others > 0, betaincinv(events + 1, others, 1 - tail), 1)
