"""A bootstrap test of fit, for any model and any measure of misfit."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.diagnostics.adequacy import SIGNIFICANCE, Adequacy, verdict
from cab_worker.inference.bootstrap import Refits, losses, replicated
from cab_worker.inference.fit import Fit
from cab_worker.models.interface import Model, Notice
from cab_worker.models.observations import Tests, as_sets
from cab_worker.run import Run

# (model, tests (m, n), their estimates (m, p)) -> (m,), large where the fit is poor.
Misfit = Callable[[Model, Tests, Floats], Floats]


def add_goodness_of_fit(
    adequacy: Adequacy, fit: Fit, name: str, misfit: Misfit, run: Run, level: float = SIGNIFICANCE
) -> None:
    """Each replicate is refitted, so the p-value allows for the parameters having been estimated."""
    observed = float(misfit(fit.model, as_sets(fit.tests), fit.point[None])[0])
    simulated = replicated(fit, partial(_measured, misfit), run, "goodness of fit").ravel()
    simulated = simulated[~np.isnan(simulated)]
    enough, notices = losses(fit, len(simulated), "test of fit")
    p_value = (1 + np.sum(simulated >= observed)) / (1 + len(simulated)) if enough else np.nan
    adequacy.checks["goodness_of_fit"] = {
        name: observed,
        "critical_value": np.quantile(simulated, 1 - level) if enough else None,
        "p_value": p_value,
        "verdict": verdict(p_value, level),
        "replicates": fit.model.spec.replicates,
        "failed_replicates": fit.model.spec.replicates - len(simulated),
    }
    adequacy.notices += notices
    if p_value < level:
        adequacy.notices.append(poor_fit(p_value))


def poor_fit(p_value: float) -> Notice:
    return Notice("poor_fit", f"The tests depart from the fitted model (p = {p_value:.2g}): try another law.")


def _measured(misfit: Misfit, model: Model, refits: Refits) -> Floats:
    return misfit(model, refits.tests, refits.points)[:, None]
