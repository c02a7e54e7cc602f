"""The memetic islands, on a sum of parts that each have their own rival minima."""

import numpy as np
import pytest

from cab_shared.spec.search import SearchSettings
from cab_worker.engine import InlineEngine
from cab_worker.search.memetic import Breeder, Elite, evolve
from tests.search.test_search import Recorder

PARTS = 8
WEIGHTS = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19])  # so that no two minima have one value


class Digits(Breeder):
    """Every whole point of [0, 3]^8 is a local minimum, and 0 is the least: one fresh start in 65,536."""

    brood, patience, batch, cost, tolerance, close, handicap = 12, 3, 5, 1, 1e-9, 0, 0

    def spawn(self, count, rng):
        return rng.uniform(0, 4, (count, PARTS))

    def cross(self, mothers, fathers, rng):
        draws = rng.random(mothers.shape)
        return np.select([draws < 0.3, draws < 0.4], [fathers, self.spawn(len(mothers), rng)], mothers)

    def shortlist(self, brood):
        return brood

    def descend(self, points):
        return [Elite(point, float(point @ WEIGHTS), 0, 0) for point in np.floor(points)]


def run(seed=0, budget=4000, engine=None, **settings):
    sequence = np.random.SeedSequence(seed)
    return evolve(Digits(), [], SearchSettings(**settings), engine or InlineEngine(), sequence, budget)


def test_exchanging_parts_finds_what_fresh_starts_miss_and_migrants_speed_it():
    bred, apart = ([run(seed, migration=each) for seed in range(8)] for each in (True, False))
    assert {(each.value, each.stop) for each in bred} == {(0, "agreement")}
    assert sum(each.evaluations for each in bred) < sum(each.evaluations for each in apart)
    plain = run(ga=False)
    assert (plain.value > 0, plain.stop, plain.migrations) == (True, "budget", 0)


def test_an_optimum_that_one_founder_alone_reached_is_not_agreed_on():
    best, other = Digits().descend(np.array([np.zeros(PARTS), np.ones(PARTS)]))
    stops = [
        evolve(Digits(), founders, SearchSettings(), InlineEngine(), np.random.SeedSequence(0), 1).stop
        for founders in ([best, other, other], [best, other, best])
    ]
    assert stops == ["budget", "agreement"]


@pytest.mark.parametrize("islands", [1, 5])
def test_a_search_resumes_from_any_generation(islands):
    recorder = Recorder()
    whole = run(engine=InlineEngine(recorder), islands=islands)
    for _, checkpoint in recorder.steps[::3]:
        resumed = run(engine=InlineEngine(Recorder(checkpoint)), islands=islands)
        assert [each.value for each in resumed.optima] == [each.value for each in whole.optima]
        assert (resumed.evaluations, resumed.migrations) == (whole.evaluations, whole.migrations)


@pytest.mark.parametrize(("copies", "migrations"), [(1, 0), (2, 1)])
def test_the_best_optimum_migrates_only_once_a_second_island_has_reached_it(copies, migrations):
    founders, settings = Digits().descend(np.zeros((copies, PARTS))), SearchSettings(islands=3)
    outcome = evolve(
        Digits(), founders, settings, InlineEngine(), np.random.SeedSequence(0), 3 * Digits.brood
    )
    assert outcome.migrations == migrations
