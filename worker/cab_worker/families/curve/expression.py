"""A formula's value and its exact first derivatives, by one pass of jets over its tree."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import erf

from cab_shared.formula import Formula, Indicator, Operation
from cab_worker.numerics.autodiff import ONE, Jet

# Each function, with its derivative given (argument, value).
_FUNCTIONS: dict[str, tuple[Callable[[Any], Any], Callable[[Any, Any], Any]]] = {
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


def evaluate(formula: Formula, values: Mapping[str | Indicator, Any], by: Sequence[str] = ()) -> Jet:
    """The value, with its derivative in each of the names `by`, under that name's place."""
    if isinstance(formula, float):
        return Jet(np.array(formula))
    if not isinstance(formula, Operation):
        return Jet(values[formula], {by.index(formula): ONE} if formula in by else {}, first_order=True)
    operands = [evaluate(operand, values, by) for operand in formula.operands]
    if formula.name == "sum":
        return reduce(operator.add, operands)
    if formula.name == "product":
        return reduce(operator.mul, operands)
    if formula.name == "power":
        return _power(*operands)
    (function, derivative), (argument,) = _FUNCTIONS[formula.name], operands
    value = function(argument.value)
    return argument.chain(value, lambda: derivative(argument.value, value))


def _power(base: Jet, exponent: Jet) -> Jet:
    x, n = base.value, exponent.value
    value = x**n
    # At t = 0, t**b is 0 whatever b is.
    by_exponent = exponent.chain(np.zeros(()), lambda: np.where(value == 0, 0, value * np.log(x)))
    power = base.chain(value, lambda: n * x ** (n - 1))
    return power + by_exponent if exponent.first else power
