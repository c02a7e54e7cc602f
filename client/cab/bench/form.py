"""Asking the operator for one test, a column at a time."""

import shlex
import sys
from collections.abc import Callable, Mapping
from itertools import product

from cab.campaign import Campaign
from cab.tables import read_test
from cab.tables.units import stored_units
from cab.terminal import printable, tell
from cab_shared.columns import Column
from cab_shared.errors import InputError
from cab_shared.rows import RowError

Test = dict[str, str]

HELP = """\
Enter keeps the value in [brackets]. NAME=VALUE, alone or after an answer, fills any other column: serial=007.
`back` starts this test again, `undo` takes the last one back, `quit` leaves. Each test is saved at once."""
_ORDERS = {"undo": "undo", "back": "back", "quit": "quit", "q": "quit", "exit": "quit"}
_MOST_OUTCOMES = 4


class Order(Exception):  # noqa: N818 (not an error)
    """The operator typed `undo`, `back` or `quit` in place of an answer."""


def ask_test(
    campaign: Campaign, proposed: Mapping[str, str], anticipate: Callable[[list[Test]], None]
) -> Test:
    """A test that the campaign accepts. `anticipate` hears of its possible forms whenever they are few."""
    declared = {column.name: column for column in campaign.spec.table_columns()}
    conditions = [name for name in proposed if name in declared]
    needed = [*conditions, *(name for name, c in declared.items() if c.required and name not in proposed)]
    units = stored_units(campaign.table)
    test: Test = {}
    while True:
        for name in needed:
            while name not in test:
                anticipate(_completions({**proposed, **test}, [declared[each] for each in needed]))
                prompt = _prompt(declared[name], units.get(name), proposed.get(name))
                test |= _parse(_read(prompt), name, proposed.get(name))
        try:
            read_test(test, campaign.spec)
        except InputError as error:
            tell(f"error: {error}")
            at_fault = error.heading if isinstance(error, RowError) else None
            if at_fault in declared:
                # The fault may lie in another answer, and then `back` starts again.
                needed += [at_fault] * (at_fault not in needed)
                test.pop(at_fault, None)
            else:
                test = {}
        else:
            return test


def _completions(known: Test, columns: list[Column]) -> list[Test]:
    unknown = [column for column in columns if column.name not in known]
    outcomes = list(product(*map(_choices, unknown)))
    names = [column.name for column in unknown]
    return [known | dict(zip(names, each, strict=True)) for each in outcomes[:_MOST_OUTCOMES]]


def _choices(column: Column) -> tuple[str, ...]:
    return ("0", "1") if column.kind == "flag" else column.words


def _prompt(column: Column, unit: str | None, proposed: str | None) -> str:
    hint = "/".join(_choices(column)) or unit
    return f"  {column.name}{f' ({hint})' if hint else ''}{f' [{proposed}]' if proposed else ''}: "


def _read(prompt: str) -> str:
    print(printable(prompt), end="", flush=True)
    line = sys.stdin.buffer.readline()
    if not (line and sys.stdin.isatty()):
        print()
    # A line that was cut short by the end of the input may be half a number.
    if not line.endswith(b"\n"):
        raise Order("quit")
    text = line.decode(sys.stdin.encoding, errors="replace").strip()
    if text.casefold() in _ORDERS:
        raise Order(_ORDERS[text.casefold()])
    return text


def _parse(line: str, name: str, proposed: str | None) -> Test:
    """An answer, then any NAME=VALUE pairs."""
    if not line:
        return {name: proposed} if proposed else {}
    if line.casefold() in ("?", "help"):
        tell(HELP)
        return {}
    try:
        words = shlex.split(line) if "=" in line else [line]
    except ValueError:
        tell("error: a quote is not closed; close it, or put the whole value between double quotes")
        return {}
    first_pair = next((place for place, word in enumerate(words) if "=" in word), len(words))
    pairs = [word.partition("=") for word in words[first_pair:]]
    if not all(key and equals and value for key, equals, value in pairs):
        tell('error: write NAME=VALUE with no space around =, and quote spaces: remark="slow burn"')
        return {}
    answer = {name: " ".join(words[:first_pair])} if first_pair else {}
    return answer | {name if key.casefold() == name.casefold() else key: value for key, _, value in pairs}
