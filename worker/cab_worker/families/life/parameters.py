"""A life model's mechanisms and parameters, which depend on its spec and on the table's modes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from cab_shared.columns import Rows
from cab_shared.errors import InputError, suggest
from cab_shared.formula import Indicator, leaves
from cab_shared.spec.life import LAWS as NAMES
from cab_shared.spec.life import LifeSpec
from cab_shared.spec.life_mechanism import MAX_MECHANISMS, parsed
from cab_worker.families.life.acceleration_formula import AccelerationFormula
from cab_worker.families.life.laws.catalogue import LAWS
from cab_worker.families.life.laws.law import MAX_SHAPE, SHAPE, THRESHOLD, Law
from cab_worker.families.life.laws.location_scale import LocationScale
from cab_worker.families.life.laws.subpopulations import DEAD_FRACTION, Mixture, with_subpopulations
from cab_worker.families.life.lifetime import Lifetime, Mechanism
from cab_worker.families.life.stresses import Stresses
from cab_worker.stats.parameters import Parameter, Parameters
from cab_worker.stats.texts import places_among

Value = TypeVar("Value")

# Far from the tested conditions, the life at the reference moves by many powers of ten with a factor.
_LONG_STEP = 50


def modes_of(spec: LifeSpec, rows: Rows) -> tuple[str, ...]:
    """The spec's mechanisms, or else the failure modes that compete: none if there is only one."""
    if spec.mechanism_names:
        return spec.mechanism_names
    modes = spec.modes
    if modes is None:
        named = (places_among(rows["mode"], [None]) < 0) & (rows["count"] > 0)
        modes = tuple(sorted(set(rows["mode"][named][rows["status"][named] != "right"].tolist())))
    if len(modes) > MAX_MECHANISMS:
        raise InputError(
            f"the column 'mode' names {len(modes):,} failure modes, and at most {MAX_MECHANISMS} can be "
            "fitted; group them, or ignore the column with modes = []"
        )
    if len(modes) > 1 and (spec.mixture or spec.dead_on_arrival):
        raise InputError(
            f"`{'mixture' if spec.mixture else 'dead_on_arrival'}` is for a single way to fail, and the "
            f"column 'mode' names {len(modes)}; ignore that column with modes = []"
        )
    return modes if len(modes) > 1 else ()


def laws_of(spec: LifeSpec, law: str, modes: Sequence[str]) -> list[str]:
    """Each mode's law: `law`, unless it has its own."""
    return [spec.mechanism_named(mode).law or law for mode in modes] or [law]


def lifetime_of(spec: LifeSpec, laws: Sequence[str], stresses: Stresses, modes: Sequence[str]) -> Lifetime:
    columns = [each.axis.name for each in stresses.regressors for _ in range(each.width)]
    mechanisms = []
    for law, own in zip(laws, [*map(spec.mechanism_named, modes)] or [spec.mechanism_named()], strict=True):
        rows = tuple(row for row, column in enumerate(columns) if column in (own.factors or ()))
        formula = _formula(own.acceleration, stresses) if own.acceleration else None
        whole = with_subpopulations(LAWS[law], len(spec.mixture), spec.defective, spec.dead_on_arrival)
        mechanisms.append(Mechanism(whole, rows, formula))
    return Lifetime(tuple(mechanisms), len(columns), spec.link == "cox")


