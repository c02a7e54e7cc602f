"""The adequacy of a growth model: a test of trend, a test of fit, and the failures against those expected."""

from typing import Any

import numpy as np
from scipy.special import chdtr, chdtrc, ndtr

from cab_worker.arrays import Floats
from cab_worker.diagnostics.adequacy import Adequacy
from cab_worker.diagnostics.goodness import add_goodness_of_fit
from cab_worker.inference.fit import Fit
from cab_worker.models.growth import ratios
from cab_worker.models.growth.histories import failed, in_table_order, spans
from cab_worker.models.growth.model import Growth
from cab_worker.models.interface import Model
from cab_worker.models.observations import Tests, as_sets, length
from cab_worker.run import Run

_TESTED_UNASKED = 500  # rows
_PLOTTED = 400


def assess(fit: Fit, run: Run) -> Adequacy:
    model = fit.model
    assert isinstance(model, Growth)
    adequacy, asked = describe(model, fit.tests, fit.point), model.spec.goodness_of_fit
    if asked is None:
        asked = length(fit.tests) <= _TESTED_UNASKED or "bootstrap" in (model.spec.intervals or ())
    if asked and np.isfinite(cramer_von_mises(model, as_sets(fit.tests), fit.point[None])[0]):
        add_goodness_of_fit(adequacy, fit, "cramer_von_mises", cramer_von_mises, run)
    return adequacy


def describe(model: Growth, tests: Tests, point: Floats) -> Adequacy:
    """What takes no likelihood."""
    seen = model.on_clock(as_sets(tests))
    clock = "pooled test time" if model.variant.pooled else "system age"
    trend = _trend(ratios.time_ratios(seen)[0])
    expected = np.sum([risk.hazards(seen, point[None]) for risk in model.risks], axis=0)
    steps = {"test_time": spans(seen), "observed": failed(seen) * 1.0, "expected": expected}
    failures = np.flatnonzero(in_table_order(seen, steps["observed"])[0])
    rows = np.union1d(failures[np.linspace(0, len(failures) - 1, _PLOTTED).astype(int)], [length(seen) - 1])
    series = {name: in_table_order(seen, each)[0].cumsum()[rows] for name, each in steps.items()}
    return Adequacy({"trend": {"clock": clock, **trend}} if trend else {}, {"cumulative_failures": series})


def cramer_von_mises(model: Model, tests: Tests, points: Floats) -> Floats:
    assert isinstance(model, Growth)
    return ratios.cramer_von_mises(model.risks, model.on_clock(tests), points)


def _trend(shares: Floats) -> dict[str, Any]:
    """Two-sided tests of a constant intensity in each system: Laplace's, and that of MIL-HDBK-189."""
    shares = shares[shares > 0]
    if not len(shares):
        return {}
    laplace, chi_square = (shares - 0.5).sum() * np.sqrt(12 / len(shares)), -2 * np.log(shares).sum()
    freedom = 2 * len(shares)
    return {
        "laplace": laplace,
        "laplace_p_value": 2 * ndtr(-abs(laplace)),
        "chi_square": chi_square,
        "degrees_of_freedom": freedom,
        "chi_square_p_value": 2 * min(chdtr(freedom, chi_square), chdtrc(freedom, chi_square)),
    }
