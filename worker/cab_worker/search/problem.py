"""What a search is asked, and what it answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from cab_shared.errors import InputError
from cab_worker.arrays import Floats
from cab_worker.search.genes import Gene, Space


@dataclass(frozen=True, eq=False)
class Problem:
    """A function to minimize. Every array here holds the genes' own values."""

    # (n, d) -> (n,). A point whose value is NaN or infinite, of either sign, is avoided.
    objective: Callable[[Floats], Floats]
    genes: Sequence[Gene]
    # (n, d) -> (n, d): sorts interchangeable parts, so that two orders of them are one optimum.
    canonical: Callable[[Floats], Floats] | None = None
    # (m, d): guesses, dealt out among the islands.
    starts: Floats | None = None
    # (d,) -> (d,): a local search that knows the problem, used in place of the simplex.
    improve: Callable[[Floats, np.random.Generator], Floats] | None = None
    # What a call of `improve` takes from the budget, in evaluations.
    improve_cost: int = 100

    def __post_init__(self) -> None:
        if not callable(self.objective):
            raise InputError(f"the objective should be a function; got {self.objective!r:.80}")
        genes = self.genes
        if not (isinstance(genes, Sequence) and genes and all(isinstance(gene, Gene) for gene in genes)):
            raise InputError(f"genes should be a list of Real, Integer or Binary; got {genes!r:.80}")
        if self.starts is not None and np.shape(self.starts)[1:] != (len(genes),):
            raise InputError(f"starts should have shape (m, {len(genes)}); got {np.shape(self.starts)}")

    @cached_property
    def space(self) -> Space:
        return Space(self.genes)

    def canonical_values(self, points: Floats) -> Floats:
        """The genes' values at (n, d) points of the cube, with interchangeable parts in order."""
        x = self.space.decode(points)
        return x if self.canonical is None else self.canonical(x)


@dataclass(frozen=True, eq=False)
class Optimum:
    x: Floats
    value: float


@dataclass(frozen=True, eq=False)
class Outcome:
    """The best point found. If no point had a finite value, `value` is infinite and `optima` is empty."""

    x: Floats
    value: float
    optima: list[Optimum]  # distinct, best first
    evaluations: int
    migrations: int  # migrants that an island accepted
    islands: int  # fewer than were asked for only if the budget could not feed them all
    stop: Literal["budget", "agreement"]
