"""A campaign: a spec, and the real tests in the order that they were made."""

import datetime
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cab_shared import envelope
from cab_shared.columns import Rows
from cab_shared.errors import InputError
from cab_shared.notes import as_notes, holds
from cab_shared.notice import Notice
from cab_shared.rows import Origin, checked_rows, empty_table, valid_places
from cab_shared.spec import Spec, parse_spec

# The rows [start, stop) that were recorded in one go, and so are taken back in one go.
Batch = tuple[int, int]


@dataclass(frozen=True)
class Doubt(Notice):
    """What the table's reader was unsure of. It is kept with the campaign, and every result repeats it."""

    # Of the rows that it concerns, from 0. None: it concerns the whole table, and is drawn anew with it.
    first_row: int | None = None


class Campaign:
    """Immutable, and valid once built. `source` names it in error messages.

    `checked` is what `checked_rows` gave for this spec and table, where the caller has just run it.
    """

    def __init__(
        self,
        spec: Mapping[str, Any],
        table: pa.Table | None = None,
        *,
        batches: Sequence[Batch] = (),
        doubts: Sequence[Doubt] = (),
        source: str = "campaign",
        checked: Rows | None = None,
    ) -> None:
        self._spec_json = spec_to_json(spec, source)
        self._spec = parse_spec(self.given_spec, source).with_headings(
            () if table is None else table.column_names
        )
        self._table = empty_table(self._spec) if table is None else table
        self._rows = checked or checked_rows(self._spec, self._table, Origin(source))
        self._batches, self._doubts = tuple(batches), tuple(doubts)
        self._format_version = envelope.FORMAT_VERSION

    @property
    def spec(self) -> Spec:
        return self._spec

    @property
    def given_spec(self) -> dict[str, Any]:
        """A copy of the spec as its user wrote it, with no default filled in."""
        return dict(json.loads(self._spec_json))

    @property
    def table(self) -> pa.Table:
        """The tests as stored, with the columns that the model ignores."""
        return self._table

    @property
    def rows(self) -> Rows:
        """A read-only array for each of the model's columns, with its default filled in; no no-test."""
        return self._rows

    @property
    def row_numbers(self) -> NDArray[np.intp]:
        """The number in the table, from 1, of each of `rows`."""
        places = valid_places(self._spec, self._table, Origin("campaign"))
        return (np.arange(self._table.num_rows) if places is None else places) + 1

    @property
    def ignored_columns(self) -> list[str]:
        """The names of the columns that are kept, and that the model does not read."""
        read = {column.name for column in self._spec.table_columns() if holds(self._table, column.name)}
        read.update(self._spec.table.date_columns)
        return [name for name in self._table.column_names if name not in read]

    @property
    def units(self) -> dict[str, str]:
        """The unit of each column that has one: that of its heading, or else the spec's."""
        stated = {field.name: (field.metadata or {}).get(b"unit") for field in self._table.schema}
        headed = {name: unit.decode(errors="replace") for name, unit in stated.items() if unit}
        time_unit = self._spec.table.time_unit
        return self._spec.units | ({"time": time_unit} if time_unit else {}) | headed

    @property
    def batches(self) -> tuple[Batch, ...]:
        return self._batches

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        return self._doubts

    @property
    def format_version(self) -> int:
        """That of the file from which this very campaign was read; else the latest."""
        return self._format_version

    def to_bytes(self, compression: str | None = None, version: int = envelope.FORMAT_VERSION) -> bytes:
        """The content of the campaign's file."""
        header = {"spec": self.given_spec, "batches": self._batches, "doubts": [*map(asdict, self._doubts)]}
        return envelope.pack("campaign", self._table, {"format_version": version, **header}, compression)

    @classmethod
    def from_bytes(cls, content: bytes, source: str = "campaign") -> Self:
        return cls.from_parts(*envelope.unpack("campaign", content, source), source)

    @classmethod
    def from_parts(cls, table: pa.Table, header: Mapping[str, Any], source: str) -> Self:
        """From what a file of any format version holds."""
        if not isinstance(header.get("spec"), dict):
            raise envelope.damaged(source, "it holds no spec")
        try:
            batches = [(int(start), int(stop)) for start, stop in header.get("batches", ())]
            doubts = [_doubt(**each) for each in header.get("doubts", ())]
        except (TypeError, ValueError, OverflowError):
            raise envelope.damaged(source, "its list of records cannot be read") from None
        # Another Arrow tool may have dropped rows.
        batches = [(start, stop) for start, stop in batches if 0 <= start < stop <= table.num_rows]
        if header["format_version"] == 1:
            columns = parse_spec(header["spec"], source).with_headings(table.column_names).table_columns()
            table = as_notes(table, [column.name for column in columns if column.late])
        campaign = cls(header["spec"], table, batches=batches, doubts=doubts, source=source)
        campaign._format_version = header["format_version"]
        return campaign

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return f"<Campaign: {self._spec.model}, {self._table.num_rows} rows>"


def _doubt(code: object, message: object, first_row: Any) -> Doubt:
    return Doubt(str(code), str(message), None if first_row is None else int(first_row))


def spec_to_json(spec: Mapping[str, Any], source: str) -> str:
    """A spec is validated in the form in which it is stored, so that what was accepted can be read back."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return dict(value)
        if isinstance(value, datetime.date):
            return value.isoformat()
        if isinstance(value, np.datetime64):
            return str(value)
        if hasattr(value, "tolist"):  # NumPy's arrays and scalars.
            return value.tolist()
        raise TypeError(f"{value!r:.80} is not a number, a text, a list or a table")

    try:
        # Encoding refuses the half characters that Python lets a text hold.
        return json.dumps(spec, default=plain, ensure_ascii=False).encode().decode()
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"{source}: {error}; correct the spec") from None
