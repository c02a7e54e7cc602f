"""Working scales: those on which a value is free to move, so that no step or interval makes it illegal."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from cab_worker.arrays import Floats


@dataclass(frozen=True)
class Scale:
    name: str
    working: Callable[[Floats], Floats]
    natural: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]  # of the natural value, at a working value
    lowest: float
    highest: float
    max_step: float  # the longest sensible step of a local search
    reach: float  # a working value past this is infinite for all purposes


def _logistic_density(working: Floats) -> Floats:
    return expit(working) * expit(-working)


def cumulative_hazard(logit_reliability: float) -> Floats:
    """-ln R, of shape (1,)."""
    return np.logaddexp(0, [-logit_reliability])


LINEAR = Scale("linear", np.asarray, np.asarray, np.ones_like, -np.inf, np.inf, np.inf, np.inf)
LOG = Scale("log", np.log, np.exp, np.exp, 0, np.inf, 3, 700)
LOGIT = Scale("logit", logit, expit, _logistic_density, 0, 1, 3, 700)
