"""Writing to the terminal: results on standard output, everything else on standard error.

Text is never read as markup, and control characters are spelt out, so a remark in somebody's table cannot
restyle or rewrite the screen.
"""

import os
import sys

from cab.render.text import printable

warned: set[str] = set()  # during this command


def say(text: str, *, bold: bool = False) -> None:
    text = printable(text)
    print(f"\x1b[1m{text}\x1b[0m" if bold and _takes_styles() else text, flush=True)


def tell(text: str) -> None:
    print(printable(text.rstrip("\n")), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    tell(f"warning: {text}")


def warn_once(text: str) -> None:
    """Warn, unless this command already has: a doubt is told at the reading, and again in the result."""
    if text not in warned:
        warned.add(text)
        warn(text)


def _takes_styles() -> bool:
    return sys.stdout.isatty() and os.environ.get("TERM", "dumb") != "dumb" and not os.environ.get("NO_COLOR")
