"""Search quality and own cost on the 24 noiseless BBOB functions, beside other optimizers.

The score is the share of 51 targets, from 1e2 to 1e-8 above the optimum, reached in 10,000 evaluations a
dimension. Own cost is the CPU time spent outside the objective. Run it in an environment that has
`ioh cma pygmo scipy numpy pydantic threadpoolctl`, with `worker` and `shared` on PYTHONPATH:

    python benchmarks/bbob.py caboum scipy pygmo bipop
    python benchmarks/bbob.py caboum no-ga no-de no-cma no-simplex no-migration --instances 3 4
"""

import argparse
import time
import warnings
from contextlib import suppress
from functools import partial
from itertools import count, product

import ioh
import numpy as np

from cab_worker import Real, minimize

TARGETS = np.logspace(2, -8, 51)
FIRST_MULTIMODAL = 15
EDGE = 5.0


class Finished(Exception):  # noqa: N818
    """The budget is spent or the last target reached: nothing more can change the score."""


class Trial:
    """One function, counted and timed."""

    def __init__(self, function, instance, size):
        self.problem = ioh.get_problem(function, instance, size)
        self.size, self.budget = size, 10_000 * size
        self.optimum = self.problem.optimum.y
        self.evaluations, self.seconds, self.error = 0, 0.0, np.inf

    def __call__(self, points):
        if self.evaluations >= self.budget or self.error <= TARGETS[-1]:
            raise Finished
        start = time.process_time()
        values = np.array(self.problem(np.asarray(points).tolist()))
        self.error = min(self.error, values[: self.budget - self.evaluations].min() - self.optimum)
        self.evaluations += len(values)
        self.seconds += time.process_time() - start
        return values


def caboum(trial, seed, **settings):
    minimize(trial, [Real(-EDGE, EDGE)] * trial.size, seed, trial.budget, **settings)


def scipy_de(trial, seed):
    from scipy.optimize import differential_evolution

    rng = np.random.default_rng(seed)
    options = {"tol": 0, "atol": 1e-10, "polish": False, "vectorized": True, "updating": "deferred"}
    while True:
        try:
            differential_evolution(lambda x: trial(x.T), [(-EDGE, EDGE)] * trial.size, rng=rng, **options)
        except RuntimeError as error:  # SciPy may wrap what the objective raises
            raise (error.__cause__ or error) from None


def pygmo_de1220(trial, seed):
    import pygmo

    class Adapter:
        def fitness(self, x):
            return trial(x[None])

        def get_bounds(self):
            return [-EDGE] * trial.size, [EDGE] * trial.size

    for restart in count(1000 * seed):
        population = pygmo.population(Adapter(), size=10 * trial.size, seed=restart)
        pygmo.algorithm(pygmo.de1220(gen=10**6, ftol=1e-10, xtol=1e-12, seed=restart)).evolve(population)


def bipop_cma(trial, seed):
    with warnings.catch_warnings(action="ignore"):
        import cma

    rng = np.random.default_rng(seed)
    options = {"bounds": [-EDGE, EDGE], "seed": seed + 1, "verbose": -9}
    start = partial(rng.uniform, -4, 4, trial.size)
    cma.fmin2(None, start, 2, options, restarts=20, bipop=True, parallel_objective=lambda x: list(trial(x)))


OPTIMIZERS = {
    "caboum": caboum,
    "scipy": scipy_de,
    "pygmo": pygmo_de1220,
    "bipop": bipop_cma,
    **{
        f"no-{part}": partial(caboum, **{part: False}) for part in ("ga", "de", "cma", "simplex", "migration")
    },
}


def measure(optimizer, instances, sizes, seed):
    """The score of each function, and the own cost in microseconds an evaluation."""
    scores = np.zeros(24)
    seconds, evaluations = 0.0, 0
    for number, (function, instance, size) in enumerate(product(range(1, 25), instances, sizes)):
        trial = Trial(function, instance, size)
        start = time.process_time()
        with suppress(Finished):
            optimizer(trial, 1000 * seed + number)
        seconds += time.process_time() - start - trial.seconds
        evaluations += trial.evaluations
        scores[function - 1] += np.mean(trial.error <= TARGETS) / (len(instances) * len(sizes))
    return scores, 1e6 * seconds / evaluations


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("optimizers", nargs="+", choices=OPTIMIZERS)
    parser.add_argument("--instances", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--dimensions", type=int, nargs="+", default=[5, 10])
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print(f"{'':14}{'all':>7}{'multimodal':>12}{'own µs':>8}")
    print(f"{'target':14}{0.85:7.3f}{0.64:12.3f}{5:8.1f}")
    for name in options.optimizers:
        scores, cost = measure(OPTIMIZERS[name], options.instances, options.dimensions, options.seed)
        multimodal = scores[FIRST_MULTIMODAL - 1 :].mean()
        print(f"{name:14}{scores.mean():7.3f}{multimodal:12.3f}{cost:8.1f}", flush=True)


if __name__ == "__main__":
    main()
