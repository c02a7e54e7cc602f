"""The simpler models that one with subpopulations is compared with, or checked through."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import TypeVar

from cab_shared.spec.life import LifeSpec
from cab_worker.arrays import Floats
from cab_worker.families.life.laws.subpopulations import DeadOnArrival
from cab_worker.families.life.lifetime import Lifetime

Value = TypeVar("Value")


def simpler_specs(spec: LifeSpec) -> Iterator[LifeSpec]:
    """With fewer populations, or with every unit able to fail, down to the plain law."""
    mixtures = [spec.mixture[-count:] for count in range(len(spec.mixture), 1, -1)]
    for mixture, defective in product([*mixtures, ()], dict.fromkeys([spec.defective, False])):
        if (mixture, defective) != (spec.mixture, spec.defective):
            simpler = spec.model_copy(update={"mixture": mixture, "defective": defective})
            given = {
                key: _still_named(spec, simpler, getattr(spec, key) or {})
                for key in ("fixed", "bounds", "prior")
            }
            yield simpler.model_copy(update=given)


def _still_named(spec: LifeSpec, simpler: LifeSpec, values: Mapping[str, Value]) -> dict[str, Value]:
    laws = [*spec.law, *(each.law for each in spec.mechanism if each.law)]
    before, after = ({name for law in laws for name in each.law_parameters(law)} for each in (spec, simpler))
    gone = before - after
    return {key: value for key, value in values.items() if not gone & {key, key.partition(".")[2]}}


def none_dead(lifetime: Lifetime, point: Floats) -> Floats:
    """The same point, for the units that worked on arrival."""
    if isinstance(lifetime.laws[0], DeadOnArrival):
        point = point.copy()
        point[..., lifetime.own(0)[-1]] = 0
    return point
