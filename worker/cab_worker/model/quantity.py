"""Something to report with intervals, and how a warning names it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.numerics.differences import Function
from cab_worker.stats.scales import Scale


@dataclass(frozen=True)
class Quantity:
    """Something to report with intervals."""

    label: Mapping[str, Any]  # the keys that open its entry in the result
    function: Function  # of points, on the working scale
    scale: Scale
    limits: tuple[float, float] = (-np.inf, np.inf)  # that it cannot pass, on the working scale
    # For a probability: a function of (a working value, points) that is 0 where the quantity has that value,
    # rises with the quantity, and is nearly linear in the parameters. The bootstrap studentizes it.
    contrast: Callable[[float, Floats], Floats] | None = None


def within_limits(quantities: Sequence[Quantity], values: Floats) -> Floats:
    """Clip working values (m, q, ...) to what each quantity can be."""
    return np.stack([np.clip(values[:, j], *each.limits) for j, each in enumerate(quantities)], axis=1)


def natural_values(quantities: Sequence[Quantity], values: Floats) -> Floats:
    return np.stack([each.scale.natural(values[:, j]) for j, each in enumerate(quantities)], axis=1)


def names_of(quantities: Sequence[Quantity], chosen: Iterable[object]) -> str:
    """The chosen quantities, as a warning names them."""
    return ", ".join(_describe(quantity) for quantity, taken in zip(quantities, chosen, strict=True) if taken)


def _describe(quantity: Quantity) -> str:
    label = dict(quantity.label)
    if label.keys() == {"name"}:
        return str(label["name"])
    name = label.pop("quantity", "quantile")
    return f"the {name} ({', '.join(f'{key} = {value}' for key, value in label.items())})" if label else name
