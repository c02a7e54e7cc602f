"""Keys of a spec on a command line: `--set columns.time=Hours`."""

import json
import shlex
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from cab_shared.errors import InputError

Settings = dict[str, Any]


def parse_setting(text: str) -> Settings:
    """A line of TOML, in which a word needs no quotes."""
    key, equals, value = text.partition("=")
    for line in (text, f"{key}={json.dumps(value, ensure_ascii=False)}") if equals else ():
        try:
            return tomllib.loads(line)
        except (tomllib.TOMLDecodeError, RecursionError):
            continue
    raise InputError(f"--set {text!r:.80} is not KEY=VALUE; write, say, --set confidence=0.9")


def as_options(settings: Mapping[str, Any]) -> str:
    return " ".join(f"--set {shlex.quote(line)}" for line in _lines(settings))


def _lines(settings: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for name, value in settings.items():
        key = prefix + (
            name
            if name.isascii() and name.replace("_", "").isalnum()
            else json.dumps(name, ensure_ascii=False)
        )
        if isinstance(value, Mapping):
            yield from _lines(value, f"{key}.")
        else:
            yield f"{key}={json.dumps(value, ensure_ascii=False)}"


def merged(base: Mapping[str, Any], more: Mapping[str, Any]) -> Settings:
    """Table by table; `more` has the last word, but adds to a list of headings to ignore."""
    both = dict(base)
    for key, value in more.items():
        if isinstance(value, Mapping) and isinstance(both.get(key), Mapping):
            value = merged(both[key], value)
        elif key == "ignore" and isinstance(value, list) and isinstance(both.get(key), list):
            value = list(dict.fromkeys([*both[key], *value]))
        both[key] = value
    return both
