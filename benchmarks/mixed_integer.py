"""Mixed-integer problems with known optima: how often each optimizer finds them, beside SciPy.

python benchmarks/mixed_integer.py --seeds 10
"""

import argparse
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.optimize import differential_evolution

from cab_worker import Binary, Integer, Real, minimize

BUDGET = 50_000


def gear_train(x):
    """Sandgren's gear ratio. Enumeration gives the optimum at 16, 19, 43 and 49 teeth."""
    return (1 / 6.931 - x[:, 0] * x[:, 1] / (x[:, 2] * x[:, 3])) ** 2


def pressure_vessel(x):
    """Sandgren's vessel, with plates in sixteenths of an inch. A design that breaks a constraint is NaN."""
    shell, head, radius, length = x[:, 0] / 16, x[:, 1] / 16, x[:, 2], x[:, 3]
    cost = (
        0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + shell**2 * (3.1661 * length + 19.84 * radius)
    )
    volume = np.pi * radius**2 * (length + 4 * radius / 3)
    sound = (shell >= 0.0193 * radius) & (head >= 0.00954 * radius) & (volume >= 1_296_000)
    return np.where(sound, cost, np.nan)


def rotated_ellipsoid(x):
    """Five integers and five reals, coupled by a rotation: no gene can be set alone."""
    rotation, _ = np.linalg.qr(np.sin(np.arange(100.0) ** 2).reshape(10, 10))
    return ((x - [3, -7, 0, 12, -2, 0.5, -1.3, 2.2, 4.1, -3.6]) @ rotation) ** 2 @ np.logspace(0, 2, 10)


def rastrigin(x):
    z = (x - [7, -12, 3, 0, -5, 1.1, -2.3, 0.4, 3.3, -0.8]) * np.repeat([0.25, 1], 5)
    return (z**2 + 10 * (1 - np.cos(2 * np.pi * z))).sum(axis=1)


def knapsack():
    """Forty items whose worth follows their weight, solved exactly by dynamic programming."""
    rng = np.random.default_rng(0)
    weights = rng.integers(10, 100, 40)
    worths = weights + rng.integers(0, 30, 40)
    capacity = weights.sum() // 2
    best = np.zeros(capacity + 1)
    for weight, worth in zip(weights, worths, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + worth)
    return lambda x: 5 * np.maximum(x @ weights - capacity, 0) - x @ worths, [Binary()] * 40, -best[-1]


MIXED = [Integer(-20, 20)] * 5 + [Real(-5, 5)] * 5
# The objective, its genes, and the value to reach.
PROBLEMS = {
    "gear train": (gear_train, [Integer(12, 60)] * 4, 2.7009e-12),
    "pressure vessel": (pressure_vessel, [Integer(1, 99)] * 2 + [Real(10, 200)] * 2, 6059.715),
    "rotated ellipsoid": (rotated_ellipsoid, MIXED, 1e-8),
    "rastrigin": (rastrigin, MIXED, 1e-8),
    "knapsack": knapsack(),
}


def caboum(objective, genes, seed, **settings):
    return minimize(objective, genes, seed, BUDGET, **settings).value


def scipy_de(objective, genes, seed):
    """Restarted until the budget is spent."""
    rng = np.random.default_rng(seed)
    seen = []

    def counted(x):
        if len(seen) >= BUDGET:
            raise TimeoutError
        values = np.nan_to_num(objective(x.T), nan=1e30)
        seen.extend(values)
        return values

    bounds = [(gene.lo, gene.hi) for gene in genes]
    whole = [not isinstance(gene, Real) for gene in genes]
    options = {"tol": 1e-10, "polish": False, "vectorized": True, "updating": "deferred"}
    with suppress(TimeoutError):
        while True:
            differential_evolution(counted, bounds, integrality=whole, rng=rng, **options)
    return min(seen[:BUDGET])


OPTIMIZERS = {"caboum": caboum, "no-ga": partial(caboum, ga=False), "scipy": scipy_de}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = parser.parse_args().seeds
    print(f"Seeds out of {seeds} that reach the optimum in {BUDGET:,} evaluations")
    print(f"{'':20}" + "".join(f"{name:>8}" for name in OPTIMIZERS))
    for name, (objective, genes, target) in PROBLEMS.items():
        hits = [sum(run(objective, genes, s) <= target for s in range(seeds)) for run in OPTIMIZERS.values()]
        print(f"{name:20}" + "".join(f"{count:8}" for count in hits), flush=True)


if __name__ == "__main__":
    main()
