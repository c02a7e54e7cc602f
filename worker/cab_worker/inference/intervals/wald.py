"""The Wald interval: so many standard errors either side of the estimate, on the working scale."""

from cab_worker.inference.delta_method import wald_ends
from cab_worker.inference.intervals.interface import IntervalRequest, Intervals
from cab_worker.model.interface import Model


def wald(request: IntervalRequest[Model]) -> Intervals:
    ends = wald_ends(request.values, request.errors, request.fits.solver.likelihood, request.tail)
    return Intervals(ends, request.errors > 0)
