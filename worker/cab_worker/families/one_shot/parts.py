"""The parts in which the two models differ: that of mu and sigma alone, and the regression."""

from collections.abc import Callable
from functools import partial
from pkgutil import resolve_name
from typing import Any

from cab_shared.columns import Rows
from cab_shared.spec.one_shot import OneShotSpec
from cab_worker.families.one_shot.base import ShotModel
from cab_worker.model.family import CRITERION_PLOTS


def _load(part: str, folder: str = "") -> Any:
    return resolve_name(part if part.startswith("cab_worker.") else f"{__package__}.{folder}{part}")


def model(spec: OneShotSpec, rows: Rows) -> ShotModel:
    built: ShotModel = _load("regression.model:ShotRegression" if spec.is_regression else "model:OneShot")(
        spec, rows
    )
    return built


def _either(plain: str | None, regression: str | None) -> Callable[..., Any]:
    """For a part whose first argument is a model, a fit, a request for intervals or what there is to plot.

    None stands for a plot that the model does not have.
    """

    def part(subject: Any, *others: Any) -> Any:
        own = (
            subject
            if isinstance(subject, ShotModel)
            else getattr(subject, "model", None) or subject.fits.model
        )
        name, folder = (regression, "regression.") if own.spec.is_regression else (plain, "")
        return _load(name, folder)(subject, *others) if name else ()

    return part


def _of_the_level(plain: str) -> Callable[..., Any]:
    """For a method that knows of mu and sigma alone. A spec with further factors has refused it."""

    def method(model: ShotModel, run: Any) -> Any:
        build = _load(f"methods.{plain}")
        return (partial(_load("regression.methods:IgnoringDuds"), build) if model.spec.duds else build)(
            model, run
        )

    return method


assess = _either("checks:assess", "checks:assess")
assess_without_estimate = _either("checks:assess_without_estimate", "checks:assess_without_estimate")
recommended = _either("recommended:recommended", "intervals:recommended")
profile = _either("profile:profile", "intervals:profile")
information_needed = _either("recommended:information_needed", "intervals:information_needed")

sequence = _either("plots:sequence", "plots:sequence")
response_curve = _either("plots:response_curve", "plots:response_curves")
convergence = _either("plots:convergence", None)
determinant = _either("plots:determinant", CRITERION_PLOTS)
joint_region = _either("plots:joint_region", None)
factor_effects = _either(None, "plots:factor_effects")

caboum = _either("methods.caboum:ShotCaboum", "methods:RegressionCaboum")
optimal = _either("cab_worker.planning.optimal:Optimal", "methods:RegressionOptimal")
neyer = _of_the_level("neyer:Neyer")
bayes = _of_the_level("bayes:Bayes")
bruceton = _of_the_level("bruceton:Bruceton")
langlie = _of_the_level("classical:Langlie")
probit = _of_the_level("classical:Probit")
three_pod = _of_the_level("three_pod:ThreePod")
