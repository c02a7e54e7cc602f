"""A job's result for a person: the answer first, then what supports it."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cab.terminal import counted, say
from cab.terminal.digits import exact_or_rounded
from cab.terminal.evaluation import evaluation_blocks
from cab.terminal.grid import INDENT, grid
from cab.terminal.records import Block, blocks, cell, flags, in_line
from cab_shared.entries import key_of, merged
from cab_shared.errors import NoAnswerError
from cab_shared.result import Result

_TITLES = {
    "estimate": "Estimate",
    "with_prior": "Estimate with the prior",
}
_DESIGN_NAMES = {"at": "planned at", "standard_errors": "expected standard errors"}
_IN_SUMMARY = ("job", "model", "law", "method", "seed", "tests", "confidence", "sided", "search")
# Any key that is named nowhere in this file is printed after the estimates, under its own name.
_ELSEWHERE = ("next_tests", "evaluation", "design", "optima", "virtual_tests", "warnings", "traces")
_OPTIMA_SHOWN = 5
_HISTORY_SHOWN = 5
_CONDITION_DIGITS = 6
_LINE_WIDTH = 110


def print_result(result: Result) -> None:
    for block in result_blocks(result):
        say(block.title, bold=True)
        say("\n".join([*_lines(block), ""]))
    say("\n".join(summary(result.document)))


def print_running_estimate(answer: Result | NoAnswerError) -> None:
    """The parameters and quantiles of a fit, with one interval each."""
    estimate = None if isinstance(answer, NoAnswerError) else answer.document["estimate"]
    if isinstance(answer, NoAnswerError) or not estimate:
        say(f"{INDENT}No estimate from the tests alone yet.")
        return
    entries = {**estimate["parameters"], **{f"quantile {q['p']:g}": q for q in estimate.get("quantiles", ())}}
    kind = "profile" if any(entry.get("profile") for entry in entries.values()) else "wald"
    sided = ", one-sided ends" if answer.document["sided"] == "one" else ""
    rows = [
        [name, cell(entry, "estimate"), cell(entry, kind), flags(entry)] for name, entry in entries.items()
    ]
    say("\n".join(grid([["so far", "estimate", f"{kind}, {_level(answer.document)}{sided}", ""], *rows])))


def result_blocks(result: Result) -> Iterator[Block]:
    document = dict(result.document)
    if document.get("next_tests"):
        yield _next_tests(result)
    yield from _design(document.get("design") or {})
    yield from evaluation_blocks(document.get("evaluation") or ())
    aside = document.pop("with_prior") if _prior_is_aside(document) else None
    if history := document.get("history"):  # A series to plot: a few points show its course.
        document["history"] = history[:: -math.ceil(len(history) / _HISTORY_SHOWN)][::-1]
    for key in dict.fromkeys([*_TITLES, *document]):
        if key not in _IN_SUMMARY + _ELSEWHERE:
            yield from blocks(_TITLES.get(key, key.replace("_", " ").capitalize()), document.get(key))
    if aside:
        values = (f"{name} {cell(entry, 'estimate')}" for name, entry in aside["parameters"].items())
        yield Block("With the prior", notes=[", ".join(values)])
    optima = document.get("optima") or []
    # A lone optimum only repeats the answer, and rival batches are too long to list.
    if len(optima) > 1 and "conditions" not in optima[0]["point"]:
        points = [merged(each["point"], {"objective": each["objective"]}) for each in optima[:_OPTIMA_SHOWN]]
        yield from blocks("Distinct optima, best first", points)


def next_conditions(result: Result) -> list[dict[str, str]]:
    """Each test of a plan, with the digits that it takes to set it."""
    tests = result.document["next_tests"]
    names = list(dict.fromkeys(name for test in tests for name in test))
    resolutions = {name: _resolution(name, result) for name in names}
    return [{name: _condition(test.get(name), resolutions[name]) for name in names} for test in tests]


def _prior_is_aside(document: Mapping[str, Any]) -> bool:
    """Virtual tests are not evidence: once the real ones give an estimate, theirs is only for comparison."""
    return all(document.get(key) for key in ("estimate", "with_prior", "virtual_tests"))


def _lines(block: Block) -> Iterator[str]:
    yield from grid(block.rows)
    for note in block.notes:
        line, *items = note.split(", ")
        for item in items:  # Broken between items only.
            if len(line) + len(item) > _LINE_WIDTH and line.count("[") == line.count("]"):
                yield f"{INDENT}{line},"
                line = INDENT + item
            else:
                line += f", {item}"
        yield INDENT + line


def _next_tests(result: Result) -> Block:
    """With what the design expects of each test."""
    tests = next_conditions(result)
    names = list(tests[0])
    expected = {}
    for each in (result.document.get("design") or {}).get("conditions", ()):
        keys = [key_of(name, each) for name in names]
        expected[tuple(map(each.get, keys))] = {k: v for k, v in each.items() if k not in (*keys, "units")}
    outlooks = {
        tuple(shown.values()): expected.get(tuple(exact.get(name) for name in names), {})
        for shown, exact in zip(tests, result.document["next_tests"], strict=True)
    }
    first = next(iter(outlooks.values()))
    if len(tests) == 1:
        conditions = ", ".join(f"{name} = {text}" for name, text in tests[0].items())
        title = "Cheapest programme" if result.document.get("method") == "programme" else "Next test"
        return Block(f"{title}: {conditions}", notes=[f"expected: {in_line(first)}"] if first else [])
    units = Counter(tuple(test.values()) for test in tests)
    rows = [[*at, str(count), *(cell(outlooks[at], key) for key in first)] for at, count in units.items()]
    headings = [key if key.startswith("expected") else f"expected {key}" for key in first]
    return Block(f"Next {len(tests):,} tests", [[*names, "units", *headings], *rows])


def _design(design: Mapping[str, Any]) -> Iterator[Block]:
    rest = {_DESIGN_NAMES.get(key, key): value for key, value in design.items() if key != "conditions"}
    if rest.get("efficiency"):  # Read as a percentage, unlike a reliability.
        rest["efficiency"] = round(rest["efficiency"], 3)
    return blocks("Design", rest)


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


def summary(document: Mapping[str, Any]) -> Iterator[str]:
    if "confidence" in document and any(
        document.get(key) for key in ("estimate", "with_prior", "evaluation")
    ):
        level = _level(document)
        one_sided = document.get("sided") == "one"
        yield (
            f"Each end of an interval is a one-sided {level} bound."
            if one_sided
            else f"Intervals are two-sided, at {level} confidence."
        )
    optima = len(document.get("optima") or ())
    unprinted = {
        "more figures, each with its simulation error": document.get("evaluation"),
        counted(len(document.get("traces") or ()), "trace"): document.get("traces"),
        counted(len(document.get("virtual_tests") or ()), "virtual test"): document.get("virtual_tests"),
        "the whole estimate with the prior": _prior_is_aside(document),
        "the whole history": len(document.get("history") or ()) > _HISTORY_SHOWN,
        f"{optima} distinct optima": optima > 1,
    }
    if any(unprinted.values()):
        yield f"--json has {', '.join(text for text, present in unprinted.items() if present)}."
    facts = [f"{key} {document[key]}" for key in ("model", "law", "method") if document.get(key)]
    basis = "Simulated campaigns" if "evaluation" in document else counted(document["tests"], "test")
    yield f"{basis}; {', '.join(facts)}; seed {document['seed']}."
    if search := document.get("search"):
        shown = {key: f"{value:.2f}" if isinstance(value, float) else value for key, value in search.items()}
        yield f"Search: {', '.join(f'{key} {value}' for key, value in shown.items() if value is not None)}."


def _level(document: Mapping[str, Any]) -> str:
    return f"{100 * document['confidence']:.10g}%"
