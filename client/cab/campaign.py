"""The campaign as users handle it: made from their files, added to, taken back, saved."""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pyarrow as pa

from cab.locking import sole_writer
from cab.python_messages import raise_warnings, speaks_python
from cab.spec_file import SpecSource, read_spec
from cab_shared import campaign as stored
from cab_shared.campaign import Doubt
from cab_shared.columns import VALID
from cab_shared.durable import PathLike, peek, read_file, write_file
from cab_shared.envelope import ARROW_MAGIC, unpack_unchecked
from cab_shared.errors import InputError

if TYPE_CHECKING:  # Planning from a saved campaign reads no table, and should not pay for the readers.
    from cab.tables import Reading, TableSource


class Campaign(stored.Campaign):
    """A spec and the real tests, in order. Immutable: `record` returns a new campaign."""

    # How the table just given to `create` or `record` was understood.
    reading: "Reading | None" = None

    @cached_property
    def _files(self) -> dict[str, bytes]:
        """By path, the hash of what was last loaded or saved there. Campaigns made by `record` share it."""
        return {}

    @classmethod
    @speaks_python
    def create(cls, spec: SpecSource, data: "TableSource | None" = None) -> Self:
        """From a spec (a dict or a TOML file) and any tests (a file, Arrow table, DataFrame or dict)."""
        from cab import tables

        content, source = read_spec(spec)
        empty = cls(content, source=source)
        tables.check_codes(empty.spec, source)
        if data is None:
            return empty
        reading = tables.read_tests(data, empty.spec)
        doubts = [Doubt(each.code, each.message, 0) for each in reading.doubts]
        campaign = cls(content, reading.table, doubts=doubts, source=source, checked=reading.rows)._reviewed()
        campaign.reading = reading
        raise_warnings(campaign.doubts)
        return campaign

    @speaks_python
    def record(self, data: "TableSource | None" = None, /, **test: object) -> Self:
        """This campaign with one more test, `record(level=4.2, response=1)`, or with a table of tests."""
        from cab import tables

        if (data is None) == (not test):
            raise InputError("record either one test, as NAME=VALUE pairs, or one table of tests")
        reading = None if data is None else tables.read_tests(data, self.spec)
        added = reading.table if reading else tables.read_test(test, self.spec)
        if not added.num_rows:
            raise InputError("the table has headings but no test, so there is nothing to record")
        table, start = tables.append(self.table, added, self.spec), self.table.num_rows
        batches = [*self.batches, (start, table.num_rows)] if added.num_rows > 1 else self.batches
        raised = [*(reading.doubts if reading else ()), *tables.record_doubts(self.table, added, self.spec)]
        doubts = [*self.doubts, *(Doubt(each.code, each.message, start) for each in raised)]
        campaign = type(self)(self.given_spec, table, batches=batches, doubts=doubts)._reviewed()
        campaign.reading, campaign._files = reading, self._files
        raise_warnings([doubt for doubt in campaign.doubts if doubt not in self.doubts])
        return campaign

    @speaks_python
    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write the campaign, atomically and durably, over any Arrow file at `path`.

        A file that another program has changed since this campaign was loaded from it, or saved to it, is
        replaced only with `force`.
        """
        content, place = self.to_bytes(), os.path.realpath(path)
        with sole_writer(path):
            opening = peek(path, len(ARROW_MAGIC))
            if opening not in (b"", ARROW_MAGIC):
                raise InputError(
                    f"{path} exists and is not a campaign, so it is left alone; choose another name"
                )
            watched = opening and place in self._files and not force
            if watched and _hash(read_file(path)) not in (self._files[place], _hash(content)):
                raise InputError(
                    f"{path} was changed by another program since this campaign was loaded or saved, and "
                    "saving over it would lose those changes, so nothing was written. Load it again and "
                    "record your new tests on that, save under another name, or pass force=True"
                )
            write_file(path, content)
            self._files[place] = _hash(content)

    @classmethod
    @speaks_python
    def load(cls, path: PathLike, *, accept_edit: bool = False) -> Self:
        """Read a campaign. One that another program has edited opens only with `accept_edit`."""
        content = read_file(path)
        if accept_edit:
            campaign = cls.from_parts(
                *unpack_unchecked("campaign", content, str(path)), str(path)
            )._reviewed()
        else:
            campaign = cls.from_bytes(content, str(path))
        if campaign.format_version == 1:
            campaign = campaign._reviewed()
        campaign._files[os.path.realpath(path)] = _hash(content)
        return campaign

    def _reviewed(self) -> Self:
        """Draw anew the doubts that depend on the whole table and the spec: on ignored columns, on dates."""
        self._doubts = tuple(doubt for doubt in self._doubts if doubt.first_row is not None)
        if self.ignored_columns:
            from cab.tables.ignored import ignored_column_doubts

            # Each message opens with its column's name.
            named = {doubt.message.partition(" is ignored")[0] for doubt in self._doubts}
            for doubt in ignored_column_doubts(self.table, self.spec):
                if doubt.message.partition(" is ignored")[0] not in named:
                    self._doubts += (Doubt(doubt.code, doubt.message),)
        if self.ignored_columns or self.format_version > 1:
            from cab.tables.returns.doubts import return_doubts

            self._doubts += tuple(Doubt(d.code, d.message) for d in return_doubts(self.table, self.spec))
        return self

    def _repr_html_(self) -> str:
        from cab.render.notebook import campaign_html

        return campaign_html(self)


def _hash(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()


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
    no_tests = np.setdiff1d(np.arange(table.num_rows), campaign.row_numbers - 1)
    if len(no_tests) and no_tests[0] >= start and VALID.name not in came_with_it:
        came_with_it.append(VALID.name)
    batches = [batch for batch in campaign.batches if batch[1] <= start]
    doubts = [doubt for doubt in campaign.doubts if (doubt.first_row or 0) < start]
    kept = kept.drop_columns(came_with_it)
    before = Campaign(campaign.given_spec, kept, batches=batches, doubts=doubts, source=source)
    return before._reviewed(), removed


def with_spec(campaign: Campaign, spec: SpecSource, source: str) -> Campaign:
    """The same tests under another spec, which they must obey."""
    from cab import tables

    empty = Campaign.create(spec)
    if not campaign.table.num_rows:
        return empty
    table = tables.reread(campaign.table, campaign.spec, empty.spec, f"{source} under the new spec")
    change = campaign.table, campaign.spec, empty.spec
    unapplied = [*tables.unapplied_mappings(*change), *tables.spec_change_doubts(*change)]
    batches, doubts = campaign.batches, [*campaign.doubts, *(Doubt(d.code, d.message, 0) for d in unapplied)]
    return Campaign(empty.given_spec, table, batches=batches, doubts=doubts, source=source)._reviewed()


def without_reading_doubts(campaign: Campaign) -> Campaign:
    """The campaign without the reader's doubts, once the user has checked the cells that they name."""
    return Campaign(campaign.given_spec, campaign.table, batches=campaign.batches)._reviewed()
