"""How often the default checks warn of data that are clean. Target: at most 1 fit in 10.

    python -m benchmarks.false_alarms [--fits 300]

Each table is drawn from the model fitted, and has a serial, a lot and a room temperature that play no part.
"""

import argparse
import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import cab
from cab_shared.errors import CaboumWarning, NoAnswerError

# These say how little the tests tell, which is true of clean data too.
HONEST = {
    "few_tests",
    "few_failures",
    "extrapolation",
    "unbounded_interval",
    "wald_misleads",
    "failed_replicates",
    "no_failure",
}
# A test at 5%, listed but not counted.
APART = {"shapes_differ"}
HEAT = {"column": "temperature", "law": "arrhenius", "reference": 60}


def staircase(size, rng):
    levels, thresholds = [5.0], rng.normal(5.2, 1, size)
    for threshold in thresholds[:-1]:
        levels.append(levels[-1] + (-1 if levels[-1] > threshold else 1))
    return {"model": "one-shot"}, {"level": levels, "response": (levels > thresholds) * 1}


def fixed_levels(size, rng):
    levels = np.resize(np.linspace(3, 7, 5), size)
    return {"model": "one-shot"}, {"level": levels, "response": (levels > rng.normal(5, 1, size)) * 1}


def lives(lives, end):
    return {"time": np.minimum(lives, end), "status": np.where(lives < end, "failed", "right")}


def one_sample(size, rng):
    return {"model": "life"}, lives(1000 * rng.weibull(2, size), 1200)


def inspected(size, rng):
    found = np.minimum(np.floor(1000 * rng.weibull(2, size) / 200) * 200, 1400)
    table = {"time": found, "status": np.where(found < 1400, "interval", "right")}
    return {"model": "life"}, table | {"time_upper": [end + 200 if end < 1400 else None for end in found]}


def accelerated(size, rng):
    heat = np.resize([60.0, 80, 100, 120], size)
    scale = 1000 * np.exp(0.4 / 8.617333262e-5 * (1 / (heat + 273.15) - 1 / 333.15))
    return {"model": "life", "factor": [HEAT]}, lives(scale * rng.weibull(2, size), 1200) | {
        "temperature": heat
    }


def line(size, rng):
    x = np.resize(np.linspace(0, 4, 6), size)
    return {"model": "curve", "formula": "a + b*x"}, {
        "x": x,
        "response": 1 + 2 * x + rng.normal(0, 0.3, size),
    }


def fleet(size, rng):
    """Five systems, watched to the same age."""
    ages = [np.append(np.sort(1000 * rng.random(n) ** (1 / 0.7)), 1000) for n in rng.poisson(size / 5, 5)]
    systems, times = np.repeat(list("ABCDE"), [*map(len, ages)]), np.concatenate(ages)
    return {"model": "growth", "replicates": 200}, {
        "system": systems,
        "time": times,
        "event": (times < 1000) * 1,
    }


SETTINGS = {
    "One-shot, staircase": (staircase, (20, 50)),
    "One-shot, five levels": (fixed_levels, (50, 500)),
    "Weibull, censored": (one_sample, (10, 100, 1000)),
    "Weibull, inspected": (inspected, (100,)),
    "Weibull, four temperatures": (accelerated, (16, 60, 400)),
    "Line with replicates": (line, (12, 60)),
    "Growth, five systems": (fleet, (25, 100)),
}


def alarms(draw, size, seed):
    """The codes of one fit's false alarms; None if there is no estimate."""
    rng = np.random.default_rng([size, seed])
    spec, table = draw(size, rng)
    rows = len(next(iter(table.values())))
    table |= {"lot": rng.choice(list("ABC"), rows), "room": rng.normal(21, 1, rows).round(1)}
    table |= {} if "system" in table else {"serial": [f"SN{row}" for row in range(rows)]}
    try:
        with warnings.catch_warnings(action="ignore", category=CaboumWarning):
            result = cab.fit(cab.Campaign.create({**spec, "intervals": []}, table), seed, engine="inline")
    except NoAnswerError:
        return None
    return {warning["code"] for warning in result.to_dict()["warnings"]} - HONEST


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=300)
    seeds, worst = range(parser.parse_args().fits), 0
    with ProcessPoolExecutor() as pool:
        for name, (draw, sizes) in SETTINGS.items():
            for size in sizes:
                found = [each for each in pool.map(partial(alarms, draw, size), seeds) if each is not None]
                share, codes = (
                    np.mean([bool(each - APART) for each in found]),
                    Counter(c for s in found for c in s),
                )
                print(f"{name}, {size}: {share:.1%} of {len(found)} {dict(codes)}", flush=True)
                worst = max(worst, share)
    sys.exit(int(worst > 0.1))


if __name__ == "__main__":
    main()
