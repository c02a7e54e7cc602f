"""A Weibull fit with four stresses, against R's survreg and lifelines, in CPU time on one core.

    python -m benchmarks.life_weibull PYTHON_WITH_LIFELINES

Each tool starts from its table in memory, and ends with standard errors.
"""

import argparse
import os
import subprocess
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import cab
from benchmarks.life_data import campaign, fitted

SURVREG = """
library(survival)
data <- as.data.frame(matrix(readBin(commandArgs(TRUE)[1], "double", 1e8), ncol = 6, byrow = TRUE))
seconds <- system.time(fit <- survreg(Surv(V1, V2) ~ V3 + V4 + V5 + V6, data))
cat(seconds[[1]] + seconds[[2]], format(fit$loglik[2], digits = 15))
"""
LIFELINES = """
import sys, time, lifelines, numpy, pandas
data = pandas.DataFrame(numpy.fromfile(sys.argv[1]).reshape(-1, 6), columns=list("tdabcv"))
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


def measure(rows, python):
    data = campaign("weibull", rows)
    tracemalloc.start()
    found, _ = fitted(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    ours, job = seconds(lambda: fitted(data)), seconds(lambda: cab.fit(data, engine="inline"))
    print(
        f"{rows:,} rows: {ours:.3f} s ({job:.3f} s for the whole job), {peak / 1e6:.0f} MB beyond the table"
    )
    tests = found.tests
    table = np.column_stack(
        [tests["time"], tests["status"] == 0, *found.model.stresses.covariates(tests, [rows])]
    )
    with tempfile.TemporaryDirectory() as folder:
        table.tofile(path := Path(folder) / "table")
        peers = [("survreg", ["Rscript", "-e", SURVREG], 10), ("lifelines", [python, "-c", LIFELINES], 20)]
        for name, command, target in peers:
            output = subprocess.check_output([*command, path], env=os.environ | {"OMP_NUM_THREADS": "1"})
            theirs, log_likelihood = map(float, output.split())
            print(
                f"  {name}: {theirs:.2f} s, {theirs / ours:.1f} times as long (target {target}); "
                f"our log-likelihood is higher by {found.log_likelihood - log_likelihood:.1g}"
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="a Python that has lifelines")
    parser.add_argument("--rows", type=int, nargs="+", default=[100_000, 1_000_000])
    options = parser.parse_args()
    with threadpool_limits(1):
        for rows in options.rows:
            measure(rows, options.python)


if __name__ == "__main__":
    main()
