"""Messages for a caller in Python.

They are written for the command line, with the spec as TOML. Here its tables become keys of a dict, and the
commands become calls.
"""

import os
import re
import warnings
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from functools import wraps
from typing import TYPE_CHECKING, ParamSpec, TypeVar

from cab_shared.errors import CaboumError, CaboumWarning

if TYPE_CHECKING:
    from cab_shared.notice import Notice

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

on_command_line = ContextVar("on_command_line", default=False)

_TABLES = (
    "prior|fixed|bounds|plan|evaluate|search|columns|codes|table|programme"
    "|units|requirement|factor|predict|profile|constraint|extremum|crossing"
)
_TABLE = re.compile(rf"(?<![\w'\"\]])\[\[?((?:{_TABLES})(?:\.\w+)*)\]\]?")
# Indented lines to add to the spec: a table's heading, if any, then keys with their values.
_SNIPPET = re.compile(r"^(?: {4}\[.+\]\n)?(?: {4}\S.* = .+(?:\n|$))+", re.MULTILINE)
_SETTING = re.compile(r"""(?<=[ (])(\w+) = ("[\w+-]+"|\[[-\d., ]*\]|true|false)""")
_CALLS = {
    r" \(`cab template` shows one\)|; `cab template` has specs to start from": "",
    r"run `cab update`": "make the campaign again with cab.Campaign.create(spec, campaign.table)",
    r"run `cab accept (.*?)`": r'use cab.Campaign.load("\1", accept_edit=True)',
    r"`cab record`": "campaign.record(...)",
    r"`cab new`": "cab.Campaign.create(spec, data).save(path)",
    r"`cab submit --out`": "result.save(path)",
    r"as NAME=VALUE pairs": "by keyword arguments",
    r"--json has": "to_dict() has",
    r"--details has": "summary(details=True) has",
    r"give --farm (grpc\S*[A-Z])": r'pass farm="\1"',
}


def in_python(message: str) -> str:
    """Reword a message of the command line."""
    message = _SNIPPET.sub(lambda found: _as_dict(found[0]), message)
    message = re.sub(r"\b(a|its|every|each) (?=\[\[)", r"\1 dict in ", message)
    message = re.sub(rf"\b(?:a|the) (\[(?:{_TABLES})\])(?: to the spec)?", r"\1", message)
    message = _TABLE.sub(lambda found: "spec" + "".join(f'["{key}"]' for key in found[1].split(".")), message)
    message = _SETTING.sub(
        lambda found: f'"{found[1]}": {found[2].title() if found[2].isalpha() else found[2]}', message
    )
    for pattern, call in _CALLS.items():
        message = re.sub(pattern, call, message)
    return message


def snippets(message: str) -> list[str]:
    """The lines of TOML that a message offers as remedies, one text each."""
    return _SNIPPET.findall(message)


def _as_dict(snippet: str) -> str:
    import tomllib  # Every command imports this module, `cab --help` included.

    try:
        content = repr(tomllib.loads(snippet))[1:-1]
    except tomllib.TOMLDecodeError:
        return snippet
    return f"    {content}\n" if snippet.endswith("\n") else f"    {content}"


def speaks_python(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Reword the errors of a public function, unless a command called it or its spec is a TOML file."""

    @wraps(function)
    def reworded(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
        try:
            return function(*arguments, **keywords)
        except CaboumError as error:
            if not (on_command_line.get() or any(map(_is_toml, (*arguments, keywords.get("spec"))))):
                error.args = (in_python(str(error)),)
            raise

    return reworded


def _is_toml(argument: object) -> bool:
    return isinstance(argument, str | os.PathLike) and str(argument).lower().endswith(".toml")


def raise_warnings(doubts: Iterable["Notice"]) -> None:
    """Warn the caller of the public function that calls this. The commands print doubts themselves."""
    for doubt in () if on_command_line.get() else doubts:
        warnings.warn(in_python(doubt.message), CaboumWarning, stacklevel=4)
