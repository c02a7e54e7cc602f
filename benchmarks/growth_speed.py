"""Growth fits in CPU time on one core: a bootstrap against surpyval's, and the cost of large tables.

    python -m benchmarks.growth_speed PYTHON_WITH_SURPYVAL

The bootstrap is that of the Cramér-von Mises test: each tool fits the table, then refits every replicate.
Ours is the whole of `cab.fit`, with its other checks: with Wald intervals alone, then with the default ones.
"""

import argparse
import json
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

import cab
from benchmarks.life_weibull import seconds

REPLICATES, TARGET, MOST_MEGABYTES = 1000, 20, 500
SURPYVAL = """
import json, sys, time, warnings
import numpy as np
from surpyval.recurrent import CrowAMSAA, GeneralizedRenewal
warnings.simplefilter("ignore")
table, repair, replicates = json.load(sys.stdin)
data = dict(x=np.array(table["time"]), i=np.array(table["system"]), c=1 - np.array(table["event"]))
kijima = {"kijima1": "i", "kijima2": "ii"}.get(repair)
began = time.process_time()
model = GeneralizedRenewal.fit(**data, kijima=kijima) if kijima else CrowAMSAA.fit(**data)
test = model.cramer_von_mises(n_boot=replicates, random_state=0)
print(time.process_time() - began, test.p_value)
"""


def table(systems, rows, repair):
    """Each system's last row is a suspension. Under imperfect repair, q is 0.5."""
    rng, each = np.random.default_rng(1), rows // systems
    beta, q = (0.7, 1) if repair == "minimal" else (2.0, 0.5)
    runs, age = np.empty((systems, each)), np.zeros(systems)
    for n, hazards in enumerate(rng.exponential(size=(each, systems))):
        runs[:, n] = (age**beta + hazards) ** (1 / beta) - age
        age = q * (age + runs[:, n]) if repair == "kijima2" else age + q * runs[:, n]
    runs[:, -1] *= rng.random(systems)
    return {
        "system": np.repeat(np.arange(systems), each).tolist(),
        "time": (100 * runs.cumsum(axis=1)).ravel().tolist(),
        "event": np.tile(np.arange(each) < each - 1, systems).astype(int).tolist(),
    }


def timed(data, repair):
    campaign = cab.Campaign.create({"model": "growth", "repair": repair}, data)
    began = time.process_time()
    cab.fit(campaign, engine="inline")
    return time.process_time() - began


def bootstrap(python, systems, rows, repair, replicates):
    data = table(systems, rows, repair)
    usual = cab.Campaign.create({"model": "growth", "repair": repair}, data)
    campaign = cab.Campaign(usual.given_spec | {"intervals": ["wald"]}, usual.table)
    p_value = cab.fit(campaign, engine="inline").to_dict()["adequacy"]["goodness_of_fit"]["p_value"]
    ours, by_default = (seconds(partial(cab.fit, each, engine="inline")) for each in (campaign, usual))
    output = subprocess.check_output(
        [python, "-c", SURPYVAL],
        input=json.dumps([data, repair, replicates]),
        text=True,
        env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
    )
    theirs, their_p_value = map(float, output.split())
    theirs *= REPLICATES / replicates
    print(
        f"{repair}, {systems} systems, {rows} rows: {ours:.3f} s against {theirs:.2f} s, {theirs / ours:.0f} "
        f"times faster (target {TARGET}), {theirs / by_default:.0f} with the default intervals; "
        f"p = {p_value:.2f} and {their_p_value:.2f}"
    )


def large(rows, each, repair):
    """In a process of its own, for the peak memory."""
    with threadpool_limits(1):
        timed(table(1, 600, repair), repair)  # imports are no part of the cost
        spent = timed(table(rows // (each or rows), rows, repair), repair)
    return spent, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )


def scaling():
    for repair in ("minimal", "kijima1", "kijima2"):
        for each, shape in ((None, "one system"), (10, "10 rows a system")):
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                small, _ = pool.submit(large, 25_000, each, repair).result()
                spent, peak = pool.submit(large, 100_000, each, repair).result()
            print(
                f"{repair}, {shape}: 100,000 rows in {spent:.2f} s, {spent / small:.1f} times 25,000 "
                f"(linear is 4); peak {peak:.0f} MB (target {MOST_MEGABYTES})"
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="a Python that has surpyval")
    parser.add_argument("--peer-replicates", type=int, default=REPLICATES, help="fewer are scaled up")
    options = parser.parse_args()
    with threadpool_limits(1):
        for case in ((1, 28, "minimal"), (3, 39, "minimal"), (40, 200, "minimal"), (5, 60, "kijima2")):
            bootstrap(options.python, *case, options.peer_replicates)
    scaling()


if __name__ == "__main__":
    main()
