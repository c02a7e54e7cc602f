"""Any part of a result as tables, from its shape alone: a new model's keys print with no change here.

A *record* is a dict. A list of records, or a dict of them, is a table with one row each. A list of two
numbers is an interval, and a key that is `true` is a note on its row.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeGuard

from cab.terminal.digits import exact_or_rounded, rounded

Record = Mapping[str, Any]

_DIGITS = 4
_MAX_ROWS = 200
_MEASURES = ("estimate", "se")
_NAME = ""  # The heading over the keys of a dict of records.


@dataclass(frozen=True)
class Block:
    """A title, a table whose first row holds its headings, and lines of text."""

    title: str
    rows: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = ()


def blocks(title: str, value: Any) -> Iterator[Block]:
    """Nothing for what is null or empty."""
    if records := _as_records(value):
        yield from _tables(title, records)
    elif isinstance(value, Mapping):
        yield from _sections(title, value)
    elif not _is_empty(value):
        yield Block(title, notes=[_plain(value)])


def in_line(record: Record) -> str:
    """Its single values, one after the other."""
    singles = (key for key, item in record.items() if not (_is_empty(item) or _is_nested(item)))
    return ", ".join(f"{key} {cell(record, key)}" for key in singles)


def flags(record: Record) -> str:
    return ", ".join(key.replace("_", " ") for key, item in record.items() if item is True)


def _sections(title: str, record: Record) -> Iterator[Block]:
    """The tables of a record, each under its key but for the parameters; its other values go in lines."""
    groups = {
        key: item for key, item in record.items() if isinstance(item, Mapping) and not _as_records(item)
    }
    notes = [in_line(record), *(f"{key}: {text}" for key, item in groups.items() if (text := in_line(item)))]
    tables = list(_inner_tables(title, record))
    if tables and tables[0].title == f"{title}: parameters":
        first = tables.pop(0)
        yield Block(title, first.rows, [*first.notes, *filter(None, notes)])
    elif any(notes):
        yield Block(title, notes=list(filter(None, notes)))
    yield from tables


def _inner_tables(title: str, record: Record) -> Iterator[Block]:
    for key, item in record.items():
        inner = f"{title}: {key.replace('_', ' ')}"
        if _as_records(item):
            yield from blocks(inner, item)
        elif isinstance(item, Mapping):
            for name, deeper in item.items():
                if _is_nested(deeper):
                    yield from blocks(f"{inner}: {name.replace('_', ' ')}", deeper)


def _is_nested(value: Any) -> bool:
    return isinstance(value, Mapping) or bool(_as_records(value))


def _as_records(value: Any) -> list[Record]:
    if isinstance(value, Mapping) and all(isinstance(item, Mapping) for item in value.values()):
        if len(value) > 1 and not set.intersection(*map(set, value.values())):
            return []  # With no key in common, they are not the rows of one table.
        return [{_NAME: name, **record} for name, record in value.items()]
    if isinstance(value, list | tuple) and all(isinstance(item, Mapping) for item in value):
        return list(value)
    return []


def _tables(title: str, records: Sequence[Record]) -> Iterator[Block]:
    rows = [_flat(record) for record in records]
    keys = list(dict.fromkeys(key for row in rows for key, item in row.items() if not _is_empty(item)))
    nested = [key for key in keys if any(_as_records(row.get(key)) for row in rows)]
    notes = [key for key in keys if all(isinstance(row.get(key, False), bool) for row in rows)]
    columns = [key for key in keys if key not in nested and key not in notes]
    if "estimate" in columns:  # What a row is about, then its numbers.
        columns.sort(key=lambda key: key not in _MEASURES)
        columns.sort(key=lambda key: key in _MEASURES or any(_is_interval(row.get(key)) for row in rows))
        columns.sort(key=lambda key: key.removesuffix("_method") in set(keys) - {key})  # How each was made.
    if columns or notes:
        cells = [
            [
                *(cell(row, key) for key in columns),
                flags({key: row.get(key) for key in notes}),
            ]
            for row in rows[:_MAX_ROWS]
        ]
        hidden = len(rows) - _MAX_ROWS
        more = [f"and {hidden:,} more; --json has them all"] if hidden > 0 else []
        yield Block(title, [[*columns, ""], *cells], more)
    identity = _identity(rows, columns)
    for key in nested:
        inner = [
            {**{_outer(name, record): row.get(name) for name in identity}, **record}
            for row in rows
            for record in _as_records(row.get(key))
        ]
        yield from _tables(f"{title}: {key}", inner)


def _identity(rows: Sequence[Record], columns: Sequence[str]) -> Sequence[str]:
    """The fewest leading columns that tell the rows apart."""
    for count in range(1, len(columns)):
        if len({repr([row.get(key) for key in columns[:count]]) for row in rows}) == len(rows):
            return columns[:count]
    return columns


def _outer(name: str, record: Record) -> str:
    """A heading for the outer record's key that does not hide the inner record's."""
    return f"{name} " if name in record else name


def _flat(record: Record) -> dict[str, Any]:
    """Inner dicts spread into the record; inner tables stay whole."""
    flat = {}
    for key, item in record.items():
        if isinstance(item, Mapping) and not _as_records(item):
            flat.update({f"{key} {inner}": value for inner, value in _flat(item).items()})
        else:
            flat[key] = item
    return flat


def cell(record: Record, key: str) -> str:
    value = record.get(key)
    if key == "se" and isinstance(value, float):
        return rounded(value, _DIGITS - 1)
    if _is_interval(value):
        return (
            f"[{', '.join('unbounded' if end is None else _uncertain(end, record, value) for end in value)}]"
        )
    if key == "estimate" and isinstance(value, float):
        return _uncertain(value, record, next(filter(_is_interval, record.values()), ()))
    return _plain(value)


def _uncertain(value: float, record: Record, interval: Sequence[float | None]) -> str:
    """An estimate or a bound, to a tenth of its uncertainty: 1000.0034 ± 0.0002 must not print as 1000."""
    if 1 - 1e-9 < value < 1:  # So many nines cannot be counted by eye.
        return f"1 - {1 - value:.1e}"
    neighbours = [other for other in (record.get("estimate"), *interval) if isinstance(other, float)]
    nearest = min((abs(value - other) for other in neighbours if other != value), default=0)
    se = record.get("se") or 0
    uncertainty = se if se and value == record.get("estimate") else max(se, nearest / 2)
    return rounded(value, _DIGITS, uncertainty / 10) if uncertainty else _plain(value)


def _plain(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        # Hundredths, because log-likelihoods and the like are read by their differences.
        return exact_or_rounded(value, _DIGITS, 0.01 if abs(value) < 1e9 else None)
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_plain, value))}]"
    return str(value)


def _is_interval(value: Any) -> TypeGuard[Sequence[float | None]]:
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    return is_pair and all(end is None or type(end) in (int, float) for end in value)


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, list | tuple | Mapping) and not value)
