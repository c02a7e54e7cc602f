"""Blocks: titled tables and lines of text, which the terminal, the notebook and the report each lay out."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from cab_shared.digits import exact_or_rounded, rounded
from cab_shared.results.estimate import Entry, Interval
from cab_shared.results.keys import merged
from cab_shared.results.records import Row, Scalar

_DIGITS = 4
_MAX_ROWS = 200


class Role(Enum):
    ANSWER = auto()  # what the spec asked for
    DETAIL = auto()  # the parameters and the checks behind it


@dataclass(frozen=True)
class Block:
    """A title, a table whose first row holds its headings, and lines of text."""

    title: str
    rows: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = ()
    role: Role = Role.DETAIL


def table(title: str, rows: Sequence[Row], role: Role = Role.DETAIL) -> Block:
    """A block with a line for each row, and a column for each key that has a value in any."""
    every = dict.fromkeys(key for row in rows for key in row)
    keys = [key for key in every if any(row.get(key) is not None for row in rows)]
    hidden = len(rows) - _MAX_ROWS
    more = [f"and {hidden:,} more; --json has them all"] if hidden > 0 else []
    return Block(
        title, [keys, *([plain(row.get(key)) for key in keys] for row in rows[:_MAX_ROWS])], more, role
    )


def entry_table(title: str, entries: Sequence[Entry], role: Role = Role.DETAIL) -> Block:
    """A block in which what each entry is about comes before its numbers, and its flags last."""
    about = dict.fromkeys(key for entry in entries for key in entry.about)
    return table(title, [merged(about | entry.about, _figures(entry)) for entry in entries], role)


def _figures(entry: Entry) -> Row:
    se = None if entry.se is None else rounded(entry.se, _DIGITS - 1)
    intervals = {kind: interval_text(entry, kind) for kind in entry.intervals}
    if entry.prediction:
        intervals["prediction"] = str([*entry.prediction])
    if own := entry.nonparametric:
        intervals["nonparametric"] = (
            f"{_uncertain(own.estimate, entry, own.interval)} {_ends_text(entry, own.interval)}"
        )
    # A space tells this heading from that of the parameters' names.
    rest: Row = {**entry.methods, "remaining": entry.remaining, " ": flags(entry)}
    return {"estimate": estimate_text(entry), "se": se, **intervals, **rest}


def in_line(row: Row) -> str:
    """Its values one after the other, each after its name."""
    return ", ".join(f"{key} {plain(value)}" for key, value in row.items() if value is not None)


def flags(entry: Entry) -> str:
    raised = {"fixed": entry.fixed, "on bound": entry.on_bound, "extrapolated": entry.extrapolated}
    return ", ".join(name for name, is_raised in raised.items() if is_raised)


def estimate_text(entry: Entry) -> str:
    if entry.estimate is None:
        return plain(None)
    return _uncertain(entry.estimate, entry, next(filter(None, entry.intervals.values()), ()))


def interval_text(entry: Entry, kind: str) -> str | None:
    return _ends_text(entry, interval) if (interval := entry.intervals.get(kind)) else None


def _ends_text(entry: Entry, interval: Interval) -> str:
    ends = ("unbounded" if end is None else _uncertain(end, entry, interval) for end in interval)
    return f"[{', '.join(ends)}]"


def _uncertain(value: float, entry: Entry, interval: Sequence[float | None]) -> str:
    """An estimate or a bound, to a tenth of its uncertainty: 1000.0034 ± 0.0002 must not print as 1000."""
    if 1 - 1e-9 < value < 1:  # So many nines cannot be counted by eye.
        return f"1 - {1 - value:.1e}"
    neighbours = [other for other in (entry.estimate, *interval) if other is not None]
    nearest = min((abs(value - other) for other in neighbours if other != value), default=0)
    se = entry.se or 0
    uncertainty = se if se and value == entry.estimate else max(se, nearest / 2)
    return rounded(value, _DIGITS, uncertainty / 10) if uncertainty else plain(value)


def plain(value: Scalar) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        # Hundredths, because log-likelihoods and the like are read by their differences.
        return exact_or_rounded(value, _DIGITS, 0.01 if abs(value) < 1e9 else None)
    return str(value)
