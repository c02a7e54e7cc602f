import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cab_shared.errors import InputError
from cab_shared.formula import FUNCTIONS, degree, leaves, parse_formula
from cab_worker.stats.expression import evaluate


def value(text, **names):
    return evaluate(parse_formula(text), {name: np.float64(number) for name, number in names.items()}).value


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*3 - 4/8", 6.5),
        ("-x**2", -9),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/4/2", 1),
        ("1 - 2 - x", -4),
        ("1 + x^2*2", 19),
        ("ln(exp(x)) + log10(1e3) + .5e1", 11),
        ("cos(pi)", -1),
    ],
)
def test_arithmetic_by_hand(text, expected):
    assert value(text, x=3) == pytest.approx(expected)


def test_names_that_python_reserves_and_greek_ones_are_names():
    assert list(leaves(parse_formula("lambda*exp(-β*t)"))) == ["lambda", "β", "t"]


@pytest.mark.parametrize("text", [*(f"{name}(a*b)" for name in FUNCTIONS), "a**b", "a/(a+b) - b*a*a"])
def test_derivatives_match_differences(text):
    slopes = evaluate(parse_formula(text), {"a": np.float64(0.7), "b": np.float64(1.3)}, ["a", "b"]).first
    assert slopes[0] == pytest.approx((value(text, a=0.70001, b=1.3) - value(text, a=0.69999, b=1.3)) / 2e-5)
    assert slopes[1] == pytest.approx((value(text, a=0.7, b=1.30001) - value(text, a=0.7, b=1.29999)) / 2e-5)


@pytest.mark.parametrize(
    ("text", "expected"),
    [("a + b*exp(x)/x", 1), ("-(a - b)*x**2", 1), ("a*b", 2), ("x/a", math.inf), ("x", 0)],
)
def test_degree_in_the_parameters(text, expected):
    assert degree(parse_formula(text), frozenset("ab")) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("open('x')", "unknown function 'open'"),
        ("expp(x)", "did you mean 'exp'"),
        ("x.real", "character 2 is '.'"),
        ("x[0]", "character 2"),
        ("2x", "an operator"),
        ("(a + b", "the formula ends"),
        ("", "the formula ends"),
        ("1e999", "finite"),
        ("(" * 100 + "x" + ")" * 100, "nested at most 40"),
        ("-" * 100 + "x", "nested at most 40"),
        ("x+" * 2000 + "x", "at most 4,000 characters"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=words):
        parse_formula(text)


PIECES = st.sampled_from([*"+-*/^(). '", "**", "==", "x", "2", "0", "1e5", "exp(", "sqrt(", "pi"])


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.text(max_size=12) | st.lists(PIECES, max_size=12).map("".join))
def test_any_text_is_evaluated_or_refused(text):
    try:
        formula = parse_formula(text)
    except InputError:
        return
    with np.errstate(all="ignore"):
        assert np.isrealobj(evaluate(formula, dict.fromkeys(leaves(formula), np.float64(-2)), ["x"]).value)
