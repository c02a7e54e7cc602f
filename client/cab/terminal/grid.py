"""Cells of text, aligned in columns."""

import unicodedata
from collections.abc import Sequence

from cab.render.text import printable

INDENT = "  "


def grid(rows: Sequence[Sequence[str]]) -> list[str]:
    """One line a row, never wrapped or cut: a number must be whole to be copied."""
    cells = [[printable(cell).replace("\n", "\\n") for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    return [
        INDENT
        + "  ".join(
            cell + " " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)
        ).rstrip()
        for row in cells
    ]


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text
    )
