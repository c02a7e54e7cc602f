"""What an island asks of a method."""

from abc import ABC, abstractmethod

import numpy as np

from cab_worker.search.evaluator import Evaluator, Find

SMALLEST_SPREAD = 1e-13  # in the cube: points this close together differ by rounding


class SearchRun(ABC):
    """One population's life, from its first sample to convergence. It is plain data, so it can travel."""

    best: Find
    finished = False
    independent = True  # it has used no point found by another run
    _stalled = 0  # generations since `best` gained anything worth having

    @abstractmethod
    def step(self, evaluate: Evaluator, rng: np.random.Generator) -> None:
        """Breed and evaluate one generation."""

    @property
    @abstractmethod
    def spread(self) -> float:
        """How far the population reaches around `best`, in the cube."""

    def welcome(self, migrant: Find) -> None:  # noqa: B027
        """Take a migrant into the living population, if this method gains by it."""

    def _note(self, leader: Find, evaluate: Evaluator) -> None:
        gained = self.best.value - leader.value > evaluate.resolution(leader.value)
        self._stalled = 0 if gained else self._stalled + 1
        if leader.value < self.best.value:
            self.best = leader
