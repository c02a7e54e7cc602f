"""The cheapest development programme that reaches a mission reliability with a stated assurance.

The assurance is the share of simulated programmes after which the true reliability meets the target.
Every candidate meets the same luck, so the search sees a fixed function. Its winner owes something to that
luck, and proves nothing until it has been simulated afresh.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cab_shared.spec.growth_programme import POLICIES, Phase, ProgrammePlan
from cab_worker.arrays import Floats
from cab_worker.families.growth.model import Growth
from cab_worker.families.growth.questions import Mission
from cab_worker.numerics import streams
from cab_worker.run import Run
from cab_worker.search import Integer, Problem

_EVALUATIONS = 4_000
_DOUBT = 2**40  # the address of the parameters' draws in a replication's stream, beyond any engine's
FIGURES = ("assurance", "cost", "reliability", "failures", "test_time", "untested_corrections")


class Candidate(NamedTuple):
    engines: int
    tests_per_engine: int
    policy: str


@dataclass(frozen=True)
class Prospects:
    """What programmes would bring, from where the development stands."""

    model: Growth
    point: Floats
    spread: Floats  # (p, p): a root of the point's covariance; zero for values taken as known
    mission: Mission
    version: float = 1
    test_time: float = 0

    @property
    def plan(self) -> ProgrammePlan:
        return self.model.spec.plan

    def outcomes(self, candidate: Candidate, seeds: Floats) -> Iterator[tuple[int, Floats]]:
        """The FIGURES (m, 6) after each group of engines: those of the programme that ends there."""
        normals = ndtri(streams.uniforms(streams.seeds(seeds, _DOUBT)[:, None], np.arange(len(self.point))))
        points = self.point + normals @ self.spread.T
        bounded = self.model.parameters.box.clip(points) if self.spread.any() else self.point[None]
        simulator = self.model.simulator(bounded)
        engines, each, policy = candidate
        phases = {} if policy == "phases" else {"phase": (Phase.model_validate({policy: 1}),)}
        programme = simulator.programme.model_copy(update={"engines": engines, **phases})
        simulator = replace(simulator, programme=programme, version=self.version, test_time=self.test_time)
        costs = self.plan.costs
        time = np.zeros(len(seeds))
        corrections = np.zeros((len(POLICIES), len(seeds)))
        prices = costs.failure + np.array([getattr(costs, name) for name in POLICIES])
        for tests, shot in enumerate(simulator.shots(engines * each, seeds), 1):
            time, corrections = time + shot.time, corrections + shot.policies
            used, within = divmod(tests, each)
            if not within and (engines - used) % programme.benches == 0:
                reliability = simulator.reliability(self.mission, shot.design, time)
                cost = used * costs.engine + tests * costs.test + time * costs.time + prices @ corrections
                met = reliability >= (self.plan.reliability or 1)
                failures = corrections.sum(axis=0)
                untested = self.version + failures - shot.version
                yield used, np.column_stack([met, cost, reliability, failures, time, untested])


@dataclass(frozen=True, eq=False)
class CandidateTable:
    """The mean FIGURES of candidates on common random numbers, remembered wherever they were computed."""

    prospects: Prospects
    seeds: Floats
    _known: dict[Candidate, Floats] = field(default_factory=dict)

    def figures(self, candidate: Candidate) -> Floats:
        if candidate not in self._known:
            most, benches = self.prospects.plan.engines[1], self.prospects.model.spec.programme.benches
            longest = candidate._replace(engines=most - (most - candidate.engines) % benches)
            for engines, outcomes in self.prospects.outcomes(longest, self.seeds):
                self._known[candidate._replace(engines=engines)] = outcomes.mean(axis=0)
        return self._known[candidate]

    def cheapest(self, assurance: float, run: Run) -> Candidate:
        """The cheapest candidate with that `assurance` on these numbers; failing that, the closest."""
        plan = self.prospects.plan
        ranges = np.array([plan.engines, plan.tests_per_engine, (0, len(plan.policies) - 1)])
        largest = np.array([[*ranges[:2, 1], policy] for policy in range(len(plan.policies))], dtype=float)
        objective = _Objective(self, assurance)
        # A gene needs a range, which the objective closes again.
        genes = [Integer(low, max(high, low + 1)) for low, high in ranges.tolist()]
        outcome = run.search(Problem(objective, genes, starts=largest), _EVALUATIONS, "programme")
        return objective.candidate(outcome.x)


@dataclass(frozen=True)
class _Objective:
    candidates: CandidateTable
    assurance: float

    def candidate(self, genes: Floats) -> Candidate:
        plan = self.candidates.prospects.plan
        highest = [plan.engines[1], plan.tests_per_engine[1], len(plan.policies) - 1]
        engines, tests, policy = np.minimum(genes, highest).astype(int).tolist()
        return Candidate(engines, tests, plan.policies[policy])

    @np.errstate(all="ignore")
    def __call__(self, genes: Floats) -> Floats:
        """Each candidate's loss: -1/cost where the assurance is met, and elsewhere what is missing."""
        figures = np.array([self.candidates.figures(self.candidate(x)) for x in genes])
        assurance, cost, reliability, *_ = figures.T
        # The mean reliability shows the way where the assurance is flat at 0.
        missing = self.assurance - assurance + (1 - reliability) / len(self.candidates.seeds)
        return np.where(assurance >= self.assurance, -1 / cost, missing)
