"""A unit's serial that recurs: its rows are then not the independent tests that the model takes them for."""

import numpy as np
from numpy.typing import NDArray

from cab.tables import vocabulary
from cab.tables.headings import declared
from cab.tables.kept import Kept, Stored, crossed, how_many
from cab.tables.sheet import spec_line
from cab.tables.spelling import known_unit, split_unit
from cab_shared.notice import Notice

_FEWEST_PATHS = 3  # So many units, each read so many times, make a pattern.


def serial_doubts(stored: Stored, kept: list[Kept]) -> list[Notice]:
    """At most one: a second column that names the same units would say nothing new."""
    spec = stored.spec
    if declared(spec, "system") or getattr(spec, "random", None):
        return []
    unit = declared(spec, "unit")
    own = [Kept("unit", stored.table["unit"])] if unit and unit.late and stored.reads("unit") else []
    for column in (*own, *kept):
        if not stored.is_dismissed(column) and (rows := _recurring(stored, column, kept)).any():
            return [_notice(stored, column, rows)]
    return []


def names_units(column: Kept) -> bool:
    """By its heading. A part number is a type's, not a unit's."""
    words = set(column.title.split())
    if words & vocabulary.SERIALS or column.title == "s n":
        return not words & vocabulary.NOT_UNITS
    nouns = words - vocabulary.NUMBERINGS
    is_type = "part" in words and bool(words & vocabulary.NUMBERINGS - {"id"})
    return column.title == "id" or (bool(nouns) and nouns <= vocabulary.UNIT_NOUNS and not is_type)


def _recurring(stored: Stored, column: Kept, kept: list[Kept]) -> NDArray[np.bool_]:
    """The rows that are readings of a unit with several; none if the column is no serial."""
    nothing, is_curve = np.zeros(len(stored.table), dtype=bool), not declared(stored.spec, "count")
    by_heading = names_units(column)
    if not (by_heading or (is_curve and _may_name_units(column))):
        return nothing
    texts, places = column.words
    # "unit" may be that of measurement.
    labels = np.array([bool(text) and not (len(text) > 1 and known_unit(text)) for text in texts])
    named = column.codes >= 0 if texts == [""] else labels[places]
    if stored.reads("count"):
        named &= stored.values("count") == 1
    if is_curve:
        return _readings(stored, column.codes, named, by_heading)
    certain = bool(set(column.title.split()) & vocabulary.SERIALS)
    units = column.codes
    if not certain:  # Specimens are often numbered anew in each lot, and at each stress.
        lots = [each.name for each in kept if set(each.title.split()) & vocabulary.LOTS]
        factors = [factor.column for factor in stored.spec.factor if factor.column != "level"]
        units = crossed(units, stored.groups([*lots, *factors]))
    if declared(stored.spec, "status"):
        return _inspections(stored, units, named, certain)
    return _retests(stored, units, named, certain)


def _may_name_units(column: Kept) -> bool:
    """Under an unknown heading: labels or whole numbers, of nothing that the vocabulary knows."""
    texts = column.words[0]
    if not any(texts) or set(column.title.split()) & vocabulary.NOT_UNITS or split_unit(column.heading)[1]:
        return False
    return not known_unit(column.heading) and not any("." in text or "," in text for text in texts)


def _repeats(units: NDArray[np.intp], among: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Those of the rows `among` whose unit has another such row."""
    sizes = np.bincount(units[among] + 1, minlength=units.max() + 2)
    return among & (sizes[units + 1] > 1)


def _readings(
    stored: Stored, units: NDArray[np.intp], named: NDArray[np.bool_], by_heading: bool
) -> NDArray[np.bool_]:
    """A curve's. With one unit alone, the fit is that unit's and claims no more."""
    rows = _repeats(units, named)
    count = how_many(units[named])
    if by_heading or not rows.any():
        return rows & (count > 1)
    # By the values alone: each unit is read once at each of several settings, which the units share.
    variables = [column.name for column in stored.spec.model_columns() if column.required]
    settings = stored.groups([name for name in variables if name != "response"])
    sizes = np.bincount(units[named])
    paths = count >= _FEWEST_PATHS and sizes[sizes > 0].min() >= _FEWEST_PATHS and named.all()
    once_each = how_many(crossed(units, settings)) == len(units) >= 2 * how_many(settings)
    return rows & (paths and once_each)


def _inspections(
    stored: Stored, units: NDArray[np.intp], named: NDArray[np.bool_], certain: bool
) -> NDArray[np.bool_]:
    """Life data's. Rows that take over from one another, each with its entry age, are sound."""
    rows = _repeats(units, named & (stored.values("entry") == 0))
    # A few names over many failures are samples or designs.
    failures = np.bincount(units[rows & (stored.values("status") != "right")] + 1)
    return rows & (certain or (how_many(units[named]) > 1 and failures.max(initial=0) <= _FEWEST_PATHS))


def _retests(
    stored: Stored, units: NDArray[np.intp], named: NDArray[np.bool_], certain: bool
) -> NDArray[np.bool_]:
    """One-shot tests'. A unit responds only once, so a number that responds twice is not a unit's."""
    if stored.reads("count"):  # A row of tallies is stored as two.
        tests = crossed(units, stored.groups(["level"]))
        named = named & ~(_repeats(tests, named) & (stored.values("response") == 0))
    twice = _repeats(units, named & (stored.values("response") == 1)).any()
    return _repeats(units, named) & (certain or (how_many(units[named]) > 1 and not twice))


def _notice(stored: Stored, column: Kept, rows: NDArray[np.bool_]) -> Notice:
    if declared(stored.spec, "status"):
        remedy = 'keep one row a unit, or for a unit that is repaired use model = "growth"'
    elif declared(stored.spec, "count"):
        remedy = "a test may have changed the unit, so keep each unit's first test"
    elif hasattr(stored.spec, "random"):
        mapping = "" if column.name == "unit" else f'give unit = "{column.heading}" under [columns], and '
        remedy = f"{mapping}list under `random` the parameters that differ between units"
    else:
        remedy = "fit each unit alone, or keep one reading a unit"
    return Notice(
        "repeated_readings",
        f"{column.name!r:.80} names the same unit in several rows ({column.row_example(rows)}, from test "
        f"{stored.row_number(rows)}), but the rows are taken as independent, so the intervals are too "
        f"narrow; {remedy}. If these are different units, add to the spec:"
        + spec_line("table", ignore=[column.heading]).rstrip(),
    )
