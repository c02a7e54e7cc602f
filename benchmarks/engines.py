"""Time the three engines side by side on searches of growing length: `python -m benchmarks.engines`.

Each figure is the median wall time of a fresh process. The target: `auto` takes at most 1.5 times as long
as the better of `inline` and `ray`. The script fails if it does not, or if the engines disagree.
"""

import argparse
import statistics
import subprocess
import sys
import time

from tests.isolation import isolated

TARGET = 1.5
ENGINES = ("inline", "ray", "auto")
SEARCH = """
import sys
import numpy as np
from cab_worker import Real, minimize

def rastrigin_with_ballast(x):
    for point in x:  # about what a likelihood costs on a few thousand rows
        np.sin(np.linspace(0, point[0], 20_000)).sum()
    return (x**2 - 10 * np.cos(2 * np.pi * x) + 10).sum(axis=1)

engine, budget = sys.argv[1], int(sys.argv[2])
best = minimize(rastrigin_with_ballast, [Real(-4, 6)] * 20, max_evaluations=budget, engine=engine)
print(best.value.hex(), best.evaluations)
"""


def timed(engine, budget):
    began = time.perf_counter()
    answer = subprocess.check_output(isolated(sys.executable, "-c", SEARCH, engine, str(budget)))
    return time.perf_counter() - began, answer


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budgets", type=int, nargs="+", default=[1000, 15_000, 30_000, 60_000, 150_000])
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print("| Evaluations | inline | ray | auto | auto / better |\n|---|---|---|---|---|")
    worst = 0.0
    for budget in options.budgets:
        runs = [[timed(engine, budget) for engine in ENGINES] for _ in range(options.repeats)]
        if len({answer for run in runs for _, answer in run}) > 1:
            sys.exit(f"the engines disagree at {budget} evaluations")
        inline, ray, auto = (statistics.median(s for s, _ in column) for column in zip(*runs, strict=True))
        ratio = auto / min(inline, ray)
        worst = max(worst, ratio)
        print(f"| {budget:,} | {inline:.1f} s | {ray:.1f} s | {auto:.1f} s | {ratio:.2f} |", flush=True)
    if worst > TARGET:
        sys.exit(f"auto took {worst:.2f} times as long as the better engine; the target is {TARGET}")


if __name__ == "__main__":
    main()
