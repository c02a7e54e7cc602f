"""The campaign as users handle it: made from their files, added to, taken back, saved."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Self

import pyarrow as pa

from cab.locking import sole_writer
from cab.spec_file import SpecSource, read_spec
from cab_shared import campaign as stored
from cab_shared.durable import PathLike, peek, read_file, write_file
from cab_shared.envelope import ARROW_MAGIC
from cab_shared.errors import InputError
from cab_shared.result import Result

if TYPE_CHECKING:  # Planning from a saved campaign reads no table, and should not pay for the readers.
    from cab.tables import Reading, TableSource


class Campaign(stored.Campaign):
    """A spec and the real tests, in order. Immutable: `record` returns a new campaign."""

    # How the table just given to `create` or `record` was understood.
    _reading: "Reading | None" = None

    @classmethod
    def create(cls, spec: SpecSource, data: "TableSource | None" = None) -> Self:
        """From a spec (a dict or a TOML file) and any tests (a file, Arrow table, DataFrame or dict)."""
        from cab import tables

        content, source = read_spec(spec)
        empty = cls(content, source=source)
        tables.check_codes(empty.spec, source)
        if data is None:
            return empty
        reading = tables.read_tests(data, empty.spec)
        campaign = cls(content, reading.table, source=source, checked=reading.rows)
        campaign._reading = reading
        return campaign

    def record(self, data: "TableSource | None" = None, /, **test: object) -> Self:
        """This campaign with one more test, `record(level=4.2, response=1)`, or with a table of tests."""
        from cab import tables

        if (data is None) == (not test):
            raise InputError("record either one test, as NAME=VALUE pairs, or one table of tests")
        reading = None if data is None else tables.read_tests(data, self.spec)
        added = reading.table if reading else tables.read_test(test, self.spec)
        if not added.num_rows:
            raise InputError("the table has headings but no test, so there is nothing to record")
        table = tables.append(self.table, added, self.spec)
        batch = [(self.table.num_rows, table.num_rows)] if added.num_rows > 1 else []
        campaign = type(self)(self.given_spec, table, batches=[*self.batches, *batch])
        campaign._reading = reading
        return campaign

    def save(self, path: PathLike) -> None:
        """Write the campaign, atomically and durably, over any Arrow file at `path`."""
        with sole_writer(path):
            if peek(path, len(ARROW_MAGIC)) not in (b"", ARROW_MAGIC):
                raise InputError(
                    f"{path} exists and is not a campaign, so it is left alone; choose another name"
                )
            write_file(path, self.to_bytes())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        return cls.from_bytes(read_file(path), str(path))

    def _repr_html_(self) -> str:
        from cab.terminal.notebook import campaign_html

        return campaign_html(self)


def _result_html(result: Result) -> str:
    from cab.terminal.notebook import result_html

    return result_html(result)


Result.as_html = _result_html


def last_reading(campaign: stored.Campaign) -> "Reading | None":
    return campaign._reading if isinstance(campaign, Campaign) else None


@contextmanager
def editing(path: PathLike) -> Iterator[tuple[Campaign, Callable[[Campaign], None]]]:
    """The campaign in a file and the means to replace it, with no other writer in between."""
    if peek(path, len(ARROW_MAGIC)) != ARROW_MAGIC:
        Campaign.load(path)  # Says what is wrong, before a lock file is made for a mistyped name.
    with sole_writer(path):
        yield Campaign.load(path), lambda changed: write_file(path, changed.to_bytes())


def without_last_record(campaign: Campaign, source: str) -> tuple[Campaign, pa.Table]:
    """The campaign as it was before its last record, and the rows of that record."""
    table = campaign.table
    if not table.num_rows:
        raise InputError(f"{source} has no test, so there is nothing to undo")
    start = next((start for start, stop in campaign.batches if stop == table.num_rows), table.num_rows - 1)
    kept, removed = table.slice(0, start), table.slice(start)
    required = {column.name for column in campaign.spec.table_columns() if column.required}
    came_with_it = [
        name
        for name in table.column_names
        if name not in required and kept[name].null_count == start and removed[name].null_count < len(removed)
    ]
    batches = [batch for batch in campaign.batches if batch[1] <= start]
    return Campaign(
        campaign.given_spec, kept.drop_columns(came_with_it), batches=batches, source=source
    ), removed


def with_spec(campaign: Campaign, spec: SpecSource, source: str) -> Campaign:
    """The same tests under another spec, which they must obey."""
    from cab import tables

    empty = Campaign.create(spec)
    if not campaign.table.num_rows:
        return empty
    table = tables.reread(campaign.table, campaign.spec, empty.spec, f"{source} under the new spec")
    return Campaign(empty.given_spec, table, batches=campaign.batches, source=source)
