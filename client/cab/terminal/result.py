"""Results as plain text."""

from collections.abc import Iterator

from cab.render.blocks import Block
from cab.render.result import footer, result_blocks, running_estimate
from cab.render.text import printable
from cab.terminal import say
from cab.terminal.grid import INDENT, grid
from cab_shared.errors import NoAnswerError
from cab_shared.result import Result

_LINE_WIDTH = 110


def print_result(result: Result) -> None:
    for block in result_blocks(result):
        say(block.title, bold=True)
        say("\n".join([*_lines(block), ""]))
    say("\n".join(footer(result.answer)))


def result_text(result: Result) -> str:
    """All that `cab submit` prints, warnings included."""
    lines = [line for block in result_blocks(result) for line in (block.title, *_lines(block), "")]
    warnings = [f"warning: {warning.message}" for warning in result.answer.warnings]
    return printable("\n".join([*lines, *footer(result.answer), *warnings]))


def print_running_estimate(answer: Result | NoAnswerError) -> None:
    if isinstance(answer, NoAnswerError) or not answer.answer.estimate:
        say(f"{INDENT}No estimate from the tests alone yet.")
    else:
        say("\n".join(grid(running_estimate(answer.answer, answer.answer.estimate))))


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
