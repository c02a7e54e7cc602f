"""A formula, parsed into a tree of a few known operations. It is never run as code."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from cab_shared.errors import InputError, suggest

MAX_LENGTH = 4_000
MAX_DEPTH = 40
FUNCTIONS = ("exp", "log", "ln", "log10", "sqrt", "abs", "sin", "cos", "tan", "atan", "tanh", "erf")

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)"""
    r"""|(?P<word>"[^"]*"|'[^']*')|(?P<sign>\*\*|==|[-+*/^()])|(?P<other>\S))"""
)


@dataclass(frozen=True)
class Indicator:
    """`name == "category"`: 1 or 0."""

    name: str
    category: str


@dataclass(frozen=True)
class Operation:
    """A node of a formula's tree.

    `sum` and `product` take any number of operands, `power` two, the rest one.
    """

    name: str
    operands: tuple["Formula", ...]


# A number, a name, or one of the above.
Formula = float | str | Indicator | Operation


def parse_formula(text: str) -> Formula:
    if len(text) > MAX_LENGTH:
        raise InputError(f"a formula has at most {MAX_LENGTH:,} characters, not {len(text):,}; shorten it")
    return _Parser(text).formula()


def leaves(formula: Formula) -> Iterator[str | Indicator]:
    """Names and indicators, as they appear."""
    if isinstance(formula, Operation):
        for operand in formula.operands:
            yield from leaves(operand)
    elif not isinstance(formula, float):
        yield formula


def names_in(formula: Formula) -> tuple[str, ...]:
    """The names that it uses, each once, as they appear."""
    return tuple(dict.fromkeys(leaf if isinstance(leaf, str) else leaf.name for leaf in leaves(formula)))


def headed(names: Sequence[str], headings: Iterable[str]) -> list[str]:
    """Those of a formula's names that head a column of the table, in any letter case."""
    stripped = {heading.strip() for heading in headings}
    # A heading that is exactly one name (T) is not also another (t).
    loose = {heading.casefold() for heading in stripped - set(names)}
    return [name for name in names if name in stripped or name.casefold() in loose]


def degree(formula: Formula, names: frozenset[str]) -> float:
    """The formula's degree as a polynomial in `names`; infinite if it is none."""
    if not isinstance(formula, Operation):
        return float(formula in names)
    degrees = [degree(operand, names) for operand in formula.operands]
    if formula.name in ("sum", "negative"):
        return max(degrees)
    if formula.name == "product":
        return sum(degrees)
    return math.inf if any(degrees) else 0


class _Parser:
    """A recursive-descent parser, with the usual precedences: -x**2 is -(x**2), and 2**3**2 is 2**9."""

    def __init__(self, text: str) -> None:
        self._tokens = [
            (m.lastgroup, m[m.lastgroup or 0], m.start(m.lastgroup or 0)) for m in _TOKEN.finditer(text)
        ]
        self._tokens.append(("end", "", len(text)))
        self._next = 0
        self._depth = 0

    def formula(self) -> Formula:
        formula = self._sum()
        if self._tokens[self._next][0] != "end":
            raise self._fault("an operator (+, -, *, / or **)")
        return formula

    def _sum(self) -> Formula:
        terms = [self._product()]
        while sign := self._take("+", "-"):
            terms.append(self._product() if sign == "+" else Operation("negative", (self._product(),)))
        return terms[0] if len(terms) == 1 else Operation("sum", tuple(terms))

    def _product(self) -> Formula:
        factors = [self._signed()]
        while sign := self._take("*", "/"):
            factors.append(self._signed() if sign == "*" else Operation("reciprocal", (self._signed(),)))
        return factors[0] if len(factors) == 1 else Operation("product", tuple(factors))

    def _signed(self) -> Formula:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise InputError(f"a formula is nested at most {MAX_DEPTH} deep; simplify it")
        if sign := self._take("+", "-"):
            formula = self._signed() if sign == "+" else Operation("negative", (self._signed(),))
        else:
            formula = self._atom()
            if self._take("**", "^"):
                formula = Operation("power", (formula, self._signed()))
        self._depth -= 1
        return formula

    def _atom(self) -> Formula:
        if self._take("("):
            return self._closed()
        kind, text, _ = self._tokens[self._next]
        if kind not in ("number", "name") or (kind == "number" and math.isinf(float(text))):
            raise self._fault("a finite number, a name or '('")
        self._next += 1
        if kind == "number":
            return float(text)
        if self._take("("):
            if text not in FUNCTIONS:
                raise InputError(f"unknown function {text!r:.80}; {suggest(text, FUNCTIONS)}")
            return Operation("log" if text == "ln" else text, (self._closed(),))
        if self._take("=="):
            kind, word, _ = self._tokens[self._next]
            if kind != "word":
                raise self._fault("a category, in quotes")
            self._next += 1
            return Indicator(text, word[1:-1])
        if text in FUNCTIONS:
            raise self._fault(f"'(' after the function {text}")
        return math.pi if text == "pi" else text

    def _closed(self) -> Formula:
        formula = self._sum()
        if not self._take(")"):
            raise self._fault("an operator or ')'")
        return formula

    def _take(self, *signs: str) -> str | None:
        kind, text, _ = self._tokens[self._next]
        if kind != "sign" or text not in signs:
            return None
        self._next += 1
        return text

    def _fault(self, expected: str) -> InputError:
        kind, text, place = self._tokens[self._next]
        found = "the formula ends" if kind == "end" else f"character {place + 1} is {text!r:.40}"
        return InputError(f"{found}, where {expected} should be; a formula holds arithmetic alone")
