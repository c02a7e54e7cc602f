"""A campaign: a spec, and the real tests in the order that they were made."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cab_shared import envelope
from cab_shared.columns import Rows
from cab_shared.errors import InputError
from cab_shared.rows import Origin, checked_rows, empty_table, valid_places
from cab_shared.spec import Spec, parse_spec

# The rows [start, stop) that were recorded in one go, and so are taken back in one go.
Batch = tuple[int, int]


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
        source: str = "campaign",
        checked: Rows | None = None,
    ) -> None:
        self._spec_json = spec_to_json(spec, source)
        self._spec = parse_spec(self.given_spec, source).with_headings(
            () if table is None else table.column_names
        )
        self._table = empty_table(self._spec) if table is None else table
        self._rows = checked or checked_rows(self._spec, self._table, Origin(source))
        self._batches = tuple(batches)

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
        """A read-only array for each of the model's columns, with defaults filled in and no-tests left out."""
        return self._rows

    @property
    def row_numbers(self) -> NDArray[np.intp]:
        """The number in the table, from 1, of each of `rows`."""
        places = valid_places(self._spec, self._table, Origin("campaign"))
        return (np.arange(self._table.num_rows) if places is None else places) + 1

    @property
    def batches(self) -> tuple[Batch, ...]:
        return self._batches

    def to_bytes(self, compression: str | None = None) -> bytes:
        """The content of the campaign's file."""
        header = {"spec": self.given_spec, "batches": self._batches}
        return envelope.pack("campaign", self._table, header, compression)

    @classmethod
    def from_bytes(cls, content: bytes, source: str = "campaign") -> Self:
        table, header = envelope.unpack("campaign", content, source)
        if not isinstance(header.get("spec"), dict):
            raise envelope.damaged(source, "it holds no spec")
        try:
            batches = [(int(start), int(stop)) for start, stop in header.get("batches", ())]
        except (TypeError, ValueError, OverflowError):
            raise envelope.damaged(source, "its list of records cannot be read") from None
        # Another Arrow tool may have dropped rows.
        batches = [(start, stop) for start, stop in batches if 0 <= start < stop <= table.num_rows]
        return cls(header["spec"], table, batches=batches, source=source)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return f"<Campaign: {self._spec.model}, {self._table.num_rows} rows>"


def spec_to_json(spec: Mapping[str, Any], source: str) -> str:
    """A spec is validated in the form in which it is stored, so that what was accepted can be read back."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return dict(value)
        if hasattr(value, "tolist"):  # NumPy's arrays and scalars.
            return value.tolist()
        raise TypeError(f"{value!r:.80} is not a number, a text, a list or a table")

    try:
        # Encoding refuses the half characters that Python lets a text hold.
        return json.dumps(spec, default=plain, ensure_ascii=False).encode().decode()
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"{source}: {error}; correct the spec") from None
