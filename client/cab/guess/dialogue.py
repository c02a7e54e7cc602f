"""Questions to the user: asked on a terminal, and elsewhere refused with the option that answers them."""

import sys
from collections.abc import Mapping
from typing import TypeVar

from cab.terminal import tell
from cab_shared.errors import InputError

Value = TypeVar("Value")


def ask(question: str, option: str) -> str:
    if not sys.stdin.isatty():
        raise InputError(f"{question}\nSay so with {option}")
    tell(question)
    print("> ", end="", file=sys.stderr, flush=True)
    if not (line := sys.stdin.readline()):
        raise InputError(f"the question was not answered; say so with {option}")
    return line.strip()


def choose(question: str, choices: Mapping[str, Value]) -> Value:
    """One of the choices, each under the option that makes it."""
    listed = [f"  {number}. {option}" for number, option in enumerate(choices, 1)]
    if not sys.stdin.isatty():
        unsaid = [f"  {option}" for option in choices if option not in question]
        raise InputError("\n".join([question, "Say so with one of:", *unsaid]) if unsaid else question)
    words = [option.replace("=", " ").split()[-1] for option in choices]
    by_answer = {
        word: value
        for word, value in zip(words, choices.values(), strict=True)
        if words.count(word) == 1 and not word.isdigit()
    }
    by_answer |= {str(number): value for number, value in enumerate(choices.values(), 1)}
    while (answer := ask("\n".join([question, *listed]), " or ".join(choices))) not in by_answer:
        question = f"Type a number from 1 to {len(choices)}."
    return by_answer[answer]
