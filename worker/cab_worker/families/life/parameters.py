"""The parameters of a life model, which depend on its law, its factors and the table's modes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from cab_shared.columns import Rows
from cab_shared.errors import InputError, suggest
from cab_shared.spec.life import LAWS as NAMES
from cab_shared.spec.life import LifeSpec
from cab_worker.families.life.laws.catalogue import LAWS
from cab_worker.families.life.laws.law import THRESHOLD
from cab_worker.families.life.laws.location_scale import LocationScale
from cab_worker.stats.parameters import Parameter, Parameters

Value = TypeVar("Value")

_MAX_MODES = 20
# Far from the tested conditions, the life at the reference moves by many powers of ten with a factor.
_LONG_STEP = 50


def modes_of(spec: LifeSpec, rows: Rows) -> tuple[str, ...]:
    """The failure modes that compete; none if there is only one."""
    modes = spec.modes
    if modes is None:
        named = (rows["mode"] != None) & (rows["count"] > 0)  # noqa: E711 (element by element)
        modes = tuple(sorted(set(rows["mode"][named][rows["status"][named] != "right"].tolist())))
    if len(modes) > _MAX_MODES:
        raise InputError(
            f"the column 'mode' names {len(modes):,} failure modes, and at most {_MAX_MODES} can be fitted; "
            "group them, or ignore the column with modes = []"
        )
    return modes if len(modes) > 1 else ()


def life_parameters(spec: LifeSpec, law: str, effects: Sequence[str], modes: Sequence[str]) -> Parameters:
    declared = [
        Parameter(name, role.scale, role.lower, role.upper)
        for name, role in zip(NAMES[law], LAWS[law].roles, strict=True)
    ]
    if isinstance(LAWS[law], LocationScale):
        declared[0] = replace(declared[0], scale=replace(declared[0].scale, max_step=_LONG_STEP))
    declared += map(Parameter, effects)
    if modes:
        declared = [replace(each, name=f"{mode}.{each.name}") for mode in modes for each in declared]
    names = [parameter.name for parameter in declared]
    fixed = own_values(spec, spec.fixed, names, "fixed")
    bounds = own_values(spec, spec.bounds, names, "bounds")
    for parameter in declared:
        name, lowest = parameter.name, parameter.scale.lowest
        zero_allowed = parameter.scale == THRESHOLD.scale and fixed.get(name) == 0
        if min(fixed.get(name, np.inf), bounds.get(name, (0, np.inf))[1]) <= lowest and not zero_allowed:
            raise InputError(f"{name} must be above {lowest:g}; correct it under [fixed] or [bounds]")
    return Parameters(declared, fixed, bounds)


def own_values(
    spec: LifeSpec, values: Mapping[str, Value], names: Sequence[str], table: str
) -> dict[str, Value]:
    """The values for this law, not for the others listed. A name with no mode serves every mode."""
    others = {name for law in spec.law for name in NAMES[law]}
    own: dict[str, Value] = {}
    for key in sorted(values, key=lambda key: key in names):
        matches = [key] if key in names else [name for name in names if name.endswith(f".{key}")]
        if not matches and not (key in others or (len(spec.law) > 1 and key.rpartition(".")[2] in others)):
            raise InputError(f"[{table}] {key} is not a parameter of this model; {suggest(key, names)}")
        own |= dict.fromkeys(matches, values[key])
    return own
