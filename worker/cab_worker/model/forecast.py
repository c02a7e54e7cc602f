"""A count that is yet to come."""

from collections.abc import Callable
from dataclasses import dataclass

from cab_worker.arrays import Floats
from cab_worker.model.quantity import Quantity


@dataclass(frozen=True, kw_only=True)
class Forecast(Quantity):
    """The `function` is ln of the count's mean, and its upper limit ln of the most there can be."""

    # At a point (p,): the trials of the binomial law that has the count's mean and variance.
    trials: Callable[[Floats], float]
