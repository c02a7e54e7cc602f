"""Kinds of interval, behind one signature."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cab_worker.arrays import Floats, Mask
from cab_worker.inference.fit import Fit
from cab_worker.inference.profile import profile_intervals
from cab_worker.inference.rugged import rugged_profile
from cab_worker.models.interface import Notice, Quantity
from cab_worker.numerics.box import Box
from cab_worker.run import Run


@dataclass(frozen=True)
class Question:
    """Values and errors are on the quantities' working scales; an error is NaN where there is none."""

    fit: Fit
    quantities: Sequence[Quantity]
    values: Floats
    errors: Floats
    tail: float  # the probability beyond each end
    run: Run


@dataclass(frozen=True)
class Intervals:
    ends: Floats  # (q, 2), on the working scales: infinite if unbounded, NaN if not found
    offered: Mask  # (q,): the quantities that have such an interval
    notices: Sequence[Notice] = ()
    methods: Sequence[str] = ()  # (q,): how each was made, for a kind that has several ways


Makers = Mapping[str, Callable[[Question], Intervals]]


def wald(question: Question) -> Intervals:
    radius = question.fit.likelihood.wald_radius(question.tail)
    return Intervals(
        question.values[:, None] + radius * np.outer(question.errors, [-1, 1]), question.errors > 0
    )


def profile(question: Question, box: Box | None = None) -> Intervals:
    """Within the model's own box, unless another is given."""
    fit, errors = question.fit, question.errors
    box = box or fit.model.parameters.box
    if fit.likelihood.jumps:
        message = "This likelihood jumps, so a profile of it cannot be trusted, and none is given."
        nothing = np.full((len(errors), 2), np.nan)
        return Intervals(nothing, np.zeros(len(errors), dtype=bool), [Notice("no_profile", message)])
    if not fit.likelihood.unimodal:
        return Intervals(
            rugged_profile(fit, box, question.quantities, errors, question.tail, question.run), errors > 0
        )
    ends = profile_intervals(
        fit.likelihood,
        box,
        fit.point[None],
        question.quantities,
        errors[None],
        question.tail,
        fit.log_likelihood,
    )
    return Intervals(ends[0], errors > 0)


LIKELIHOOD_INTERVALS: Makers = {"wald": wald, "profile": profile}


def listed(quantities: Sequence[Quantity], chosen: Iterable[object]) -> str:
    """The chosen quantities, as a warning names them."""
    return ", ".join(_describe(quantity) for quantity, taken in zip(quantities, chosen, strict=True) if taken)


def _describe(quantity: Quantity) -> str:
    label = dict(quantity.label)
    if label.keys() == {"name"}:
        return str(label["name"])
    name = label.pop("quantity", "quantile")
    return f"the {name} ({', '.join(f'{key} = {value}' for key, value in label.items())})" if label else name
