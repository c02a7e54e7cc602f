"""Each inner loop against the bare cost of its `exp`, `log` and `erfc`: `python -m benchmarks.inner_loops`.

The bare cost is that of the calls which the formula needs for each row, on as many numbers, in blocks that
stay in the cache. Times are CPU time, the least of several tries.
"""

import time
from functools import partial

import numpy as np
from scipy.special import erfc
from threadpoolctl import threadpool_limits

from benchmarks.growth_speed import table
from benchmarks.life_data import campaign
from cab_worker.families.one_shot.likelihood import ShotLikelihood
from cab_worker.families.one_shot.shots import Shots
from cab_worker.stats.distributions import Normal
from tests.life.studies import model_of, rex_spec

TARGET = 3
BLOCK = 8192
CAMPAIGNS, SHOTS = 1000, 30
ROWS, POPULATION = 2000, 64


def seconds(work):
    times = []
    for _ in range(15):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def bare(calls, size):
    """`calls` gives, for each function, how many times a row needs it."""
    block = np.random.default_rng(0).uniform(0.01, 2, BLOCK)
    each = {
        call: seconds(lambda call=call: [call(block) for _ in range(20)]) / (20 * BLOCK) for call in calls
    }
    return size * sum(count * each[call] for call, count in calls.items())


def report(name, work, calls, size):
    ours, least = seconds(work), bare(calls, size)
    print(
        f"{name:34} {1e9 * ours / size:6.1f} ns a row against {1e9 * least / size:5.1f}: "
        f"{ours / least:5.1f} (target {TARGET}){'' if ours <= TARGET * least else '  MISSED'}"
    )


def compare(name, likelihood, points, size, calls, calls_with_derivatives=None):
    report(f"{name}, value", partial(likelihood.value, points), calls, size)
    report(
        f"{name}, derivatives", partial(likelihood.derivatives, points), calls_with_derivatives or calls, size
    )


def one_shot():
    """As the Monte Carlo has them: many short campaigns, each at a point of its own."""
    rng = np.random.default_rng(0)
    levels, thresholds = rng.normal(size=(2, CAMPAIGNS, SHOTS))
    shots = Shots(levels, np.sign(levels - thresholds), np.ones_like(levels))
    likelihood, points = ShotLikelihood(shots, Normal(), 1, {}), rng.normal(0, 0.2, (CAMPAIGNS, 2))
    compare(
        "one-shot", likelihood, points, levels.size, {erfc: 1, np.log: 1}, {erfc: 1, np.log: 1, np.exp: 1}
    )


def life(law, terms, thresholds):
    """An `exp` a term; an `expm1` and a `log` a threshold; and a `log` of a failure's summed hazards."""
    model, tests, truth = model_of(rex_spec(law), campaign(law, ROWS).table)
    points = truth + np.random.default_rng(0).normal(0, 0.01, (POPULATION, len(truth)))
    failed = np.mean(tests["status"] == 0) * (terms > 1)
    calls = {np.exp: terms, np.expm1: thresholds, np.log: thresholds + failed}
    compare(f"{law}, 4 stresses", model.likelihood(tests), points, ROWS * POPULATION, calls)


def growth():
    """Under imperfect repair: a `log` and an `exp` at each end of each stretch."""
    model, tests, _ = model_of({"model": "growth", "repair": "kijima1"}, table(20, ROWS, "kijima1"))
    likelihood = model.likelihood(tests)
    points = np.repeat(model.solver(tests).start(), POPULATION, axis=0)
    compare("growth", likelihood, points, ROWS * POPULATION, {np.exp: 2, np.log: 2})


if __name__ == "__main__":
    with threadpool_limits(1), np.errstate(all="ignore"):
        one_shot()
        life("weibull", terms=1, thresholds=0)
        life("bi-weibull", terms=2, thresholds=0)
        life("bathtub", terms=3, thresholds=2)
        growth()
