"""The 11-parameter fit against SciPy's differential evolution: `python -m benchmarks.life_bathtub`.

Both maximize the same function, in the same box. SciPy runs twice: with its default tolerance, which is 1% of
the log-likelihood and stops it hundreds short; and until its population agrees to 0.01, or `--patience` times
our own CPU time has passed. `--scaling` compares the fit on a Ray of two cores with two
independent processes; run it in a network namespace (tests/isolation.py), on an idle machine.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.optimize import differential_evolution
from threadpoolctl import threadpool_limits

from benchmarks.life_data import campaign, fitted
from cab_shared.request import Request
from cab_worker.engine import InlineEngine, Watcher
from cab_worker.farm.engines import open_engine
from cab_worker.inference.maximum_likelihood import fit
from cab_worker.model.family import build_model
from cab_worker.run import Run

REPEATS = 5


def evolve(found, allowed, **options):
    region, box, began = found.solver.region(), found.model.parameters.box, time.process_time()

    def deviance(coordinates):
        return -found.likelihood.value(box.clip(region.points(coordinates.reshape(len(coordinates), -1).T)))

    with np.errstate(all="ignore"):
        best = differential_evolution(
            deviance,
            list(zip(region.lower, region.upper, strict=True)),
            vectorized=True,
            updating="deferred",
            callback=lambda intermediate_result: time.process_time() - began > allowed,
            rng=0,
            **options,
        )
    return time.process_time() - began, -best.fun


def compare(rows, patience):
    data = campaign("bathtub", rows)
    began = time.process_time()
    found, _ = fitted(data)
    ours = time.process_time() - began
    print(f"{rows:,} rows: {ours:.2f} s, log-likelihood {found.log_likelihood:.3f}", flush=True)
    for name, options in [("defaults", {}), ("to convergence", {"tol": 0, "atol": 0.01, "polish": False})]:
        theirs, reached = evolve(found, patience * ours, **options)
        print(
            f"  SciPy, {name}: {theirs:.1f} s, {theirs / ours:.1f} times as long (target 10); "
            f"ours is higher by {found.log_likelihood - reached:.3f} (target 0)",
            flush=True,
        )


def wall_time(data, engine):
    """The median of several fits, after one that loads the code and starts Ray."""
    model, times = build_model(data.spec, data.rows), []
    with threadpool_limits(1):
        for _ in range(1 + REPEATS):
            tests, began = model.tests(data.rows), time.perf_counter()
            found = fit(model, tests, Run(Request(job="fit"), data.spec.search, engine))
            times.append(time.perf_counter() - began)
    return np.median(times[1:]), found.log_likelihood


def scaling(rows):
    data = campaign("bathtub", rows)
    with ProcessPoolExecutor(2) as pool:
        (first, inline), (second, _) = pool.map(wall_time, [data] * 2, [InlineEngine()] * 2)
    with open_engine("ray", Watcher()) as engine:
        together, spread = wall_time(data, engine)
    print(
        f"{rows:,} rows: {together:.2f} s on Ray, against {first:.2f} and {second:.2f} s side by side: "
        f"{1 / together / (1 / first + 1 / second):.0%} of two independent processes (target 85%); "
        f"the log-likelihoods differ by {abs(spread - inline):g} (target 0)"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[2000, 100_000])
    parser.add_argument("--patience", type=float, default=20)
    parser.add_argument("--scaling", action="store_true")
    options = parser.parse_args()
    with threadpool_limits(1):
        for rows in options.rows:
            scaling(rows) if options.scaling else compare(rows, options.patience)


if __name__ == "__main__":
    main()
