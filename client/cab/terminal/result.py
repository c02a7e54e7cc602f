"""Results as plain text."""

from collections.abc import Iterator
from itertools import chain

from cab.render.answer import calls_for_action, has_short_form
from cab.render.blocks import Block
from cab.render.groups import long_form, short_form
from cab.render.result import footer, provenance
from cab.render.text import printable
from cab.terminal import say, tell, warn_once
from cab.terminal.grid import INDENT, grid
from cab_shared.errors import NoAnswerError
from cab_shared.result import Result

_LINE_WIDTH = 110


def print_result(result: Result, details: bool = False) -> None:
    """The answer, then the warnings, on standard error, then the tables."""
    if result.answer.answer:
        say("\n".join([*result.answer.answer, ""]), bold=True)
    if print_warnings(result, details):
        tell("")
    for block in _blocks(result, details):
        say(block.title, bold=True)
        say("\n".join([*_lines(block), ""]))
    say("\n".join(_footer(result, details)))


def print_warnings(result: Result, details: bool) -> bool:
    """Return whether there are any."""
    for warning in (warnings := result.answer.warnings if details else calls_for_action(result)):
        warn_once(warning.message)
    return bool(warnings)


def result_text(result: Result, details: bool = False) -> str:
    """All that `cab submit` prints, warnings included."""
    warnings = [
        f"warning: {each.message}"
        for each in (result.answer.warnings if details else calls_for_action(result))
    ]
    tables = ["\n".join([block.title, *_lines(block)]) for block in _blocks(result, details)]
    parts = [
        "\n".join(result.answer.answer),
        "\n".join(warnings),
        *tables,
        "\n".join(_footer(result, details)),
    ]
    return printable("\n\n".join(filter(None, parts)))


def print_running_answer(answer: Result | NoAnswerError) -> None:
    said = (
        ["No estimate from the tests alone yet."]
        if isinstance(answer, NoAnswerError)
        else answer.answer.answer
    )
    say("\n".join(INDENT + sentence for sentence in said))


def _blocks(result: Result, details: bool) -> Iterator[Block]:
    if not details:
        return short_form(result)
    assumed = [Block("Assumptions", notes=result.answer.assumptions)] if result.answer.assumptions else []
    return chain(long_form(result), assumed)


def _footer(result: Result, details: bool) -> list[str]:
    if details or not has_short_form(result):
        return footer(result.answer)
    return [f"{provenance(result.answer)} --details has the checks, the other intervals and every warning."]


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
