"""What the recommended bound costs, how steady it is, and how many shots a demonstration takes.

    python -m benchmarks.answers [cost] [seeds] [demonstrate] [--campaigns N]

Targets: a fresh fit of shots or of 100 lives takes at most 1.5 times as long as at d797b2d. Over ten seeds, a
bound's distance from the estimate moves by under 5%. To show 99.9% at a level 6 sigmas above the median, in
60 shots at most, 80% of campaigns pass, in 38 shots on average; with no margin, at most 5.5% do.
Exits 1 if one is missed.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import stats

import cab
from benchmarks.coverage import marked, print_table
from benchmarks.earlier import earlier_release

ROUNDS, MU, SIGMA = 9, 20.0, 1.5
OVEN = {"column": "T", "law": "arrhenius", "reference": 50}
# In sigmas: the error of the median's guess, and sigma's guess.
GUESSES = {"Exact": (0, 1), "Median off by 2σ, σ halved": (2, 0.5), "Median off by σ, σ doubled": (-1, 2)}
# Other demonstrations, none with a margin: the law, the reliability, the confidence, and the most shots.
OTHERS = [
    ("normal", 0.9999, 0.95, 80),
    ("normal", 0.995, 0.9, 25),
    ("normal", 0.7, 0.95, 40),
    ("logistic", 0.99, 0.99, 50),
]


def campaigns():
    rng, ovens = np.random.default_rng(3), np.resize([80.0, 100, 120], 100)
    levels, lives = rng.normal(MU, 1.3 * SIGMA, 30).round(2), 900 * rng.weibull(1.8, 100)
    shots = {"level": levels, "response": (levels > rng.normal(MU, SIGMA, 30)).astype(int)}

    def until(times, end):
        return {"time": np.minimum(times, end), "status": np.where(times < end, "failed", "right")}

    hot = lives * np.exp(0.04 * (100 - ovens))
    return {
        "30 shots": ({"model": "one-shot"}, shots),
        "100 lives, complete": ({"model": "life"}, until(lives, np.inf)),
        "100 lives, censored": ({"model": "life"}, until(lives, 600)),
        "100 lives, accelerated": ({"model": "life", "factor": [OVEN]}, until(hot, 900) | {"T": ovens}),
        "9 lives, accelerated": (
            {"model": "life", "factor": [OVEN]},
            until(hot[:9], np.inf) | {"T": ovens[:9]},
        ),
    }


def cost(options):
    def seconds(path, environment):
        began, command = time.perf_counter(), [sys.executable, "-m", "cab", "submit", "fit", path]
        subprocess.run(
            [*command, "--engine", "inline"],
            env=environment,
            cwd=path.parent,
            capture_output=True,
            check=True,
        )
        return time.perf_counter() - began

    rows = []
    with tempfile.TemporaryDirectory() as folder, earlier_release() as earlier:
        for number, (name, (spec, table)) in enumerate(campaigns().items()):
            path = Path(folder, f"{number}.arrow")
            path.write_bytes(cab.Campaign.create(spec, table).to_bytes(version=1))
            ratios = [seconds(path, os.environ) / seconds(path, earlier) for _ in range(ROUNDS)]
            rows.append([name, f"{statistics.median(ratios):.2f}"])
    print_table(["A fresh fit of", "Time, over d797b2d's"], rows)
    return all(float(ratio) <= 1.5 for name, ratio in rows if not name.startswith("9 lives"))


def seeds(options):
    moves = {}
    for name, (spec, table) in campaigns().items():
        campaign = cab.Campaign.create(spec | {"quantiles": [0.001], "sided": "one"}, table)
        entries = [
            cab.fit(campaign, seed=seed, engine="inline").to_dict()["estimate"]["quantiles"][0]
            for seed in range(10)
        ]
        distances = [each["estimate"] - each["recommended"][0] for each in entries]
        moves[name] = np.ptp(distances) / np.mean(distances)
    print_table(
        ["Over ten seeds", "The bound's move"], [[name, f"{move:.1%}"] for name, move in moves.items()]
    )
    return max(moves.values()) < 0.05


def demonstrated(options, sigmas, guess, law="normal", reliability=0.999, confidence=0.95, most=60):
    spec = {
        "model": "one-shot",
        "law": law,
        "confidence": confidence,
        "intervals": [],
        "requirement": [{"level": MU + sigmas * SIGMA, "at_least": reliability}],
        "prior": {"median": MU + guess[0] * SIGMA, "sigma": guess[1] * SIGMA},
        "plan": {"method": "demonstrate", "max_tests": most},
        "evaluate": {"truth": {"mu": MU, "sigma": SIGMA}, "campaigns": options.campaigns},
    }
    result = cab.evaluate(cab.Campaign.create(spec), seed=1221, engine="inline")
    shown = result.to_dict()["evaluation"][0]["demonstration"]
    return 100 * shown["met"], shown["mean_tests"]


def demonstrate(options):
    rows = []
    for name, guess in GUESSES.items():
        passed, shots = demonstrated(options, 6, guess)
        wrongly = demonstrated(options, stats.norm.ppf(0.999), guess)[0]
        rows.append([name, marked(passed, 80, 100), marked(shots, 0, 38), marked(wrongly, 0, 5.5)])
    print_table(["First guesses", "Pass at 6σ, %", "Mean shots", "Pass with no margin, %"], rows)
    others = []
    for law, reliability, confidence, most in OTHERS:
        sigmas = (stats.norm if law == "normal" else stats.logistic).ppf(reliability)
        wrongly = demonstrated(options, sigmas, GUESSES["Exact"], law, reliability, confidence, most)[0]
        name = f"{reliability:.2%} at {confidence:.0%}, {law}, {most} shots"
        others.append([name, marked(wrongly, 0, 110 * (1 - confidence))])
    print_table(["Demonstration", "Pass with no margin, %"], others)
    return not any("**" in cell for row in rows + others for cell in row)


def main():
    studies = {each.__name__: each for each in (cost, seeds, demonstrate)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(studies))
    parser.add_argument("--campaigns", type=int, default=4000)
    options = parser.parse_args()
    met = [studies[name](options) for name in options.studies or studies]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
