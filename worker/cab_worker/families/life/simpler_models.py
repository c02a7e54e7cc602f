"""The simpler models that one with subpopulations is ranked beside."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import TypeVar

from cab_shared.spec.life import LifeSpec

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
