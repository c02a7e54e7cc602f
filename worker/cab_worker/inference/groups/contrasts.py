"""Each group against the first, as a ratio or a shift, with the interval of a calibrated likelihood root."""

import operator
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from cab_shared.phrase import Units
from cab_shared.results.comparison import Contrast
from cab_worker.arrays import Floats
from cab_worker.inference.delta_method import standard_errors
from cab_worker.inference.estimate import interval_of
from cab_worker.inference.groups.calibration import NullDistribution
from cab_worker.inference.groups.hypothesis import Hypothesis, Maxima
from cab_worker.inference.groups.joint import JointLikelihood, Sharing
from cab_worker.inference.intervals.profile_trace import profile_points
from cab_worker.model.quantity import Quantity
from cab_worker.model.roles import Measure
from cab_worker.numerics.box import Box
from cab_worker.numerics.differences import Function
from cab_worker.numerics.matrices import SINGULAR, inverse
from cab_worker.numerics.newton import maximize
from cab_worker.stats.scales import LINEAR, LOG, LOGIT

_NEAR, _STOPS = 0.05, 41  # in log-likelihood; points tried on the way
_RUNAWAY = 30  # times that a standard error grows from there to the supremum
_LEAST_ROOT = 0.05


@np.errstate(all="ignore")
def contrasts(
    hypothesis: Hypothesis, maxima: Maxima, null: NullDistribution, names: Sequence[str], units: Units
) -> list[Contrast]:
    model, sharing = hypothesis.model, Sharing.of(hypothesis.given, len(names))
    likelihood, box = JointLikelihood(hypothesis.parts, sharing), sharing.box(model.parameters.box)
    quantities = list(_quantities(hypothesis, sharing, names, units))

    def errors_at(points: Floats) -> Floats:
        covariances = inverse(likelihood.information(points), box.free, SINGULAR)
        return np.concatenate([standard_errors(q.function, points, covariances, box) for q in quantities])

    alike, peak = (sharing.joined(points[None]) for points in (maxima.null, maxima.wide))
    start = _first_near(likelihood, box, alike, peak, maxima.wide_value)
    usual = np.fmin(errors_at(start), _RUNAWAY * errors_at(alike))
    finite = errors_at(peak) < _RUNAWAY * usual
    start = peak if finite.all() else start
    # Where an outcome never came, the root must reach that at which this has the chance `tail`.
    tail = model.spec.tail
    roots = np.where(finite[:, None], null.roots(tail), _widened(null.roots(tail), tail))
    roots = np.copysign(np.maximum(np.abs(roots), _LEAST_ROOT), roots)
    errors, peaks = (
        np.where(finite, errors_at(start), np.fmin(usual, errors_at(alike))),
        np.array([maxima.wide_value]),
    )
    ends = profile_points(likelihood, box, start, quantities, errors[None, :, None], roots[None], peaks)
    found = []
    for quantity, own, exists in zip(quantities, ends[0][0], finite, strict=True):
        contrast = Contrast(**quantity.label)
        if exists and not np.isinf(own).all():
            contrast.estimate = float(quantity.scale.natural(quantity.function(peak))[0])
        if not np.isnan(own).all():
            contrast.recommended = interval_of(quantity, np.where(np.isfinite(own), own, np.nan))
            contrast.recommended_method = f"{'calibrated' if null.calibrated else 'plain'} likelihood root"
        found.append(contrast)
    return found


def _first_near(likelihood: JointLikelihood, box: Box, origin: Floats, peak: Floats, top: float) -> Floats:
    """The first point (1, n) on the way up from `origin` that is nearly as high as the `peak`.

    Where a parameter runs off, the likelihood is level around the peak, and no profile could set out there.
    """
    reached = maximize(likelihood, origin, box, tolerance=_NEAR / 10).points
    way = np.concatenate([np.linspace(origin[0], reached[0], _STOPS), peak])
    return way[[np.argmax(likelihood.value(way) > top - _NEAR)]]


def _widened(roots: Floats, tail: float) -> Floats:
    return np.copysign(np.maximum(np.abs(roots), np.sqrt(-2 * np.log(tail))), [-1, 1])


def _quantities(
    hypothesis: Hypothesis, sharing: Sharing, names: Sequence[str], units: Units
) -> Iterator[Quantity]:
    parameters = hypothesis.model.parameters
    for j in np.flatnonzero(hypothesis.tested).tolist():
        name, scale = parameters.names[j], parameters.scales[j].name
        plain = Measure(f"odds of {name}" if scale == LOGIT.name else name, scale != LINEAR.name)
        measure = hypothesis.roles.measures.get(name, plain)
        kind, unit = ("ratio", "") if measure.logarithm else ("shift", units.get(measure.column, ""))
        label = {"against": names[0], "parameter": name, "measure": measure.words, "kind": kind, "unit": unit}
        for place, group in enumerate(names[1:], 1):
            function = partial(_difference, measure.function or operator.itemgetter((..., j)), sharing, place)
            yield Quantity({"group": group, **label}, function, LOG if measure.logarithm else LINEAR)


def _difference(function: Function, sharing: Sharing, group: int, joint: Floats) -> Floats:
    return function(joint[..., sharing.places[group]]) - function(joint[..., sharing.places[0]])
