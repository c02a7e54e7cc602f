"""The parametric bootstrap test of fit (Stute, González Manteiga and Presedo Quindimil 1993)."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cab_shared.notice import Notice
from cab_worker.arrays import Floats
from cab_worker.inference.checks.adequacy import SIGNIFICANCE, Adequacy, verdict
from cab_worker.inference.maximum_likelihood import Fit, Fits, ModelType
from cab_worker.inference.resampling import losses, replicated
from cab_worker.run import Run
from cab_worker.stats.observations import Tests, as_sets

# (model, tests (m, n), their estimates (m, p)) -> (m,), large where the fit is poor.
Misfit = Callable[[ModelType, Tests, Floats], Floats]


def add_goodness_of_fit(
    adequacy: Adequacy,
    fit: Fit[ModelType],
    name: str,
    misfit: Misfit[ModelType],
    run: Run,
    level: float = SIGNIFICANCE,
) -> None:
    """Test the fit. Each replicate is refitted, so the p-value allows for the estimation."""
    observed = float(misfit(fit.model, as_sets(fit.tests), fit.point[None])[0])
    simulated = replicated(fit, partial(_measured, misfit), run, "goodness of fit").ravel()
    simulated = simulated[~np.isnan(simulated)]
    enough, notices = losses(fit, len(simulated), "test of fit")
    p_value = (1 + np.sum(simulated >= observed)) / (1 + len(simulated)) if enough else np.nan
    adequacy.checks["goodness_of_fit"] = {
        name: observed,
        "critical_value": float(np.quantile(simulated, 1 - level)) if enough else None,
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


def _measured(misfit: Misfit[ModelType], refits: Fits[ModelType]) -> Floats:
    return misfit(refits.model, refits.tests, refits.points)[:, None]
