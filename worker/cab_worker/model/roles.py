"""What a family declares so that groups can be compared: which parameters are spread, and which location."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from cab_worker.arrays import Floats, Mask
from cab_worker.model.interface import Model
from cab_worker.model.likelihood import Likelihood
from cab_worker.numerics.differences import Function
from cab_worker.stats.observations import Tests


@dataclass(frozen=True)
class Measure:
    """How a difference between two groups in one parameter is told."""

    words: str
    # Whether the working value is the logarithm of what `words` names, so that a difference is a ratio.
    logarithm: bool
    column: str = ""  # whose unit a shift has
    function: Function | None = None  # of points, in place of the working value, and rising with it


@dataclass(frozen=True, kw_only=True)
class Roles:
    """Every parameter that is not of the `spread` is of the location."""

    spread: Sequence[str] = ()
    # By parameter. Any other is told by its name: as a ratio if it is positive, else as a shift.
    measures: Mapping[str, Measure] = field(default_factory=dict)
    # Which of a group's data sets (m, n) say anything of a spread of their own. None: all do.
    show_spread: Callable[[Tests], Mask] | None = None
    # Whether the likelihood has a finite supremum even where it has no maximum.
    bounded: bool = False
    # False where thresholds or interchangeable parts leave a joint fit too many maxima for Newton's method.
    regular: bool = True
    # The plain likelihood, if the model maximizes another.
    likelihood: Callable[[Tests], Likelihood] | None = None
    # In place of the model's own, where the outcomes may have chosen the conditions.
    replicate: Callable[[Floats, Tests, int, np.random.Generator], Tests] | None = None


def no_roles(model: Model) -> Roles:
    """For a family that declares none: the groups are compared in all their parameters at once."""
    return Roles()
