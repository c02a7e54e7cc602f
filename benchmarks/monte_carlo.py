"""The speed and memory of `evaluate` against their targets: `python -m benchmarks.monte_carlo PEER_PYTHON`.

PEER_PYTHON has `senpy-sensei` and `numpy<=2.3.5`. Rates on one core are in CPU time, taken in turns. The test
of two cores needs two idle ones.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys

from tests.isolation import isolated

ONE_THREAD = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
PEER = """
import time, warnings
import numpy as np
from senpy.neyer import Neyer
warnings.simplefilter("ignore")
began, campaigns = time.process_time(), np.random.default_rng(0).normal(5, 2, (5, 50))
for thresholds in campaigns:
    test = Neyer(t1_min=5, t1_max=6, t2_guess=3)
    for threshold in thresholds:
        level = test.next_pt()
        test.post_test_outcome(int(level >= threshold), level)
    test.get_estimators()
print((time.process_time() - began) / len(campaigns))
"""
# The rate is that of a whole `cab.evaluate`, after one that loads the code. On Ray it includes Ray's start.
OURS = """
import json, resource, sys, time
import cab

def study(campaigns):
    settings = {"methods": [method], "tests": [50], "campaigns": campaigns, "truth": {"mu": 5, "sigma": 2}}
    prior = {"mu_range": [5, 6], "sigma": 3}
    spec = {"model": "one-shot", "prior": prior, "intervals": intervals, "evaluate": settings}
    return cab.Campaign.create(spec)

_, method, campaigns, engine, *intervals = sys.argv
cab.evaluate(study(100), engine="inline")
done, cpu, wall = int(campaigns), time.process_time(), time.perf_counter()
cab.evaluate(study(done), engine=engine)
cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print(json.dumps({"cpu": cpu / done, "wall": wall / done, "megabytes": megabytes}))
"""


def start(method, campaigns, engine="inline", *intervals):
    command = isolated(sys.executable, "-c", OURS, method, str(campaigns), engine, *intervals)
    return subprocess.Popen(command, stdout=subprocess.PIPE, env=ONE_THREAD)


def figures(process):
    return json.loads(process.communicate()[0])


def one_core(peer):
    rounds = [
        (
            float(subprocess.check_output([peer, "-c", PEER], env=ONE_THREAD)),
            figures(start("neyer", 12_000))["cpu"],
            figures(start("bayes", 2_500))["cpu"],
        )
        for _ in range(3)
    ]
    theirs, neyer, bayes = (statistics.median(column) for column in zip(*rounds, strict=True))
    print(f"Neyer: {1 / neyer:,.0f} campaigns a second; senpy-sensei: {1 / theirs:.1f}")
    print(f"  {theirs / neyer:,.0f} times its rate (target 1,500, aim 3,000)")
    print(f"bayes: {bayes / neyer:.1f} times Neyer's cost (target 10 at most)")


def two_cores(peer):
    apart = sum(1 / figures(each)["wall"] for each in [start("neyer", 250_000) for _ in range(2)])
    together = 1 / figures(start("neyer", 500_000, "ray"))["wall"]
    print(f"Two cores: {together:,.0f} campaigns a second on Ray, {apart:,.0f} in two processes")
    print(f"  {together / apart:.0%} (target 90%)")


def memory(peer):
    small, large = (figures(start("neyer", size, "inline", "wald"))["megabytes"] for size in (10**5, 10**6))
    print(f"Memory: {small:.0f} MB for 100,000 campaigns, {large:.0f} MB for a million (target 500)")


def main():
    parts = {part.__name__: part for part in (one_core, two_cores, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", metavar="PEER_PYTHON")
    parser.add_argument("--only", choices=parts)
    options = parser.parse_args()
    for name in [options.only] if options.only else parts:
        parts[name](options.peer)


if __name__ == "__main__":
    main()
