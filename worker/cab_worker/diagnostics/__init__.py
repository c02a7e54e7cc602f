"""Whether a fitted model suits its tests. Each model has checks of its own, found by its name."""

from pkgutil import resolve_name

from cab_worker.diagnostics.adequacy import Adequacy
from cab_worker.inference.fit import Fit
from cab_worker.run import Run

_CHECKS = {
    "life": "cab_worker.diagnostics.life:assess",
    "growth": "cab_worker.diagnostics.growth:assess",
}


def assess(fit: Fit, run: Run) -> Adequacy:
    name = _CHECKS.get(fit.model.spec.model)
    adequacy: Adequacy = resolve_name(name)(fit, run) if name else Adequacy()
    return adequacy
