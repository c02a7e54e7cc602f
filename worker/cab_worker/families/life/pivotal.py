"""Exact intervals for a small accelerated test with no survivor, by simulated pivots (Lawless 1982).

Under a log-location-scale law, the errors of the coefficients over the estimated scale, and the ratio of the
scales, have a law that depends on the conditions alone. Each simulated fit so gives a truth that could have
led to the real one.
"""

from weakref import WeakKeyDictionary

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.life.analysis import LifeAnalysis
from cab_worker.families.life.replicas import lives
from cab_worker.inference.maximum_likelihood import estimates
from cab_worker.stats.observations import Tests, length, one_row_a_unit, take_rows

_DRAWS = 7_999  # from one stream, whatever the job's seed: a 5% tail is then right to a quarter of a point
_LAST: WeakKeyDictionary[LifeAnalysis, tuple[bytes, Floats]] = WeakKeyDictionary()


def standard_fits(model: LifeAnalysis, tests: Tests) -> Floats:
    """Fits (draws, p) to the same units, where every parameter's working value is 0."""
    units = one_row_a_unit(tests)
    units = take_rows(units, np.lexsort([units[axis.name] for axis in model.axes]))
    # Every confidence asks for them again, and so does every data set of a study.
    design, known = model.stresses.covariates(units, (length(units),)).tobytes(), _LAST.get(model)
    if not known or known[0] != design:
        known = _LAST[model] = design, _fitted(model, units)
    return known[1]


def _fitted(model: LifeAnalysis, units: Tests) -> Floats:
    hazards = np.random.default_rng(0).exponential(size=(_DRAWS, length(units)))
    fitted = estimates(
        model, lives(model.lifetime, model.stresses, np.zeros(len(model.parameters)), units, hazards)
    )
    return fitted[np.isfinite(fitted[:, 0])]


def possible_truths(estimate: Floats, standard: Floats, shape_sign: int) -> Floats:
    log_shapes = estimate[1] - standard[:, 1]
    truths = estimate - standard * np.exp(-shape_sign * log_shapes)[:, None]
    truths[:, 1] = log_shapes
    return truths
