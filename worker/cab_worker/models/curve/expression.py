"""A formula's value and its exact derivatives, by one pass over its tree."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erf

from cab_shared.formula import Formula, Indicator

Array = Any  # a number, or an array that broadcasts with the others


class Dual(NamedTuple):
    value: Array
    slopes: dict[str, Array]  # by name; a name that it does not depend on is absent


# Each function, with its derivative given (argument, value).
_FUNCTIONS: dict[str, tuple[Callable[[Array], Array], Callable[[Array, Array], Array]]] = {
    "negative": (np.negative, lambda x, y: -1.0),
    "reciprocal": (np.reciprocal, lambda x, y: -y * y),
    "exp": (np.exp, lambda x, y: y),
    "log": (np.log, lambda x, y: 1 / x),
    "log10": (np.log10, lambda x, y: 1 / (x * math.log(10))),
    "sqrt": (np.sqrt, lambda x, y: 0.5 / y),
    "abs": (np.abs, lambda x, y: np.sign(x)),
    "sin": (np.sin, lambda x, y: np.cos(x)),
    "cos": (np.cos, lambda x, y: -np.sin(x)),
    "tan": (np.tan, lambda x, y: 1 + y * y),
    "atan": (np.arctan, lambda x, y: 1 / (1 + x * x)),
    "tanh": (np.tanh, lambda x, y: 1 - y * y),
    "erf": (erf, lambda x, y: 2 / math.sqrt(math.pi) * np.exp(-x * x)),
}


def evaluate(formula: Formula, values: Mapping[str | Indicator, Array], by: Collection[str] = ()) -> Dual:
    """The value, and the derivatives in the names `by`."""
    if isinstance(formula, float):
        return Dual(np.float64(formula), {})
    if isinstance(formula, str | Indicator):
        return Dual(values[formula], {formula: 1.0} if isinstance(formula, str) and formula in by else {})
    first, *others = (evaluate(operand, values, by) for operand in formula.operands)
    if formula.name == "power":
        return _power(first, others[0])
    if formula.name in _FUNCTIONS:
        function, derivative = _FUNCTIONS[formula.name]
        value = function(first.value)
        return Dual(value, _chain(first, derivative(first.value, value)) if first.slopes else {})
    for other in others:
        if formula.name == "sum":
            first = Dual(first.value + other.value, _added(first.slopes, other.slopes))
        else:
            slopes = _added(_times(first, other.value), _times(other, first.value))
            first = Dual(first.value * other.value, slopes)
    return first


def _power(base: Dual, exponent: Dual) -> Dual:
    value = base.value**exponent.value
    slopes = _chain(base, exponent.value * base.value ** (exponent.value - 1)) if base.slopes else {}
    if exponent.slopes:
        # At t = 0, t**b is 0 whatever b is.
        slopes = _added(slopes, _times(exponent, np.where(value == 0, 0, value * np.log(base.value))))
    return Dual(value, slopes)


def _chain(inner: Dual, derivative: Array) -> dict[str, Array]:
    """Where the argument does not move, as in sqrt(k*t) at t = 0, an infinite derivative moves nothing."""
    if np.isfinite(derivative).all():
        return _times(inner, derivative)
    return {name: np.where(slope == 0, 0, slope * derivative) for name, slope in inner.slopes.items()}


def _times(dual: Dual, factor: Array) -> dict[str, Array]:
    return {name: slope * factor for name, slope in dual.slopes.items()}


def _added(first: dict[str, Array], second: dict[str, Array]) -> dict[str, Array]:
    return first | {name: first[name] + slope if name in first else slope for name, slope in second.items()}
