"""A formula's value and its exact derivatives, by one pass of jets over its tree."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import erf

from cab_shared.formula import Formula, Indicator, Operation
from cab_worker.numerics.autodiff import ONE, Jet

# Each function, its slope given (argument, value), and its curvature given (argument, value, slope).
_FUNCTIONS: dict[str, tuple[Callable[..., Any], Callable[..., Any], Callable[..., Any]]] = {
    "negative": (np.negative, lambda x, y: -1.0, lambda x, y, s: 0.0),
    "reciprocal": (np.reciprocal, lambda x, y: -y * y, lambda x, y, s: -2 * y * s),
    "exp": (np.exp, lambda x, y: y, lambda x, y, s: y),
    "log": (np.log, lambda x, y: 1 / x, lambda x, y, s: -s / x),
    "log10": (np.log10, lambda x, y: 1 / (x * math.log(10)), lambda x, y, s: -s / x),
    "sqrt": (np.sqrt, lambda x, y: 0.5 / y, lambda x, y, s: -0.5 * s / x),
    "abs": (np.abs, lambda x, y: np.sign(x), lambda x, y, s: 0.0),
    "sin": (np.sin, lambda x, y: np.cos(x), lambda x, y, s: -y),
    "cos": (np.cos, lambda x, y: -np.sin(x), lambda x, y, s: -y),
    "tan": (np.tan, lambda x, y: 1 + y * y, lambda x, y, s: 2 * y * s),
    "atan": (np.arctan, lambda x, y: 1 / (1 + x * x), lambda x, y, s: -2 * x * s * s),
    "tanh": (np.tanh, lambda x, y: 1 - y * y, lambda x, y, s: -2 * y * s),
    "erf": (erf, lambda x, y: 2 / math.sqrt(math.pi) * np.exp(-x * x), lambda x, y, s: -2 * x * s),
}


def evaluate(formula: Formula, values: Mapping[str | Indicator, Any], by: Sequence[str] = ()) -> Jet:
    """The value, with its first derivative in each of the names `by`, under that name's place.

    For second derivatives too, give those names' `values` as jets instead.
    """
    if isinstance(formula, float):
        return Jet(np.array(formula))
    if not isinstance(formula, Operation):
        if formula in by:
            return Jet(values[formula], {by.index(formula): ONE}, first_order=True)
        return value if isinstance(value := values[formula], Jet) else Jet(value)
    operands = [evaluate(operand, values, by) for operand in formula.operands]
    if formula.name == "sum":
        return reduce(operator.add, operands)
    if formula.name == "product":
        return reduce(operator.mul, operands)
    if formula.name == "power":
        return _power(*operands)
    (function, slope, curvature), (argument,) = _FUNCTIONS[formula.name], operands
    x = argument.value
    y = function(x)
    return _composed(argument, y, lambda: slope(x, y), lambda s: curvature(x, y, s))


def _composed(inner: Jet, value: Any, slope: Callable[[], Any], curvature: Callable[[Any], Any]) -> Jet:
    """f(inner), to the order that `inner` has."""
    if inner.first_order:
        return inner.chain(value, slope)

    def slopes() -> tuple[Any, Any]:
        # Where `inner` is held at 0 by a stress of 0, as in sqrt(k*s), an infinite slope moves nothing.
        first = slope()
        return np.where(np.isfinite(first), first, 0), np.nan_to_num(curvature(first), posinf=0, neginf=0)

    return inner.through(value, slopes)


def _power(base: Jet, exponent: Jet) -> Jet:
    x, n = base.value, exponent.value
    value = x**n
    if base.first and exponent.first and not base.first_order:
        logarithm = _composed(base, np.log(np.where(x == 0, 1, x)), lambda: 1 / x, lambda s: -s * s)
        return (logarithm * exponent).through(value, lambda: (value, value))
    # At t = 0, t**b is 0 whatever b is.
    by_exponent = _composed(
        exponent, np.zeros(()), lambda: np.where(value == 0, 0, value * np.log(x)), lambda s: s * np.log(x)
    )
    power = _composed(base, value, lambda: n * x ** (n - 1), lambda s: n * (n - 1) * x ** (n - 2))
    return power + by_exponent if exponent.first else power
