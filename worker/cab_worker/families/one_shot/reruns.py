"""Running a one-shot campaign again, on other parts: by its method if that is how its levels came about."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from cab_shared.errors import NoAnswerError
from cab_shared.notice import Notice
from cab_worker.arrays import Floats
from cab_worker.evaluation.campaigns import simulate
from cab_worker.families.one_shot.model import OneShot
from cab_worker.planning.method import Method, build_method, units_done
from cab_worker.run import Run
from cab_worker.stats.observations import Tests, length, take_rows

# Levels get rounded and missed: a campaign follows a method if this share of them lie this near, in sigmas.
_FOLLOWED, _NEAR = 0.8, 0.25


@dataclass(frozen=True)
class SameMethod:
    method: Method
    opening: Floats
    rows: int

    def __call__(self, truths: Floats, seeds: Floats) -> Tests:
        steps = simulate(self.method, self.opening, self.method.model, truths, seeds, self.rows)
        return deque(steps, maxlen=1)[0].tests


@dataclass(frozen=True)
class SameLevels:
    model: OneShot
    levels: Floats  # distinct
    counts: Floats

    @property
    def rows(self) -> int:
        return 2 * len(self.levels)

    def __call__(self, truths: Floats, seeds: Floats) -> Tests:
        """Two rows a level, one an outcome. A row that counts for nothing repeats the other's outcome."""
        chances = np.exp(self.model.link.log_cdf(self.model.z(truths, self.levels)))
        generator = np.random.default_rng(int(seeds[0]))
        responses = generator.binomial(self.counts.astype(int), np.minimum(chances, 1))
        return {
            "level": np.tile(self.levels, (len(truths), 2)),
            "response": np.hstack([responses > 0, responses == self.counts]).astype(float),
            "count": np.hstack([responses, self.counts - responses]),
        }


Rerun = SameMethod | SameLevels


def rerun_of(model: OneShot, tests: Tests, estimate: Floats, run: Run) -> tuple[Rerun, Notice]:
    """Choose how to run a campaign again. For one campaign, with what that way of rerunning it assumes."""
    name, total = model.spec.method(), units_done(tests)
    if not model.spec.prior:
        reason = "The spec has no [prior] from which a method could have planned these levels"
    elif total > Method.memory:
        reason = f"Over {Method.memory:,} tests are too many to plan again"
    else:
        method = build_method(name, model, run)
        try:
            opening = method.opening()
        except NoAnswerError:
            opening = np.empty((0, 1))
        if (followed := _followed(model, method, opening, tests, estimate)) >= _FOLLOWED * total:
            message = (
                f"The calibrated intervals assume that {name} planned the levels, one at a time, from this "
                f"spec ({followed} of the {total} agree), and that the number of tests did not depend on the "
                "outcomes."
            )
            return SameMethod(method, opening, total), Notice("calibrated_by_method", message)
        reason = f"Only {followed} of the {total} levels are those that {name} plans from this spec"
    levels, places = np.unique(tests["level"][0], return_inverse=True)
    message = (
        f"{reason}, so the calibrated intervals take the levels as fixed in advance. If they were chosen "
        "from the outcomes, these intervals may be too narrow: give the `method` and the [prior] that were "
        "used, and the tests in their order."
    )
    counts = np.bincount(places, tests["count"][0]).astype(float)
    return SameLevels(model, levels, counts), Notice("calibrated_at_fixed_levels", message)


def _followed(model: OneShot, method: Method, opening: Floats, tests: Tests, estimate: Floats) -> int:
    """How many of the recorded levels are about what the method proposed."""
    rows = np.repeat(np.arange(length(tests)), tests["count"][0].astype(int))
    tests = {**take_rows(tests, rows), "count": np.ones((1, len(rows)))}
    state, followed = method.begin(np.zeros(1)), 0
    for done, level in enumerate(tests["level"][0]):
        proposal = method.propose(state, take_rows(tests, slice(done)))
        planned = opening[done] if done < len(opening) else proposal.conditions()[0]
        sigma = np.exp(min(proposal.criterion.points[0, 1], estimate[1] + 1))
        followed += int(abs(model.stimulus(planned)[0] - model.stimulus(level)) <= _NEAR * sigma)
        state = method.observe(state, take_rows(tests, slice(done + 1)))
    return followed
