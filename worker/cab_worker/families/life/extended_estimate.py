"""Groups with no failure: a category's level, or a mode. The likelihood is monotone in their hazard.

Each is given a parameter of its own, held where that hazard is nil: the extended maximum-likelihood estimate
(Clarkson and Jennrich 1991). A reference level has no parameter, so it takes that of a level with failures.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cab_worker.arrays import Floats, Mask
from cab_worker.families.life.censoring import NONE, failed_in_use
from cab_worker.families.life.laws.law import FAR_LIFE, NO_THRESHOLD, THRESHOLD, Law
from cab_worker.families.life.laws.location_scale import LocationScale
from cab_worker.families.life.lifetime import Lifetime
from cab_worker.families.life.parameters import life_parameters
from cab_worker.model.bounds import Limit
from cab_worker.stats.distributions import SmallestExtreme
from cab_worker.stats.observations import Tests

if TYPE_CHECKING:
    from cab_worker.families.life.analysis import LifeAnalysis


@dataclass(frozen=True)
class _Group:
    mode: int
    parameter: str
    far: float  # the natural value at which it is held
    rows: Mask
    cause: str
    # For a reference level: its factor, and the parameter of the level that stands in as the reference.
    factor: str = ""
    anchor: str = ""


def limit(model: "LifeAnalysis", tests: Tests) -> Limit | None:
    """The limit where groups with no failure have no hazard; None if none does, or one has no bound."""
    failed = failed_in_use(tests)
    if not failed.any() or not (model.modes or any(axis.categories for axis in model.axes)):
        return None
    groups = []
    for mode in range(model.lifetime.modes):
        # A failure of unknown mode may be of this one.
        own = failed & ((tests["mode"] == mode) | (tests["mode"] == NONE))
        groups += _levels(model, tests, mode, own) if own.any() else _whole_mode(model, tests, mode)
    exposed = (tests["count"] > 0) & (tests["time"] > tests["entry"])
    for group in groups:
        sharing = np.sum([other.rows for other in groups if other.mode == group.mode], axis=0)
        if not (group.rows & exposed & (sharing == 1)).any():
            return None
    return _limit(model, groups) if groups else None


def _whole_mode(model: "LifeAnalysis", tests: Tests, mode: int) -> list[_Group]:
    """A failure-free mode as a group, if only its life is unknown: a free shape would set the bound."""
    lifetime, parameters, box = model.lifetime, model.parameters, model.parameters.box
    j, law = lifetime.own(mode)[0], lifetime.laws[mode]
    role = law.roles[0]
    if not isinstance(law, LocationScale) or parameters.free[lifetime.block(mode)][1:].any():
        return []
    if np.isfinite(box.upper[j] if role.age_power > 0 else box.lower[j]):
        return []
    far, every = float(role.scale.natural(np.array(role.age_power * FAR_LIFE))), tests["count"] > 0
    return [_Group(mode, parameters.names[j], far, every, f"no unit has failed by '{model.modes[mode]}'")]


def _levels(model: "LifeAnalysis", tests: Tests, mode: int, failed: Mask) -> list[_Group]:
    prefix, by = (f"{model.modes[mode]}.", f" by '{model.modes[mode]}'") if model.modes else ("", "")
    groups, box, index = [], model.parameters.box, model.parameters.index
    for axis in (axis for axis in model.axes if axis.categories):
        names = [f"{prefix}{axis.name}.b.{category}" for category in axis.categories]
        if set(names).isdisjoint(model.parameters.names):  # it does not act on this mode
            continue
        failures = np.bincount(tests[axis.name][failed].astype(int), minlength=len(names))
        for level in np.flatnonzero(failures == 0).tolist():
            cause = f"no unit with {axis.name} = {axis.categories[level]!r} has failed{by}"
            group = _Group(mode, names[level], -FAR_LIFE, tests[axis.name] == level, cause)
            if level != model.stresses.reference[axis.name]:
                if np.isinf(box.lower[index(names[level])]):
                    groups.append(group)
            elif _reference_may_move(model, mode, [index(name) for name in names if name != names[level]]):
                groups.append(replace(group, factor=axis.name, anchor=names[failures.argmax()]))
    return groups


def _reference_may_move(model: "LifeAnalysis", mode: int, effects: Sequence[int]) -> bool:
    """Whether another reference level gives the same model: the law must keep its form, and its bounds."""
    lifetime, law, box = model.lifetime, model.lifetime.laws[mode], model.parameters.box
    weibull = law.terms or (isinstance(law, LocationScale) and isinstance(law.standard, SmallestExtreme))
    if lifetime.cox and not (weibull and law.proper):
        return False
    moved = _at_reference(law, lifetime.cox, np.zeros(len(law.roles)), np.ones(1)) != 0
    places = [*np.array(lifetime.own(mode))[moved], *effects]
    lower, upper = box.lower[places], box.upper[places]
    return bool(((lower <= NO_THRESHOLD) & ((upper == np.inf) | (upper == NO_THRESHOLD))).all())


def _limit(model: "LifeAnalysis", groups: Sequence[_Group]) -> Limit:
    marked = tuple(dict.fromkeys(group.factor for group in groups if group.factor))
    plain, extended = model.stresses, copy(model)
    padding = ((0, 0), (0, len(marked)))
    profiles = tuple(replace(each, covariates=np.pad(each.covariates, padding)) for each in plain.profiles)
    extended.stresses = replace(plain, profiles=profiles, marked=marked)
    names = extended.stresses.names
    extended.lifetime = model.lifetime.widened(len(marked))

    far = {group.parameter: group.far for group in groups}
    prefixes = [f"{mode}." for mode in model.modes] or [""]
    references = [prefix + name for prefix in prefixes for name in names[len(plain.names) :]]
    zeros = [*(name for name in references if name not in far), *(g.anchor for g in groups if g.anchor)]
    fixed = {**model.spec.fixed, **dict.fromkeys(zeros, 0.0)}
    released, extended.parameters = (
        life_parameters(spec, model.laws, extended.lifetime, names, model.modes)
        for spec in (model.spec.model_copy(update={"fixed": each}) for each in (fixed, fixed | far))
    )
    effects = [[name.startswith(f"{factor}.b.") for name in plain.names] for factor in marked]
    members = np.array(effects, dtype=float).reshape(len(marked), len(plain.names))
    return Limit(
        model,
        extended,
        np.array([released.index(name) for name in far]),
        released.box,
        partial(_source_points, model.lifetime, members),
        ", and ".join(group.cause for group in groups),
    )


def _source_points(lifetime: Lifetime, members: Floats, points: Floats) -> Floats:
    """Map the limit's points to the spec's. `members` (k, c) marks each re-referenced factor's covariates."""
    parts, extended = [], lifetime.widened(len(members))
    for mode, mechanism in enumerate(lifetime.mechanisms):
        cuts = [len(mechanism.law.roles), mechanism.size - len(mechanism.rows), mechanism.size]
        own, coefficients, effects, references = np.split(points[..., extended.block(mode)], cuts, axis=-1)
        moved = _at_reference(mechanism.law, lifetime.cox, own, references.sum(-1, keepdims=True))
        parts += [moved, coefficients, effects - references @ members[:, mechanism.rows]]
    return np.concatenate(parts, axis=-1)


def _at_reference(law: Law, cox: bool, own: Floats, log_factor: Floats) -> Floats:
    """The law's parameters (..., r) that describe, with no factor, a unit of that ln AF (..., 1)."""
    rates = np.array([role.age_power for role in law.roles]) * np.ones_like(own)
    thresholds = np.array([role == THRESHOLD for role in law.roles])
    rates[thresholds & (cox | (own <= NO_THRESHOLD))] = 0
    if cox:
        for life, shape, _ in law.terms or [(0, 1 if len(law.roles) > 1 else None, None)]:
            rates[..., life] /= 1 if shape is None else np.exp(own[..., shape])
    return own - rates * log_factor
