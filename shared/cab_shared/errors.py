"""Every error a user can cause, each with the exit status that `cab` gives it."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import ClassVar


class CaboumError(Exception):
    """The base of Caboum's errors.

    Its message is written for the user: where, which value, and what to do.
    """

    exit_status: ClassVar[int] = 1


class InputError(CaboumError, ValueError):
    """A file, a spec or an argument is wrong."""

    exit_status = 2


class NoAnswerError(CaboumError):
    """The input is valid but admits no estimate or design."""

    exit_status = 3

    def __init__(self, message: str, code: str = "no_estimate") -> None:
        super().__init__(message)
        self.code = code


class FarmError(CaboumError):
    """The farm is unreachable or refused the request."""

    exit_status = 4


class CaboumWarning(UserWarning):
    """A doubt about a table, which the result's `warnings` repeat."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for a word that is not among `choices`."""
    known = list(choices)
    close = get_close_matches(word.lower(), known, n=1)
    return f"did you mean '{close[0]}'?" if close else f"use one of: {', '.join(known)}"
