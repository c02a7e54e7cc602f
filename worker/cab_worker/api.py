"""The optimizer's public face."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from cab_shared.errors import InputError
from cab_shared.spec.search import SearchSettings
from cab_worker.arrays import Floats
from cab_worker.farm.engines import open_engine
from cab_worker.search import Gene, Outcome, Problem, search

_DEFAULT_BUDGET = 50_000


def minimize(
    objective: Callable[[Floats], Floats],
    genes: Sequence[Gene],
    seed: int = 0,
    max_evaluations: int = _DEFAULT_BUDGET,
    engine: str = "inline",
    **settings: Any,
) -> Outcome:
    """Find the global minimum of `objective`, and its rivals, within the ranges of `genes`.

    `objective` maps an (n, d) array of points to n values; where it is NaN or infinite, the point is
    avoided. `settings` are the keys of a spec's `[search]` table, such as `islands`. The same seed and
    settings give the same outcome on any engine.
    """
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"minimize: seed = {seed!r}: it should be a whole number, 0 or more")
    given = {"max_evaluations": max_evaluations, **settings}
    plain = {key: value.item() if isinstance(value, np.generic) else value for key, value in given.items()}
    parsed = SearchSettings.parse(plain, "minimize")
    problem = Problem(objective, genes)
    with open_engine(engine) as opened:
        return search(problem, parsed, opened, seed, _DEFAULT_BUDGET)
