"""Asking the operator for one test, a column at a time."""

import shlex
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product

from cab.bench.queries import condition_query
from cab.campaign import Campaign
from cab.render.text import printable
from cab.tables import read_test
from cab.terminal import tell
from cab_shared.columns import VALID, Column
from cab_shared.errors import InputError
from cab_shared.rows import RowError

Test = dict[str, str]

HELP = """\
Enter keeps the value in [brackets]. NAME=VALUE, alone or after an answer, fills any other column: serial=007.
`no-test` records a test that must not count. `back` starts this test again, `undo` takes the last one back,
`quit` leaves. Each test is saved at once."""
CONDITIONS_HELP = (
    "`at NAME=VALUE` sets a factor for the tests to come, and plans the rest; `at` alone frees them."
)
_ORDERS = {"undo": "undo", "back": "back", "quit": "quit", "q": "quit", "exit": "quit"}
_NO_TEST = ("no-test", "no test", "notest")
_MOST_OUTCOMES = 4


class Order(Exception):  # noqa: N818 (not an error)
    """The operator typed `undo`, `back` or `quit` in place of an answer."""


class Conditions(Order):
    """The operator typed `at`, then the values that some factors are to have from now on."""

    def __init__(self, values: Test) -> None:
        super().__init__("at")
        self.values = values


@dataclass
class Form:
    """The prompts for one test. `anticipate` hears of the test's possible forms whenever they are few."""

    campaign: Campaign
    proposed: Mapping[str, str]
    anticipate: Callable[[list[Test]], None]

    def __post_init__(self) -> None:
        self._columns = {column.name: column for column in self.campaign.spec.table_columns()}
        self._conditions = {name: text for name, text in self.proposed.items() if name in self._columns}
        required = [name for name, column in self._columns.items() if column.required]
        self._needed = list(dict.fromkeys([*self._conditions, *required]))

    def ask(self) -> Test:
        """A test that the campaign accepts."""
        test: Test = {}
        while True:
            for name in self._needed:
                while name not in test and not self._is_no_test(test):
                    test |= self._answer(name, test)
            test = self._conditions | test if self._is_no_test(test) else test
            fault = self._fault(test)
            if fault is None:
                return test
            tell(f"error: {fault}")
            if isinstance(fault, RowError) and fault.heading in self._columns:
                # The fault may lie in another answer, and then `back` starts again.
                self._needed = list(dict.fromkeys([*self._needed, fault.heading]))
                test.pop(fault.heading, None)
            else:
                test = {}

    def _answer(self, name: str, test: Test) -> Test:
        """What one line adds to the test: nothing, if it is a slip."""
        self.anticipate(self._completions({**self.proposed, **test}))
        unit, proposed = self.campaign.units.get(name), self.proposed.get(name)
        line = _read(_prompt(self._columns[name], unit, proposed))
        if takes_conditions(self.campaign) and self._columns[name].kind != "text":
            _obey_conditions(line)
        answer = _parse(line, name, proposed)
        typed = [each for each in self._conditions if answer.get(each) not in (None, self.proposed[each])]
        return answer if all(self._is_meant(each, answer[each]) for each in typed) else {}

    def _is_meant(self, name: str, text: str) -> bool:
        """Whether a condition is well formed, and likely or confirmed. The other columns get stand-ins."""
        stand_ins = {each: (*_choices(self._columns[each]), "1")[0] for each in self._needed}
        test = stand_ins | self._conditions | {name: text}
        if fault := self._fault(test):
            if is_at_fault := isinstance(fault, RowError) and fault.heading == name:
                tell(f"error: {fault}")
            return not is_at_fault
        if self._columns[name].kind != "number":
            return True
        factor = next(factor for factor in self.campaign.spec.factor if factor.column == name)
        value = read_test(test, self.campaign.spec)[name][0].as_py()
        query = condition_query(self.campaign, factor, value, float(self.proposed[name]))
        return query is None or confirmed(query)

    def _is_no_test(self, test: Test) -> bool:
        if VALID.name not in test or self._columns[VALID.name] != VALID:
            return False
        try:
            return bool(read_test(self._conditions | test, self.campaign.spec)[VALID.name][0].as_py() == 0)
        except InputError:
            return False

    def _fault(self, test: Test) -> InputError | None:
        try:
            read_test(test, self.campaign.spec)
        except InputError as error:
            return error
        return None

    def _completions(self, known: Test) -> list[Test]:
        unknown = [name for name in self._needed if name not in known]
        outcomes = list(product(*(_choices(self._columns[name]) for name in unknown)))
        return [known | dict(zip(unknown, each, strict=True)) for each in outcomes[:_MOST_OUTCOMES]]


def takes_conditions(campaign: Campaign) -> bool:
    return hasattr(campaign.spec.plan, "at") and len(campaign.spec.factor) > 1


def confirmed(query: str) -> bool:
    """Ask whether a doubtful answer is meant. Only a word confirms: a 1 or an Enter may be the next slip."""
    while True:
        answer = _read(f"  Check: {query}. Keep it? (yes/no) [no]: ").casefold()
        if answer in ("y", "yes", "n", "no", ""):
            return answer.startswith("y")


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


def _obey_conditions(line: str) -> None:
    first, _, rest = line.partition(" ")
    if first.casefold() == "at" and (not rest or "=" in rest.split()[0]):
        values = _parse(rest, "", None)
        raise Conditions(values) if values or not rest else Order("back")


def _parse(line: str, name: str, proposed: str | None) -> Test:
    """An answer, then any NAME=VALUE pairs."""
    if not line:
        return {name: proposed} if proposed else {}
    if line.casefold() in ("?", "help"):
        tell(HELP)
        return {}
    if spelling := next((each for each in _NO_TEST if f"{line} ".casefold().startswith(f"{each} ")), None):
        line = f"{VALID.name}=0{line[len(spelling) :]}"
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
