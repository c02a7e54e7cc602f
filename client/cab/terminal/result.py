"""A job's result for a person: the answer first, then what supports it."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cab.terminal import counted, say
from cab.terminal.digits import exact_or_rounded
from cab.terminal.grid import grid
from cab.terminal.records import Block, blocks
from cab_shared.result import Result

# In the order of printing. Keys that are named nowhere in this file follow, under their own names.
_TITLES = {
    "evaluation": "Evaluation",
    "estimate": "Estimate from the tests alone",
    "with_prior": "Estimate with the prior",
    "virtual_tests": "Virtual tests, standing for the prior",
    "design": "Design",
    "optima": "Distinct optima, best first",
}
_IN_SUMMARY = ("job", "model", "law", "method", "seed", "tests", "confidence", "sided", "search")
_ELSEWHERE = ("next_tests", "warnings", "traces")
_OPTIMA_SHOWN = 5
_CONDITION_DIGITS = 6


def print_result(result: Result) -> None:
    for block in _blocks(result):
        say(block.title, bold=True)
        say("\n".join([*block.lines, ""]))
    say("\n".join(_summary(result.document)))


def _blocks(result: Result) -> Iterator[Block]:
    document = dict(result.document)
    if document.get("next_tests"):
        yield _next_tests(result)
    optima = document.get("optima") or []
    # A lone optimum only repeats the answer.
    document["optima"] = optima[:_OPTIMA_SHOWN] if len(optima) > 1 else None
    for key in dict.fromkeys([*_TITLES, *document]):
        if key not in _IN_SUMMARY + _ELSEWHERE:
            yield from blocks(_TITLES.get(key, key.replace("_", " ").capitalize()), document.get(key))


def _next_tests(result: Result) -> Block:
    tests = result.document["next_tests"]
    names = list(dict.fromkeys(name for test in tests for name in test))
    resolutions = {name: _resolution(name, result) for name in names}
    units = Counter(tuple(_condition(test.get(name), resolutions[name]) for name in names) for test in tests)
    if len(tests) == 1:
        conditions = ", ".join(f"{name} = {text}" for name, text in zip(names, *units, strict=True))
        return Block(f"Next test: {conditions}", [])
    rows = [[*conditions, str(count)] for conditions, count in units.items()]
    return Block(f"Next {len(tests):,} tests", grid([[*names, "units"], *rows]))


def _condition(value: Any, resolution: float | None) -> str:
    if isinstance(value, float):
        return exact_or_rounded(value, _CONDITION_DIGITS, resolution)
    return "-" if value is None else str(value)


def _resolution(name: str, result: Result) -> float | None:
    """Fine enough to place a test among its neighbours, however far from zero they all lie."""
    document = result.document
    planned = [test.get(name) for test in (*document["next_tests"], *(document.get("virtual_tests") or ()))]
    values = np.array([value for value in planned if isinstance(value, float)])
    tested = result.campaign.rows.get(name)
    if tested is not None and tested.dtype != object:
        values = np.append(values, tested[np.isfinite(tested)])
    # The median gap, since early tests may lie very far from the later ones.
    gaps = np.sort(np.diff(np.sort(values)))
    gaps = gaps[gaps > 0]
    return float(gaps[len(gaps) // 2]) / 1000 if len(gaps) else None


def _summary(document: Mapping[str, Any]) -> Iterator[str]:
    if "confidence" in document and any(
        document.get(key) for key in ("estimate", "with_prior", "evaluation")
    ):
        level = f"{100 * document['confidence']:.10g}%"
        one_sided = document.get("sided") == "one"
        yield (
            f"Each end of an interval is a one-sided {level} bound."
            if one_sided
            else f"Intervals are two-sided, at {level} confidence."
        )
    if traces := document.get("traces"):
        yield f"--json has {counted(len(traces), 'trace')}."
    facts = [f"{key} {document[key]}" for key in ("model", "law", "method") if document.get(key)]
    yield f"{counted(document['tests'], 'test')}; {', '.join(facts)}; seed {document['seed']}."
    if search := document.get("search"):
        shown = {key: f"{value:.2f}" if isinstance(value, float) else value for key, value in search.items()}
        yield f"Search: {', '.join(f'{key} {value}' for key, value in shown.items() if value is not None)}."
