"""Time the three engines side by side on short and long jobs: `python -m benchmarks.engines`.

Each figure is the median wall time of a fresh process. The target: `auto` takes at most 1.5 times as long
as the better of `inline` and `ray`. The script fails if it does not, or if the engines disagree.
Run it on a quiet machine.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import life_data
from tests.farm.farms import CAB, answer, example
from tests.isolation import isolated

TARGET = 1.5
ENGINES = ("inline", "ray", "auto")
SEARCH = """
import json, sys
import numpy as np
from cab_worker import Real, minimize

def rastrigin_with_ballast(x):
    for point in x:  # about what a likelihood costs on a few thousand rows
        np.sin(np.linspace(0, point[0], 20_000)).sum()
    return (x**2 - 10 * np.cos(2 * np.pi * x) + 10).sum(axis=1)

budget, engine = int(sys.argv[1]), sys.argv[2]
best = minimize(rastrigin_with_ballast, [Real(-4, 6)] * 20, max_evaluations=budget, engine=engine)
print(json.dumps({"value": best.value.hex(), "search": vars(best)}, default=str))
"""


def commands(folder):
    """Each job's name, and its command up to the engine's name."""

    def submitted(job, campaign):
        path = Path(tempfile.mkdtemp(dir=folder), "campaign.arrow")
        path.write_bytes(campaign.to_bytes())
        return (*CAB, "submit", job, path, "--json", "--engine")

    for budget in (1000, 30_000, 100_000):
        yield f"search, {budget:,} evaluations", (sys.executable, "-c", SEARCH, str(budget))
    settings = example("tp64-evaluation").given_spec["evaluate"]
    for campaigns, tests in ((200, 50), (1000, 50), (200, 250)):  # the last is two very long tasks
        study = example("tp64-evaluation", evaluate=settings | {"campaigns": campaigns, "tests": [tests]})
        yield f"evaluation, {campaigns:,} campaigns of {tests}", submitted("evaluate", study)
    for replicates in (250, 2000):
        pumps = example("field-returns", law="bi-weibull", intervals=["bootstrap"], replicates=replicates)
        yield f"bootstrap, {replicates:,} replicates", submitted("fit", pumps)
    for rows in (20_000, 300_000):
        yield f"bathtub fit, {rows:,} rows", submitted("fit", life_data.campaign("bathtub", rows))


def timed(*command):
    began = time.perf_counter()
    output = subprocess.run(isolated(*command), capture_output=True, check=True).stdout
    return time.perf_counter() - began, answer(json.loads(output))


def compare(name, command, repeats):
    runs = [[timed(*command, engine) for engine in ENGINES] for _ in range(repeats)]
    if any(found != runs[0][0][1] for run in runs for _, found in run):
        sys.exit(f"the engines disagree: {name}")
    inline, ray, auto = (statistics.median(s for s, _ in column) for column in zip(*runs, strict=True))
    ratio = auto / min(inline, ray)
    print(f"| {name} | {inline:.1f} s | {ray:.1f} s | {auto:.1f} s | {ratio:.2f} |", flush=True)
    return ratio


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="the jobs whose name begins so")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print(f"| Job | inline | ray | auto | auto / better, at most {TARGET} |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        chosen = (job for job in commands(folder) if job[0].startswith(options.only))
        worst = max(compare(*job, options.repeats) for job in chosen)
    if worst > TARGET:
        sys.exit(f"auto took {worst:.2f} times as long as the better engine; the target is {TARGET}")


if __name__ == "__main__":
    main()
