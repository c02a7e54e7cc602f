"""The tests of a plan as text, with the digits that it takes to set them."""

from collections.abc import Mapping

import numpy as np

from cab_shared.columns import Rows
from cab_shared.digits import exact_or_rounded
from cab_shared.results.document import Document
from cab_shared.results.records import Scalar

_DIGITS = 6


def next_conditions(document: Document, tested: Rows) -> list[dict[str, str]]:
    tests = document.next_tests
    names = list(dict.fromkeys(name for test in tests for name in test))
    resolutions = {name: _resolution(name, document, tested) for name in names}
    return [{name: _condition(test.get(name), resolutions[name]) for name in names} for test in tests]


def assignments_of(test: Mapping[str, str]) -> str:
    return ", ".join(f"{name} = {text}" for name, text in test.items())


def _condition(value: Scalar, resolution: float | None) -> str:
    if isinstance(value, float):
        return exact_or_rounded(value, _DIGITS, resolution)
    return "-" if value is None else str(value)


def _resolution(name: str, document: Document, rows: Rows) -> float | None:
    """Fine enough to place a test among its neighbours, however far from zero they all lie."""
    planned = [test.get(name) for test in (*document.next_tests, *document.virtual_tests)]
    values = np.array([value for value in planned if isinstance(value, float)])
    tested = rows.get(name)
    if tested is not None and tested.dtype != object:
        values = np.append(values, tested[np.isfinite(tested)])
    # The median gap, since early tests may lie very far from the later ones.
    gaps = np.sort(np.diff(np.sort(values)))
    gaps = gaps[gaps > 0]
    return float(gaps[len(gaps) // 2]) / 1000 if len(gaps) else None
