"""The 11-parameter fit against SciPy's differential evolution: `python -m benchmarks.life_bathtub`.

Ours is the whole of `cab.fit`, checks included, in CPU time. SciPy is given our likelihood and our box, and
only searches. It runs twice: with its default tolerance, which is 1% of the log-likelihood and stops it
hundreds short; and until its population agrees to 0.01, or `--patience` times our own time has passed.
"""

import argparse
import time

import numpy as np
from scipy.optimize import differential_evolution
from threadpoolctl import threadpool_limits

import cab
from benchmarks.life_data import campaign
from cab_worker.model.family import build_model


def evolve(solver, allowed, **options):
    region, box, began = solver.region(), solver.box, time.process_time()

    def deviance(coordinates):
        return -solver.likelihood.value(box.clip(region.points(coordinates.reshape(len(coordinates), -1).T)))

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
    found = cab.fit(data, engine="inline").to_dict()["estimate"]["log_likelihood"]
    ours, model = time.process_time() - began, build_model(data.spec, data.rows)
    print(f"{rows:,} rows: {ours:.2f} s, log-likelihood {found:.3f}", flush=True)
    for name, options in [("defaults", {}), ("to convergence", {"tol": 0, "atol": 0.01, "polish": False})]:
        theirs, reached = evolve(model.solver(model.tests(data.rows)), patience * ours, **options)
        print(
            f"  SciPy, {name}: {theirs:.1f} s, {theirs / ours:.1f} times as long (target 10); "
            f"ours is higher by {found - reached:.3f} (target 0)",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[2000, 100_000])
    parser.add_argument("--patience", type=float, default=20)
    options = parser.parse_args()
    cab.fit(campaign("bathtub", 1000), engine="inline")  # imports are no part of the cost
    with threadpool_limits(1):
        for rows in options.rows:
            compare(rows, options.patience)


if __name__ == "__main__":
    main()
