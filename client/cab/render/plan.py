"""A plan as blocks: the next tests, and what they buy."""

from collections import Counter
from collections.abc import Iterator, Sequence

from cab.render.blocks import Block, Role, in_line, plain
from cab_shared.next_tests import assignments_of, next_conditions
from cab_shared.result import Result
from cab_shared.results.design import ProgrammeSummary
from cab_shared.results.keys import key_of
from cab_shared.results.records import Row


def plan_blocks(result: Result) -> Iterator[Block]:
    design = result.answer.design
    if isinstance(design, ProgrammeSummary):
        yield Block(
            f"Cheapest programme: {assignments_of(next_conditions(result.answer, result.campaign.rows)[0])}",
            role=Role.ANSWER,
        )
        asked = {"target_reliability": design.target_reliability, "confirmations": design.confirmations}
        yield Block("Design", notes=[in_line(asked | design.figures)], role=Role.ANSWER)
        return
    if result.answer.next_tests:
        yield _next_tests(result, design.conditions if design else [])
    if design:
        # Read as a percentage, unlike a reliability.
        efficiency = design.efficiency and round(design.efficiency, 3)
        own: Row = {
            "log_det": design.log_det,
            "criterion": design.criterion,
            "efficiency": efficiency,
            "rule": design.rule,
        }
        parts = {
            "planned at": in_line(design.at),
            "expected standard errors": in_line(design.standard_errors),
        }
        notes = [f"{name}: {text}" for name, text in parts.items() if text]
        yield Block("Design", notes=[in_line(own | design.quantile), *notes])


def _next_tests(result: Result, conditions: Sequence[Row]) -> Block:
    """The tests to run, with what the design expects of each."""
    tests, outlooks = next_conditions(result.answer, result.campaign.rows), {}
    names = list(tests[0])
    expected = {}
    for row in conditions:
        keys = [key_of(name, row) for name in names]
        expected[tuple(row[key] for key in keys)] = {
            k: v for k, v in row.items() if k not in (*keys, "units")
        }
    for shown, exact in zip(tests, result.answer.next_tests, strict=True):
        outlooks[tuple(shown.values())] = expected.get(tuple(exact.get(name) for name in names), {})
    first = next(iter(outlooks.values()))
    if len(tests) == 1:
        notes = [f"expected: {in_line(first)}"] if first else []
        return Block(f"Next test: {assignments_of(tests[0])}", notes=notes, role=Role.ANSWER)
    units = Counter(tuple(test.values()) for test in tests)
    rows = [
        [*at, str(count), *(plain(outlooks[at].get(key)) for key in first)] for at, count in units.items()
    ]
    headings = [key if key.startswith("expected") else f"expected {key}" for key in first]
    return Block(f"Next {len(tests):,} tests", [[*names, "units", *headings], *rows], role=Role.ANSWER)
