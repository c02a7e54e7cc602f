"""A Weibull fit with four stresses, against R's survreg and lifelines, in CPU time on one core.

    python -m benchmarks.life_weibull PYTHON_WITH_LIFELINES

Each tool starts from its table in memory, in a warm process. Ours is the whole of `cab.fit` with the default
intervals, checks included. The peers are given the covariates ready made, and end with standard errors.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import cab
from benchmarks.life_data import campaign
from cab_worker.model.family import build_model

SURVREG = """
library(survival)
invisible(survreg(Surv(futime, fustat) ~ age, ovarian))
data <- as.data.frame(matrix(readBin(commandArgs(TRUE)[1], "double", 1e8), ncol = 6, byrow = TRUE))
seconds <- system.time(fit <- survreg(Surv(V1, V2) ~ V3 + V4 + V5 + V6, data))
cat(seconds[[1]] + seconds[[2]], format(fit$loglik[2], digits = 15))
"""
LIFELINES = """
import sys, time, lifelines, numpy, pandas
data = pandas.DataFrame(numpy.fromfile(sys.argv[1]).reshape(-1, 6), columns=list("tdabcv"))
lifelines.WeibullAFTFitter().fit(data[:1000], "t", "d")
began = time.process_time()
fit = lifelines.WeibullAFTFitter().fit(data, "t", "d")
print(time.process_time() - began, fit.log_likelihood_)
"""


def seconds(work):
    times = []
    for _ in range(3):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return np.median(times)


def measure(rows, python, rounds):
    data = campaign("weibull", rows, intervals=None)
    tracemalloc.start()
    ours = cab.fit(data).to_dict()["estimate"]["log_likelihood"]
    print(f"{rows:,} rows: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB beyond the table")
    tracemalloc.stop()
    model = build_model(data.spec, data.rows)
    tests = model.tests(data.rows)
    table = np.column_stack([tests["time"], tests["status"] == 0, *model.stresses.covariates(tests, [rows])])
    with tempfile.TemporaryDirectory() as folder:
        table.tofile(path := Path(folder) / "table")
        peers = [("survreg", ["Rscript", "-e", SURVREG], 20), ("lifelines", [python, "-c", LIFELINES], 35)]
        for name, command, target in peers:
            runs = []
            for _ in range(rounds):  # in turns, since a machine's speed drifts
                output = subprocess.check_output([*command, path], env=os.environ | {"OMP_NUM_THREADS": "1"})
                runs.append([*map(float, output.split()), seconds(lambda: cab.fit(data))])
            theirs, log_likelihood, own = np.median(runs, axis=0)
            print(
                f"  {own:.3f} s; {name}: {theirs:.2f} s, {theirs / own:.1f} times as long (target {target}); "
                f"our log-likelihood is higher by {ours - log_likelihood:.1g}",
                flush=True,
            )
            yield theirs >= target * own


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="a Python that has lifelines")
    parser.add_argument("--rows", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    met = [each for rows in options.rows for each in measure(rows, options.python, options.rounds)]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
