"""The kinds of interval by name. Each model's spec says which of them suit it."""

from functools import partial
from pkgutil import resolve_name

from cab_worker.inference.intervals import LIKELIHOOD_INTERVALS, Intervals, Makers, Question


def _when_asked(name: str, question: Question) -> Intervals:
    intervals: Intervals = resolve_name(name)(question)
    return intervals


INTERVALS: Makers = {
    **LIKELIHOOD_INTERVALS,
    "bootstrap": partial(_when_asked, "cab_worker.inference.bootstrap:bootstrap"),
    "calibrated": partial(_when_asked, "cab_worker.evaluation.calibration:calibrated"),
}
