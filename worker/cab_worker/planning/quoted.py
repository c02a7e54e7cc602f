"""A method's own estimate, in the shape of a result's `estimate`."""

from typing import Any

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.inference.summary import parameter_quantities
from cab_worker.models.interface import Model, Quantity
from cab_worker.models.observations import Tests, length, take_sets
from cab_worker.planning.method import Quote


def reported_quantities(model: Model) -> list[Quantity]:
    """The parameters, the quantiles, then the predictions."""
    return [*parameter_quantities(model), *map(model.quantile, model.spec.quantiles), *model.predictions()]


def quoted_estimate(model: Model, tests: Tests, quote: Quote, solver: str) -> dict[str, Any]:
    """For one campaign, whose quote has the intervals of all the `reported_quantities`."""
    entries, fixed = [], model.parameters.fixed
    for j, quantity in enumerate(reported_quantities(model)):
        natural, name = quantity.scale.natural, quantity.label.get("name")
        value = float(natural(quantity.function(quote.points))[0])
        entry = {**quantity.label, "estimate": value, "se": None}
        entry |= {kind: natural(ends[0, j]).tolist() for kind, ends in quote.intervals.items()}
        if name in fixed:
            entry |= {"estimate": fixed[name], "fixed": True, **dict.fromkeys(quote.intervals)}
        entries.append(entry)
    first, second = np.cumsum([len(model.parameters), len(model.spec.quantiles)])
    estimate = {
        "log_likelihood": float(model.likelihood(tests).value(quote.points)[0]),
        "aic": None,
        "solver": solver,
        "parameters": {entry.pop("name"): entry for entry in entries[:first]},
        "quantiles": entries[first:second],
        "predictions": entries[second:],
        "statistics": {},
    }
    flag_extrapolations(model, tests, quote.points[0], estimate)
    return estimate


def flag_extrapolations(model: Model, tests: Tests, point: Floats, estimate: dict[str, Any]) -> None:
    """Mark what lies beyond one campaign's real tests: a prior, or a virtual test, has tested nothing."""
    entries = [*estimate["quantiles"], *estimate["predictions"]]
    real, quantities = take_sets(tests, 0), reported_quantities(model)[len(model.parameters) :]
    for entry, quantity in zip(entries, quantities, strict=True):
        if entry["estimate"] is not None and (
            not length(real)
            or model.extrapolates(real, quantity, entry["estimate"])
            or model.reads_outside(real, quantity, point)
        ):
            entry["extrapolated"] = True
