"""Units in headings. Nothing is converted: a unit that disagrees with another is refused.

A campaign remembers the unit of a column in the metadata of its Arrow field.
"""

import unicodedata
from collections.abc import Mapping

import pyarrow as pa

from cab.tables.spelling import age_unit, folded, known_unit, split_unit
from cab_shared.errors import InputError
from cab_shared.spec import Spec

_KEY = b"unit"
_SCALES = {"°C": "C", "°F": "F", "K": "K"}
AGES = ("time", "time_upper", "entry", "cutoff")


def unit_of(heading: str) -> str | None:
    """Also where the heading is only a unit, as "Hours" is."""
    if written := split_unit(heading)[1]:
        symbol = known_unit(written)
        # mV is not MV.
        other_prefix = symbol and len(symbol) > 1 and written[1:] == symbol[1:] and written[0] in "mM"
        return written if other_prefix or not symbol else symbol
    return known_unit(heading) if len(heading) > 3 else None


def column_unit(name: str, heading: str) -> str | None:
    """As `unit_of`, and for an age also where the heading is, say, "Kilocycles"."""
    return unit_of(heading) or (age_unit(heading) if name in AGES else None)


def _standard(unit: str) -> str:
    return age_unit(unit) or unit


def require_agreement(headings: Mapping[str, str], spec: Spec, source: str) -> None:
    """`headings` are the user's, by column name."""
    for factor in spec.factor:
        heading = headings.get(factor.column)
        if heading and getattr(factor, "law", None) == "arrhenius":
            stated, found = getattr(factor, "unit", None), temperature_scale(heading)
            if found and found != (stated or "C") and not (stated and heading == factor.column):
                raise InputError(
                    f"{source}: {heading!r:.80} is in {found}, but the factor '{factor.column}' is in "
                    f"{stated or 'C'}; convert the column, or give the factor's `reference`, `range` and "
                    f'predictions in {found} and add to its [[factor]]:\n    unit = "{found}"'
                )
    ages = {
        _standard(unit): heading
        for name, heading in headings.items()
        if name in AGES and (unit := column_unit(name, heading))
    }
    if len(ages) > 1:
        raise InputError(f"{source}: {' and '.join(map(repr, ages.values()))} differ in unit; convert one")


def temperature_scale(heading: str) -> str | None:
    """Wherever it stands in the heading: "Oven °F (set)"."""
    words = folded(unicodedata.normalize("NFKC", heading.replace("º", " ").replace("ø", " "))).split()
    scales = [_SCALES.get(known_unit(word) or "") for word in words if len(words) > 1 or word != heading]
    scales += [_SCALES.get(known_unit(heading) or "")] if len(heading) > 1 else []
    if len(heading) > 1 and heading[-1] in "FKC" and heading[-2].islower():  # "TempF"
        scales.append(heading[-1])
    return next(filter(None, reversed(scales)), None)


def stored_units(table: pa.Table) -> dict[str, str]:
    fields = [field for field in table.schema if _KEY in (field.metadata or {})] if table.num_rows else []
    return {field.name: field.metadata[_KEY].decode(errors="replace") for field in fields}


def with_units(table: pa.Table, units: Mapping[str, str]) -> pa.Table:
    fields = [
        f.with_metadata({**(f.metadata or {}), _KEY: units[f.name].encode(errors="replace")})
        if f.name in units
        else f
        for f in table.schema
    ]
    return pa.Table.from_arrays(table.columns, schema=pa.schema(fields))


def joint_units(table: pa.Table, added: pa.Table) -> dict[str, str]:
    old, new = stored_units(table), stored_units(added)
    for name in old.keys() & new.keys():
        if _standard(old[name]) != _standard(new[name]):
            raise InputError(
                f"this table has {name} in {new[name]!r:.40}, and the campaign in {old[name]!r:.40}; "
                "convert the column, and correct its heading"
            )
    return old | new
