"""Whether a fitted model suits its tests. Each model has checks of its own, found by its name."""

from pkgutil import resolve_name

from cab_worker.arrays import Ints
from cab_worker.diagnostics.adequacy import Adequacy
from cab_worker.inference.fit import Fit
from cab_worker.models.interface import Model
from cab_worker.models.observations import Tests
from cab_worker.run import Run

# These may simulate, so they are given the run.
_THOROUGH = {
    "life": "cab_worker.diagnostics.life:assess",
    "growth": "cab_worker.diagnostics.growth:assess",
}
# These are given the rows' numbers, to name a test.
_QUICK = {
    "one-shot": "cab_worker.diagnostics.one_shot:assess",
    "curve": "cab_worker.diagnostics.curve:assess",
}
_WITHOUT_ESTIMATE = {"one-shot": "cab_worker.diagnostics.one_shot:assess_without_estimate"}


def assess(fit: Fit, run: Run, row_numbers: Ints) -> Adequacy:
    """Check a fit. `row_numbers` are those of the campaign's valid rows, in the user's table."""
    model, adequacy = fit.model.spec.model, Adequacy()
    if model in _QUICK:
        adequacy = resolve_name(_QUICK[model])(fit, row_numbers)
    elif model in _THOROUGH:
        adequacy = resolve_name(_THOROUGH[model])(fit, run)
    return adequacy


def assess_without_estimate(model: Model, tests: Tests, row_numbers: Ints) -> Adequacy:
    """Check what can be checked of tests that have no estimate."""
    name = _WITHOUT_ESTIMATE.get(model.spec.model)
    adequacy: Adequacy = resolve_name(name)(model, tests, row_numbers) if name else Adequacy()
    return adequacy
