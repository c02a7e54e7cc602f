"""What a new spec, or further rows, mean for the ages that a campaign has worked out."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cab.tables.cells import distinct_texts
from cab.tables.date_columns import closing_date
from cab.tables.headings import has_intervals, named
from cab.tables.kept import Stored
from cab.tables.returns.ages import dated_unit
from cab.tables.returns.nevada import SHIPMENT
from cab.tables.spelling import age_unit
from cab.tables.units import stored_units
from cab_shared.errors import InputError
from cab_shared.notes import holds
from cab_shared.notice import Notice
from cab_shared.spec import Spec
from cab_shared.spec.table import ENDED, IN_SERVICE

# The keys of [table] that ages depend on, `time_unit` apart.
_AGE_KEYS = ("as_of", "shipped_at", "returns_only", "date_precision", "returns_by", "cumulative")
_LIFE_KEYS = ("in_service", "ended", "shipped", *_AGE_KEYS)
_READ_ANEW = "make a new campaign from your table"


def check_keys(spec: Spec, source: str) -> None:
    closing_date(spec.table, source)
    given = [key for key in _LIFE_KEYS if getattr(spec.table, key) is not None]
    if given and not has_intervals(spec):
        raise InputError(
            f"{source}: table.{given[0]} is for life data; remove it, and give this model's times"
        )


def without_derived(table: pa.Table, old: Spec, new: Spec, source: str) -> pa.Table:
    """A campaign's table, ready to have its ages worked out again under a new spec."""
    dated = _filled(table, IN_SERVICE) & bool(old.table.date_columns)
    if old.table.returns_only and new.table.date_columns and dated.all() and "cutoff" in table.column_names:
        table = table.drop_columns("cutoff")
    before = stored_units(table).get("time") or old.table.time_unit
    after = dated_unit(new) if dated.any() and new.table.date_columns else new.table.time_unit
    if before and after and age_unit(before) != age_unit(after):
        stored = Stored.of(table, old)
        given = [name for name in ("entry", "cutoff") if stored.reads(name)]
        if given or not new.table.date_columns or not _filled(stored.table, IN_SERVICE).all():
            raise InputError(
                f"{source}: the campaign has ages in {before} that do not come from dates, and cannot be put "
                f"in {after}; keep `time_unit`, or {_READ_ANEW}"
            )
    return table


def spec_change_doubts(table: pa.Table, old: Spec, new: Spec) -> Iterator[Notice]:
    tests = Stored.of(table, old).table
    dated = _filled(tests, IN_SERVICE) & bool(new.table.date_columns)
    before, after = (closing_date(spec.table).stop[0] for spec in (old, new))
    changed = [key for key in _AGE_KEYS if getattr(old.table, key) != getattr(new.table, key)]
    changed = [key for key in changed if getattr(new.table, key) and (key != "as_of" or before != after)]
    if after > before and (
        (dated & ~_filled(tests, ENDED)).any() or (new.table.returns_only and dated.any())
    ):
        yield Notice(
            "stale_ages",
            f"The closing date moved from {old.table.as_of} to {new.table.as_of}, and the ages with it: "
            "every unit in service is taken to have lasted until then. If any came back in between, "
            f"{_READ_ANEW}, brought up to date. If none did, `cab accept --doubts` ends this warning.",
        )
    for name in old.table.date_columns:
        wanted = getattr(new.table, name)
        if wanted and wanted not in (name, getattr(old.table, name)) and named(wanted, table.column_names):
            yield Notice(
                "unused_column",
                f"[table] gives {wanted!r:.80} for `{name}`, but the rows already recorded keep their own "
                f"dates. To read them anew, {_READ_ANEW}.",
            )
    if changed and not dated.all():
        yield Notice(
            "stale_ages",
            f"`{changed[0]}` under [table] has changed, but {np.count_nonzero(~dated):,} of the rows have no "
            f"dates and keep the ages that they were given. To have those follow it, {_READ_ANEW}.",
        )


def record_doubts(table: pa.Table, added: pa.Table, spec: Spec) -> Iterator[Notice]:
    """A recorded row is further units, though its user may mean it as news of those already there."""
    name = IN_SERVICE if spec.table.date_columns and IN_SERVICE in added.column_names else SHIPMENT
    if not (has_intervals(spec) and holds(table, name) and holds(added, name)):
        return
    if name == SHIPMENT and "time_upper" not in added.column_names:
        return
    if name == IN_SERVICE and len(added) == 1 and not _filled(added, ENDED).any():
        return
    texts, places = distinct_texts(table[name])
    known = places if len(added) > 1 else places[~_filled(table, ENDED)]
    if shared := sorted(
        {texts[place] for place in np.unique(known)} & set(distinct_texts(added[name])[0]) - {""}
    ):
        yield Notice(
            "counted_twice",
            f"The rows recorded are taken as further units, but the campaign already has units shipped on "
            f"{shared[0]!r:.40}. If they are the same, they now count twice: `cab undo`, and {_READ_ANEW}, "
            "brought up to date.",
        )


def _filled(table: pa.Table, name: str) -> NDArray[np.bool_]:
    if name not in table.column_names:
        return np.zeros(len(table), dtype=bool)
    texts, places = distinct_texts(table[name])
    return np.array([bool(text) for text in texts], dtype=bool)[places]
