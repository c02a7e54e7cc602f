"""How often each end of the recommended interval holds the truth, and how far from it the bound lies.

    python -m benchmarks.coverage [one-shot] [life] [growth] [--samples N]

Bounds are one-sided at 95%. The samples go through the code that `cab.fit` runs, in batches. Every sample
that has a bound counts, with or without an estimate. None of these settings served to fit a constant.

Targets: the outer one-shot bounds cover 93.5% in every cell, and 94 to 97% on average; each end of the life
and growth bounds covers 93.5 to 96.5%. Exits 1 if one is missed.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pyarrow as pa

from cab_shared.campaign import Campaign
from cab_worker.families.life.replicas import censored
from cab_worker.inference.intervals.interface import IntervalRequest
from cab_worker.inference.maximum_likelihood import fit_batch
from cab_worker.model.family import build_model
from cab_worker.planning.method import build_method
from cab_worker.run import own_run
from cab_worker.stats.observations import joined

MU, SIGMA, SHOTS = 12.0, 0.8, (20, 30, 50)
# The method; then, in sigmas: the error of the median's guess, sigma's guess, and the error on each level.
DESIGNS = {
    "Neyer": ("neyer", -1.2, 0.9, 0),
    "Neyer, sigma guessed a quarter": ("neyer", 2.5, 0.25, 0),
    "Neyer, sigma guessed fourfold": ("neyer", 1.7, 4, 0),
    "Neyer, levels off by σ/4": ("neyer", 0.6, 1.4, 0.25),
    "Neyer, logistic law": ("neyer", -1.3, 1.6, 0),
    "Caboum": ("caboum", 1.4, 0.6, 0),
    "Caboum, levels off by σ/4": ("caboum", -1.8, 1.7, 0.25),
    "`bayes`": ("bayes", 2.2, 0.7, 0),
    "`bayes`, levels off by σ/4": ("bayes", -0.8, 1.5, 0.25),
    "Langlie": ("langlie", 0.9, 1.1, 0),
    "Bruceton, step σ/2": ("bruceton", 0.65, 0.5, 0),
    "Bruceton, step σ": ("bruceton", -1.3, 1, 0),
    "Bruceton, step 2σ": ("bruceton", 0.6, 2, 0),
    "Bruceton, step σ, levels off by σ/4": ("bruceton", 0.9, 1, 0.25),
    "Five fixed levels": ("probit", 0.3, 0.9, 0),
}
# The law and the units; then what ends the test: so many failures, a share expected to fail, or nothing.
LIVES = {
    "Complete, 3": ("weibull", 3, {}),
    "Complete, 10, lognormal": ("lognormal", 10, {}),
    "Complete, 50": ("weibull", 50, {}),
    "Stopped at failure 3 of 25": ("weibull", 25, {"failures": 3}),
    "Stopped at failure 8 of 40, loglogistic": ("loglogistic", 40, {"failures": 8}),
    "Timed, 3 of 12 expected": ("weibull", 12, {"share": 0.25}),
    "Timed, 5 of 100 expected": ("weibull", 100, {"share": 0.05}),
    "Timed, 10 of 25 expected, lognormal": ("lognormal", 25, {"share": 0.4}),
    "Timed, 50 of 150 expected": ("weibull", 150, {"share": 1 / 3}),
    "Random censoring, 6 of 15 expected": ("weibull", 15, {"share": 0.72, "random": True}),
    "Accelerated, complete, 6": ("weibull", 6, {"stresses": True}),
    "Accelerated, complete, 24": ("weibull", 24, {"stresses": True}),
    "Accelerated, timed, 10 of 21 expected": ("weibull", 21, {"stresses": True, "share": 0.007}),
    "Accelerated, timed, 38 of 60 expected, lognormal": ("lognormal", 60, {"stresses": True, "share": 1e-4}),
}
# The failures expected, whether the last one ends the test, and the systems.
PROGRAMMES = {
    **{f"Ends on failure {n}": (n, True, 1) for n in (5, 15, 50)},
    **{f"Timed, {n} expected": (n, False, 1) for n in (5, 8, 15, 50)},
    "Three systems, timed, 12 expected": (12, False, 3),
}


def model_of(spec, table=None):
    campaign = Campaign({"sided": "one", **spec}, table and pa.table(table))
    return build_model(campaign.spec, campaign.rows), campaign.rows


def bounds(model, tests, quantities, hints=()):
    """The working ends (samples, q, 2) of the samples that have them, and which those are."""
    found = IntervalRequest.of(fit_batch(model, tests, hints), quantities, own_run()).intervals("recommended")
    kept = found.offered.all(axis=1)
    return np.where(np.isnan(found.ends), [-np.inf, np.inf], found.ends)[kept], kept


def coverages(ends, truths):
    return 100 * np.stack([ends[..., 0] <= truths, ends[..., 1] >= truths], axis=-1).mean(axis=0)


@np.errstate(all="ignore")
def one_shot(samples, name):
    method, offset, guess, error = DESIGNS[name]
    spec = {"model": "one-shot", "law": "logistic" if "logistic" in name else "normal"}
    prior = {"median": MU + offset * SIGMA, "sigma": guess * SIGMA}
    planned, undeclared = model_of(spec | {"prior": prior, "plan": {"method": method}})[0], model_of(spec)[0]
    method, rng = build_method(method, planned, own_run()), np.random.default_rng([1221, *name.encode()])
    truth, state = np.tile([MU, np.log(SIGMA)], (samples, 1)), method.begin(np.zeros(samples))
    tests, cells = planned.sample(truth, np.empty((samples, 0, 1)), np.empty((samples, 0))), []
    for shot in range(1, SHOTS[-1] + 1):
        levels = method.propose(state, tests).conditions() + error * SIGMA * rng.standard_normal((samples, 1))
        tests = joined(tests, planned.sample(truth, levels[:, None], rng.random((samples, 1))))
        state = method.observe(state, tests)
        if shot in SHOTS:
            quantities = [undeclared.quantile(0.001), undeclared.quantile(0.999)]
            true = np.array([each.function(truth[0]) for each in quantities])
            ends = bounds(undeclared, tests, quantities)[0]
            covered, beyond = coverages(ends, true), (ends[:, 1, 1] - true[1]) / SIGMA
            cells.append((covered[0, 0], covered[1, 1], np.median(beyond), 100 * np.isinf(beyond).mean()))
    return cells


@np.errstate(all="ignore")
def life(samples, name):
    law, units, end = LIVES[name]
    factor = [{"column": "T", "law": "arrhenius", "reference": 50}] * end.get("stresses", 0)
    values = {"eta": 8000, "beta": 1.7} if law == "weibull" else {"mu": 9, "sigma": 0.7}
    model = model_of({"model": "life", "law": law, "factor": factor})[0]
    truth = model.point(values | {"T.Ea": 0.55} if factor else values, "truth")

    def life_at(share):
        return float(np.exp(model.quantile(share).function(truth[None])[0]))

    model = model_of(model.spec.model_dump(exclude_unset=True) | {"predict": [{"time": life_at(0.2)}]})[0]
    rng, conditions = np.random.default_rng([1221, *name.encode()]), np.resize([80.0, 100, 120], (units, 1))
    tests = model.sample(
        np.tile(truth, (samples, 1)), conditions[None, :, : len(factor)], rng.random((samples, units))
    )
    until = life_at(end["share"]) if "share" in end else np.inf
    if "failures" in end:
        until = np.sort(tests["time"])[:, [end["failures"] - 1]]
    until = until * rng.random((samples, units)) ** 0.7 if end.get("random") else until
    quantities = [model.quantile(0.01), model.quantile(0.1), *model.predictions()]
    true = np.array([each.function(truth[None])[0] for each in quantities])
    ends, kept = bounds(model, censored(tests, until), quantities)
    return coverages(ends, true), np.exp(np.median(ends[:, 1, 0]) - true[1]), kept.mean()


@np.errstate(all="ignore")
def growth(samples, name):
    failures, by_failure, systems = PROGRAMMES[name]
    beta, end, each = 0.65, 1000.0, failures // systems
    times = np.linspace(0, end, each + 1 + (not by_failure))[1:]
    table = {
        "system": np.repeat([f"s{k}" for k in range(systems)], len(times)),
        "time": np.tile(times, systems),
        "event": np.tile(np.arange(len(times)) < each, systems).astype(int),
    }
    model, rows = model_of({"model": "growth"}, table)
    truth = np.tile([np.log(beta), np.log(end) - np.log(each) / beta], (samples, 1))
    tests = dict(
        model.replicate(truth[0], model.tests(rows), samples, np.random.default_rng([1221, *name.encode()]))
    )
    # Each sample's unit of time puts its end where the MTBF is asked for.
    stretch = end / tests["time"].max(axis=1)
    tests["time"], truth[:, 1] = tests["time"] * stretch[:, None], truth[:, 1] + np.log(stretch)
    (mtbf,) = model.predictions()
    ends, kept = bounds(model, tests, [mtbf])
    true = mtbf.function(truth)[kept, None]
    return coverages(ends, true), np.exp(np.median(ends[..., 0] - true)), kept.mean()


def print_table(headings, rows):
    print("| " + " | ".join(headings) + " |\n|" + "---|" * len(headings))
    print("\n".join("| " + " | ".join(row) + " |" for row in rows), end="\n\n", flush=True)


def marked(coverage, low, high):
    return f"{coverage:.1f}" if low <= round(coverage, 1) <= high else f"**{coverage:.1f}**"


def report_one_shot(results):
    def cell(no_fire, all_fire, beyond, unbounded):
        width = ", ".join(
            [f"{beyond:.1f}σ"] * bool(unbounded < 50) + [f"{unbounded:.0f}% open"] * bool(unbounded >= 0.5)
        )
        return f"{marked(no_fire, 93.5, 100)} / {marked(all_fire, 93.5, 100)} ({width})"

    rows = [[name, *(cell(*each) for each in cells)] for name, cells in zip(DESIGNS, results, strict=True)]
    print_table(["Levels", *(f"{n} shots" for n in SHOTS)], rows)
    covered = np.array(results)[..., :2]
    print(f"Least {covered.min():.1f}, mean {covered.mean():.1f}.\n")
    return covered.min() >= 93.5 and 94 <= covered.mean() <= 97


def report_ends(names, headings, results):
    rows = [
        [
            name,
            *(" / ".join(marked(end, 93.5, 96.5) for end in ends) for ends in covered),
            f"{ratio:.2f}",
            f"{1 - kept:.1%}",
        ]
        for name, (covered, ratio, kept) in zip(names, results, strict=True)
    ]
    print_table(["Failures", *headings, "No bound"], rows)
    return not any("**" in cell for row in rows for cell in row)


STUDIES = {
    "one-shot": (one_shot, DESIGNS, report_one_shot),
    "life": (
        life,
        LIVES,
        partial(report_ends, LIVES, ["B1", "B10", "Reliability of 80%", "B10's lower bound / truth"]),
    ),
    "growth": (growth, PROGRAMMES, partial(report_ends, PROGRAMMES, ["MTBF", "Lower bound / truth"])),
}


def run_studies(studies, description, samples):
    """Each is a function of one cell, its cells, and what prints them and says if they meet the target."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(studies))
    parser.add_argument("--samples", type=int, default=samples)
    parser.add_argument("--processes", type=int)
    options, met = parser.parse_args(), []
    with ProcessPoolExecutor(options.processes) as pool:
        for study, cells, report in (studies[name] for name in options.names or studies):
            met.append(report(list(pool.map(partial(study, options.samples), cells))))
    sys.exit(not all(met))


if __name__ == "__main__":
    run_studies(STUDIES, __doc__, 4000)
