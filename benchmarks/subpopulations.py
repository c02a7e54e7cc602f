"""A defective Weibull law and a mixture of two, against surpyval and reliability, in CPU time on one core.

    python -m benchmarks.subpopulations PYTHON_WITH_BOTH

Each tool starts from its table in memory, in a warm process, and ends with estimates and standard errors (the
mixture of surpyval has none). Ours is the whole of `cab.fit` with Wald intervals: the plain law ranked
beside it and the checks are included. One formula, written apart, scores every tool's estimate.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import cab
from tests.life.plain_formulas import Life

TARGET = 5
PEERS = """
import json, sys, time, warnings, matplotlib, numpy
matplotlib.use("Agg")
warnings.simplefilter("ignore")
import surpyval
from reliability.Fitters import Fit_Weibull_DS, Fit_Weibull_Mixture

def mixture(share, *own):
    return dict(zip(("weak.share", "weak.eta", "weak.beta", "main.eta", "main.beta"), (share, *own)))

def of_surpyval(kind, time, right):
    if kind == "defective":
        fit = surpyval.Weibull.fit(time, c=right * 1, lfp=True)
        return {"eta": fit.params[0], "beta": fit.params[1], "fraction": fit.lfp_p}
    fit = surpyval.MixtureModel(dist=surpyval.Weibull, m=2)
    fit.fit(time, c=right * 1)
    return mixture(fit.w[0], *fit.params.ravel())

def of_reliability(kind, time, right):
    fitter = Fit_Weibull_DS if kind == "defective" else Fit_Weibull_Mixture
    fit = fitter(time[~right], time[right], show_probability_plot=False, print_results=False)
    if kind == "defective":
        return {"eta": fit.alpha, "beta": fit.beta, "fraction": fit.DS}
    return mixture(fit.proportion_1, fit.alpha_1, fit.beta_1, fit.alpha_2, fit.beta_2)

for line in sys.stdin:
    kind, path = json.loads(line)
    times, right = numpy.load(path)
    found = {}
    for name, fit in (("surpyval", of_surpyval), ("reliability", of_reliability)):
        began = time.process_time()
        found[name] = [fit(kind, times, right > 0), time.process_time() - began]
    print("found", json.dumps(found, default=float), flush=True)
"""
SPECS = {"defective": {"defective": True}, "mixture": {"mixture": ["weak", "main"]}}


def table(kind, number, rows):
    """A fleet of mixed ages, whose weak share and shapes differ from table to table."""
    rng = np.random.default_rng([16, number])
    share, (weak, main) = np.exp(rng.uniform(np.log(0.02), np.log(0.5))), rng.uniform([0.6, 1.5], [3, 5])
    others = np.inf if kind == "defective" else rng.uniform(800, 3000) * rng.weibull(main, rows)
    lives = np.where(rng.random(rows) < share, rng.uniform(100, 600) * rng.weibull(weak, rows), others)
    ages = rng.uniform(100, 3000, rows)
    return {"time": np.minimum(lives, ages), "status": np.where(lives > ages, "right", "failed")}


def ours(kind, data, intervals):
    campaign = cab.Campaign.create({"model": "life", "intervals": intervals, **SPECS[kind]}, data)
    began = time.process_time()
    return [cab.fit(campaign).params, time.process_time() - began]


def compare(kind, data, peers, path):
    """By tool: its log-likelihood and its seconds."""
    np.save(path, [data["time"], data["status"] == "right"])
    print(json.dumps([kind, str(path)]), file=peers.stdin, flush=True)
    found = json.loads(next(line for line in peers.stdout if line.startswith("found")).removeprefix("found"))
    found |= {"caboum": ours(kind, data, ["wald"]), "caboum, default intervals": ours(kind, data, None)}
    mixture = SPECS[kind].get("mixture", ())
    return {
        name: (Life("weibull", values, mixture).log_likelihood(data), seconds)
        for name, (values, seconds) in found.items()
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="a Python that has surpyval and reliability")
    parser.add_argument("--tables", type=int, default=20)
    parser.add_argument("--rows", type=int, default=10_000)
    options, met = parser.parse_args(), True
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen([options.python, "-c", PEERS], **pipes) as peers,
    ):
        for kind in SPECS:
            tables = (table(kind, number, options.rows) for number in [0, *range(options.tables)])
            _, *runs = (
                compare(kind, data, peers, Path(folder) / "table.npy") for data in tables
            )  # one to warm up
            values, seconds = (
                {name: np.array([run[name][j] for run in runs]) for name in runs[0]} for j in (0, 1)
            )
            for name, own in values.items():
                gaps = values["caboum"] - own
                print(
                    f"{kind}, {name}: median {np.median(seconds[name]):.3f} s; our log-likelihood is higher "
                    f"on {(gaps > 1e-3).sum()} tables, and lower on {(gaps < -1e-6).sum()}"
                )
                met &= not (gaps < -1e-6).any()
            ratios = np.minimum(seconds["surpyval"], seconds["reliability"]) / seconds["caboum"]
            print(
                f"{kind}: {np.median(ratios):.1f} times the faster peer (target {TARGET}); least "
                f"{ratios.min():.1f}",
                flush=True,
            )
            met &= np.median(ratios) >= TARGET
    sys.exit(not met)


if __name__ == "__main__":
    main()
