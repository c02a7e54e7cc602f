"""A result as blocks, whether or not it has groups. Theirs are those that each would have alone, merged."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from cab.render.answer import has_short_form, short_blocks
from cab.render.blocks import Block, Role, entry_table, table
from cab.render.result import result_blocks
from cab_shared.group_answer import GroupWording, subject
from cab_shared.groups import attributed, merged_sentences
from cab_shared.phrase import percent
from cab_shared.result import Result
from cab_shared.results.comparison import Comparison, GroupTest
from cab_shared.results.records import Row

_FINDINGS = {"rejected": "they differ", "not rejected": "no difference shown", "untested": "not compared"}


def short_form(result: Result) -> Iterator[Block]:
    """What follows the answer and its warnings."""
    if has_short_form(result):
        yield from _verdicts(result)
    yield from _with_groups(result, short_blocks)


def long_form(result: Result) -> Iterator[Block]:
    return _with_groups(result, result_blocks)


def _with_groups(result: Result, blocks_of: Callable[[Result], Iterable[Block]]) -> Iterator[Block]:
    document = result.answer
    if document.comparison:
        yield from _comparison_blocks(result, document.comparison)
    alike: dict[tuple[str, ...], dict[str, Block]] = {}
    for name, group in (document.groups or {}).items():
        for block in blocks_of(Result(group.to_json(), {}, result.campaign)):
            alike.setdefault((block.title, *(block.rows[0] if block.rows else ())), {})[name] = block
    yield from (_merged(str(document.by), blocks, len(document.groups or ())) for blocks in alike.values())
    yield from blocks_of(result)


def _merged(by: str, blocks: dict[str, Block], total: int) -> Block:
    first = next(iter(blocks.values()))
    rows = [[name, *row] for name, block in blocks.items() for row in block.rows[1:]]
    notes = [attributed(note, by, [name], total) for name, block in blocks.items() for note in block.notes]
    return replace(first, rows=[[by, *first.rows[0]], *rows] if rows else (), notes=notes)


def _verdicts(result: Result) -> Iterator[Block]:
    by, groups = str(result.answer.by), result.answer.groups
    if groups and (count := len(result.answer.requirements)):
        said = merged_sentences(by, {name: each.answer[:count] for name, each in groups.items()})
        yield Block(f"Requirements, by {by}", notes=list(said), role=Role.ANSWER)


def _comparison_blocks(result: Result, comparison: Comparison) -> Iterator[Block]:
    spread, location = comparison.spread, comparison.location
    tests = {"spread": spread, "location, given one spread" if spread.parameters else "location": location}
    rows = [_test_row(name, test) for name, test in tests.items() if test.parameters]
    void = ["The spreads differ, so what is given one spread does not hold."] * (spread.verdict == "rejected")
    if rows:
        yield replace(table(f"Comparison, by {result.answer.by}", rows, Role.ANSWER), notes=void)
    wording = GroupWording(result.answer, result.campaign)
    if stated := [wording.stated(each) for each in (*spread.contrasts, *location.contrasts)]:
        given = (
            [f"Those of {subject(location)} are given one spread."]
            if spread.parameters and location.contrasts
            else []
        )
        entries = [
            replace(entry, about={"": phrase.name, "unit": phrase.unit or None}, methods={})
            for phrase, entry in stated
        ]
        title = (
            f"Ratios and shifts, with {percent(result.answer.confidence)} {result.answer.sided}-sided bounds"
        )
        yield replace(entry_table(title, entries, Role.ANSWER), notes=[*given, *void])


def _test_row(name: str, test: GroupTest) -> Row:
    return {
        "": name,
        "parameters": ", ".join(test.parameters),
        "likelihood ratio": test.likelihood_ratio,
        "d.f.": test.degrees_of_freedom or None,
        "p": None if test.p_value is None else f"{test.p_value:.2g}",
        "finding": _FINDINGS.get(test.verdict, test.verdict),
        "method": test.method,
    }