def life_parameters(
    spec: LifeSpec, laws: Sequence[str], lifetime: Lifetime, effects: Sequence[str], modes: Sequence[str]
) -> Parameters:
    """`effects` names the rows of the design matrix."""
    declared = []
    prefixes = [f"{mode}." for mode in modes] or [""]
    for prefix, law, mechanism in zip(prefixes, laws, lifetime.mechanisms, strict=True):
        capped = bool(spec.mixture) or (bool(spec.mechanism_names) and len(modes) > 1)
        own = _of_law(spec.law_parameters(law), mechanism.law, capped)
        own += map(Parameter, [*mechanism.coefficients, *(effects[row] for row in mechanism.rows)])
        declared += [replace(each, name=prefix + each.name) for each in own]
    names = [parameter.name for parameter in declared]
    if (repeated := next((name for name in names if names.count(name) > 1), None)) is not None:
        raise InputError(f"two parameters are named '{repeated}'; rename the formula's coefficient")
    fixed = own_values(spec, spec.fixed, names, modes, "fixed")
    bounds = own_values(spec, spec.bounds, names, modes, "bounds")
    for parameter in declared:
        name, lowest = parameter.name, parameter.scale.lowest
        zero_allowed = parameter.scale in (THRESHOLD.scale, DEAD_FRACTION.scale) and fixed.get(name) == 0
        if min(fixed.get(name, np.inf), bounds.get(name, (0, np.inf))[1]) <= lowest and not zero_allowed:
            raise InputError(f"{name} must be above {lowest:g}; correct it under [fixed] or [bounds]")
        most = max(fixed.get(name, 0), bounds.get(name, (0, 0))[1])
        if most > 1 and (parameter.scale.highest == 1 or (spec.defective and name.endswith("fraction"))):
            raise InputError(
                f"{name} is a share, of at most 1: 5% is 0.05; correct it under [fixed] or [bounds]"
            )
    return Parameters(declared, fixed, bounds)


def own_values(
    spec: LifeSpec, values: Mapping[str, Value], names: Sequence[str], modes: Sequence[str], table: str
) -> dict[str, Value]:
    """The values for this model, not for the others listed. A name with no mode or population serves all."""
    others = {name for law in spec.law for name in NAMES[law]}
    owners = [*modes, *spec.mixture]
    absent = tuple(f"{name}." for name in spec.mechanism_names[len(modes) :])
    own: dict[str, Value] = {}
    for key in sorted(values, key=lambda key: key in names):
        matches = [key] if key in names else [name for each in owners if (name := f"{each}.{key}") in names]
        of_another_law = key in others or (len(spec.law) > 1 and key.rpartition(".")[2] in others)
        of_another_mechanism = absent and (key.startswith(absent) or not key.startswith(tuple(modes)))
        if not (matches or of_another_law or of_another_mechanism):
            raise InputError(f"[{table}] {key} is not a parameter of this model; {suggest(key, names)}")
        own |= dict.fromkeys(matches, values[key])
    return own


def _of_law(names: Sequence[str], law: Law, capped: bool) -> list[Parameter]:
    """A law's parameters. Among others, it could close on one failure unless its shape is `capped`."""
    own = [Parameter(name, r.scale, r.lower, r.upper) for name, r in zip(names, law.roles, strict=True)]
    if isinstance(law, LocationScale):
        own[0] = replace(own[0], scale=replace(own[0].scale, max_step=_LONG_STEP))
    simple, count = (law.core.component, law.core.count) if isinstance(law.core, Mixture) else (law.core, 1)
    if capped and not simple.terms and SHAPE in simple.roles:
        j, size = simple.roles.index(SHAPE), len(simple.roles)
        steepest = float(np.exp(simple.like_weibull(np.zeros(1), np.log([MAX_SHAPE]))[j][0]).round(9))
        for k in range(j, count * size, size):
            own[k] = replace(own[k], upper=steepest) if steepest > 1 else replace(own[k], lower=steepest)
    return own


def _formula(text: str, stresses: Stresses) -> AccelerationFormula:
    tree, axes = parsed(text), {axis.name: axis for axis in stresses.axes}
    for leaf in leaves(tree):
        if isinstance(leaf, Indicator) and leaf.category not in (known := axes[leaf.name].categories):
            raise InputError(
                f"acceleration: no test has {leaf.name} = {leaf.category!r}; {suggest(leaf.category, known)}"
            )
    formula = AccelerationFormula(tree, tuple(stresses.regressors))
    if all(leaf in formula.coefficients for leaf in leaves(tree)):
        raise InputError(
            f"acceleration = {text!r:.80} names no condition; use the headings of the table's columns, or "
            "declare each variable as a [[factor]]"
        )
    return formula
