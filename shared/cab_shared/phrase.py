"""How the answer names a quantity."""

from collections.abc import Mapping
from typing import NamedTuple

from cab_shared.results.evaluation import as_text
from cab_shared.results.records import Row, Scalar

_PLURALS = ("hours", "days", "weeks", "months", "years", "cycles", "miles")
Units = Mapping[str, str]  # by column


class Phrase(NamedTuple):
    name: str  # as it opens a sentence
    unit: str = ""
    side: int = 0  # of the bound that keeps a user safe: -1 the lower, 1 the upper, 0 either
    share: bool = False  # a probability, which is told as a percentage
    whole: bool = False  # a count, whose bounds are whole numbers


def percent(share: Scalar) -> str:
    return f"{100 * float(share or 0):.10g}%"


def amount(value: Scalar, unit: str = "") -> str:
    text = f"{value:.10g}" if isinstance(value, float) else str(value)
    return f"{text} {unit.removesuffix('s') if value == 1 and unit in _PLURALS else unit}".rstrip()


def in_brackets(about: Row, units: Units, *others: str) -> str:
    """What an entry is about, beside its `quantity` and the `others`, in brackets; or nothing."""
    named = {
        key.removeprefix("at."): value for key, value in about.items() if key not in ("quantity", *others)
    }
    listed = ", ".join(
        f"{key} {as_text(value)} {units.get(key, '')}".rstrip() for key, value in named.items()
    )
    return f" ({listed})" if listed else ""


def plain_phrase(about: Row, units: Units) -> Phrase:
    """For a quantity that has no name of its own in the field."""
    if "quantity" not in about and "name" in about:
        return Phrase(f"Parameter {about['name']}")
    name = str(about.get("quantity", "quantile")).replace("_", " ").capitalize()
    return Phrase(name + in_brackets(about, units))


def qualified(name: str, where: str) -> str:
    """A name and its conditions, with one pair of brackets and not two in a row."""
    return f"{name[:-1]}; {where[2:]}" if name.endswith(")") and where.startswith(" (") else name + where
