"""One run of a job: its engine, its seeds, and the tally of its searches."""

import time
import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from copy import copy

import numpy as np

from cab_shared.request import Request
from cab_shared.results.document import Search
from cab_shared.spec.search import SearchSettings
from cab_worker.engine import Engine, InlineEngine, Value
from cab_worker.search import Outcome, Problem, search


class Run:
    def __init__(self, request: Request, settings: SearchSettings, engine: Engine) -> None:
        self.engine = engine
        self.insists_on_islands = request.search == "global"
        self._seed = request.seed
        self.settings = settings.model_copy(update={"islands": request.islands or settings.islands})
        self._draws: Counter[str] = Counter()
        self._outcomes: list[Outcome] = []
        self._started = time.perf_counter()

    def seed(self, purpose: str) -> np.random.SeedSequence:
        """A fresh stream. Keyed by purpose, so that asking for one more interval moves no plan."""
        self._draws[purpose] += 1
        key = (zlib.crc32(purpose.encode()), self._draws[purpose])
        return np.random.SeedSequence(self._seed, spawn_key=key)

    def search(self, problem: Problem, budget: int, label: str) -> Outcome:
        """Minimize on the islands, with `budget` evaluations unless the spec says otherwise."""
        return self.record(search(problem, self.settings, self.engine, self.seed(label), budget, label))

    def record(self, outcome: Outcome) -> Outcome:
        """Count a search in the tally."""
        self._outcomes.append(outcome)
        return outcome

    def branches(self, work: Callable[["Run", int], Value], names: Sequence[str]) -> list[Value]:
        """`work(run, place)` for each of `names`, perhaps side by side.

        Each branch draws the seeds that it would have drawn alone, so none depends on the others.
        """
        draws: list[Counter[str]] = [self._draws.copy() for _ in names]

        def grow(engine: Engine, place: int) -> Value:
            branch = copy(self)  # its searches count in our tally
            branch.engine, branch._draws = engine, draws[place]
            return work(branch, place)

        values = self.engine.branches(grow, names)
        for drawn in draws:
            self._draws |= drawn
        return values

    def tally(self) -> Search:
        return Search(
            engine=self.engine.name,
            islands=self.settings.islands,
            nodes=self.engine.nodes,
            evaluations=sum(outcome.evaluations for outcome in self._outcomes),
            migrations=sum(outcome.migrations for outcome in self._outcomes),
            seconds=round(time.perf_counter() - self._started, 3),
        )


def own_run(seed: int = 0, settings: SearchSettings | None = None) -> Run:
    """A run in this process, for work that must not change with the user's seed or settings."""
    return Run(Request(job="plan", seed=seed), settings or SearchSettings(), InlineEngine())
