"""A formula's value and its exact derivatives, by one pass over its tree."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from scipy.special import erf

from cab_shared.formula import Formula, Indicator, Operation

Array = Any  # a number, or an array that broadcasts with the others
Slopes = Mapping[str, Array]  # by name; a name that the value does not depend on is absent
Dual = tuple[Array, Slopes]

_CONSTANT: Slopes = {}
_ONE = 1.0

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
    if not isinstance(formula, Operation):
        if isinstance(formula, float):
            return np.float64(formula), _CONSTANT
        return values[formula], {formula: _ONE} if isinstance(formula, str) and formula in by else _CONSTANT
    operands = [evaluate(operand, values, by) for operand in formula.operands]
    if formula.name in _COMBINATIONS:
        return _COMBINATIONS[formula.name](*operands)
    function, derivative = _FUNCTIONS[formula.name]
    argument, slopes = operands[0]
    value = function(argument)
    return value, _chain(slopes, derivative(argument, value)) if slopes else _CONSTANT


def _sum(*terms: Dual) -> Dual:
    return sum((value for value, _ in terms[1:]), terms[0][0]), _added(*(slopes for _, slopes in terms))


def _product(*factors: Dual) -> Dual:
    value, slopes = factors[0]
    for other, other_slopes in factors[1:]:
        slopes = (
            _added(_times(slopes, other), _times(other_slopes, value))
            if other_slopes
            else _times(slopes, other)
        )
        value = value * other
    return value, slopes


def _power(base: Dual, exponent: Dual) -> Dual:
    (x, x_slopes), (n, n_slopes) = base, exponent
    value = x**n
    slopes = _chain(x_slopes, n * x ** (n - 1)) if x_slopes else _CONSTANT
    if n_slopes:
        # At t = 0, t**b is 0 whatever b is.
        slopes = _added(slopes, _times(n_slopes, np.where(value == 0, 0, value * np.log(x))))
    return value, slopes


_COMBINATIONS: dict[str, Callable[..., Dual]] = {"sum": _sum, "product": _product, "power": _power}


def _chain(slopes: Slopes, derivative: Array) -> Slopes:
    """Where the argument does not move, as in sqrt(k*t) at t = 0, an infinite derivative moves nothing."""
    if np.isfinite(derivative).all():
        return _times(slopes, derivative)
    return {name: np.where(slope == 0, 0, slope * derivative) for name, slope in slopes.items()}


def _times(slopes: Slopes, factor: Array) -> Slopes:
    return {name: factor if slope is _ONE else slope * factor for name, slope in slopes.items()}


def _added(*parts: Slopes) -> Slopes:
    total: dict[str, Array] = {}
    for slopes in parts:
        for name, slope in slopes.items():
            total[name] = total[name] + slope if name in total else slope
    return total
