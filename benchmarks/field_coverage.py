"""How often forecasts hold the count, and recommended bounds the truth, in the analyses of field data.

    python -m benchmarks.field_coverage [forecasts] [laws] [--samples N]

A forecast is a two-sided 90% prediction interval. Each sample's chance to hold the count is exact,
under the truth. Target: 88 to 93%, or at least 88% where under 20 failures are to come. Exits 1 on a miss.
The bounds under each law are one-sided at 95%, and have no target.
"""

from functools import reduce

import numpy as np
from scipy import stats

from benchmarks.coverage import bounds, coverages, marked, model_of, print_table, run_studies
from cab_shared.errors import NoAnswerError
from cab_worker.families.life.censoring import CUTOFF
from cab_worker.families.life.replicas import censored
from cab_worker.inference.intervals.interface import IntervalRequest
from cab_worker.inference.maximum_likelihood import fit
from cab_worker.inference.prediction import prediction_ends
from cab_worker.run import own_run
from tests.life.plain_formulas import Life

SMALL_COUNT = 20
# The law and its truth, the ages of the cohorts, the units of each, and the time ahead.
FLEETS = {
    "One cohort, 5 failures": ("weibull", {"eta": 10, "beta": 2}, [1], 500, 0.5),
    "One cohort, 15 failures, far ahead": ("weibull", {"eta": 16, "beta": 1.5}, [1], 1000, 2),
    "One cohort, 100 failures, falling hazard": ("weibull", {"eta": 130, "beta": 0.8}, [1], 5000, 1),
    "Twelve cohorts, 8 failures": ("weibull", {"eta": 60, "beta": 2.5}, range(1, 13), 120, 3),
    "Twelve cohorts, 45 failures, lognormal": ("lognormal", {"mu": 4.5, "sigma": 1.1}, range(1, 13), 300, 6),
    "Four cohorts, half failed": ("weibull", {"eta": 2.8, "beta": 3}, range(1, 5), 40, 1),
    "Twelve cohorts, defective": ("weibull", {"eta": 4, "beta": 1.6, "fraction": 0.04}, range(1, 13), 250, 6),
}
WEIBULL = {"eta": 1, "beta": 1.8}
TWO = {"weak.eta": 0.1, "weak.beta": 1.5, "main.eta": 1, "main.beta": 4, "weak.share": 0.25}
# The spec, its truth, the units, and the end of the test.
LAWS = {
    "Normal, 10 of 25 fail": ({"law": "normal"}, {"mu": 1, "sigma": 0.2}, 25, 0.95),
    "Gamma, complete, 8": ({"law": "gamma"}, {"scale": 1, "shape": 2.5}, 8, 1e9),
    "Gamma, 12 of 40 fail": ({"law": "gamma"}, {"scale": 1, "shape": 2.5}, 40, 1.5),
    "Defective, 15 of 100 fail, nearly all that can": (
        {"defective": True},
        WEIBULL | {"fraction": 0.15},
        100,
        2.2,
    ),
    "Defective, 40 of 200 fail, 80% of those that can": (
        {"defective": True},
        WEIBULL | {"fraction": 0.25},
        200,
        1.3,
    ),
    "Dead on arrival, 5 of 100, and 12 fail": (
        {"dead_on_arrival": True},
        WEIBULL | {"dead_fraction": 0.05},
        100,
        0.33,
    ),
    "Right-truncated, 30": ({}, WEIBULL, 30, None),
    "Mixture, 130 of 150 fail": ({"mixture": ["weak", "main"]}, TWO, 150, 1.15),
}


@np.errstate(all="ignore")
def forecast(samples, name):
    """The coverage, the chances of a count under and over the interval, and the mean count."""
    law, truth, cohorts, units, ahead = FLEETS[name]
    life, ages, rng = (
        Life(law, truth),
        np.array(cohorts, dtype=float),
        np.random.default_rng([1221, *name.encode()]),
    )
    chances = (life.failed(ages + ahead) - life.failed(ages)) / (1 - life.failed(ages))
    spec = {"model": "life", "law": law, "defective": "fraction" in truth, "confidence": 0.9, "sided": "two"}
    found = []
    for _ in range(samples):
        failed = rng.binomial(units, life.failed(ages))
        times = life.parts[0][1].ppf(
            rng.random(failed.sum()) * np.repeat(life.failed(ages), failed) / life.fraction
        )
        table = {
            "time": [*times, *ages],
            "status": ["failed"] * len(times) + ["right"] * len(ages),
            "count": [1] * len(times) + [*(units - failed)],
        }
        model, rows = model_of(spec | {"predict": [{"quantity": "failures", "time": ahead}]}, table)
        try:
            fits = fit(model, model.tests(rows), run := own_run()).batch
        except NoAnswerError:
            continue
        low, high = prediction_ends(IntervalRequest.of(fits, model.predictions(), run))[0, 0]
        masses = (
            stats.binom.pmf(np.arange(left + 1), left, p)
            for left, p in zip(units - failed, chances, strict=True)
        )
        mass = reduce(np.convolve, masses)
        if not np.isnan(low):
            found.append([mass[: int(low)].sum(), mass[int(high) + 1 :].sum(), (units - failed) @ chances])
    under, over, count = np.mean(found, axis=0)
    error = np.std(np.sum(found, axis=1, where=[True, True, False])) / len(found) ** 0.5
    return 100 * (1 - under - over), 100 * error, 100 * under, 100 * over, count, 1 - len(found) / samples


def report_forecasts(results):
    rows = [
        [
            name,
            f"{count:.0f}",
            f"{marked(held, 88, 100 if count < SMALL_COUNT else 93)} ± {error:.1f}",
            f"{under:.1f} / {over:.1f}",
            f"{lost:.1%}",
        ]
        for name, (held, error, under, over, count, lost) in zip(FLEETS, results, strict=True)
    ]
    print_table(["Fleet", "To come", "Held", "Under / over", "No interval"], rows)
    return not any("**" in row[2] for row in rows)


@np.errstate(all="ignore")
def law(samples, name):
    """Of the unreliability's bounds at B10, and of the last parameter's."""
    keys, values, units, end = LAWS[name]
    spec = {"model": "life", "plan": {"duration": end or 1e9}, **keys}
    model = model_of(spec)[0]
    truth, rng = model.point(values, "truth"), np.random.default_rng([1221, *name.encode()])
    b10 = model.quantile(0.1).scale.natural(model.quantile(0.1).function(truth[None]))[0]
    model = model_of(spec | {"predict": [{"time": float(b10)}]})[0]
    samples //= 4 if "mixture" in keys else 1  # Each takes a search for every end.
    uniforms, cutoffs = rng.random((samples, units)), rng.uniform(0.8, 2.5, units)
    uniforms *= 1 if end else Life("weibull", values).failed(cutoffs)
    tests = censored(
        model.sample(np.tile(truth, (samples, 1)), np.empty((1, units, 0)), uniforms), end or np.inf
    )
    tests = tests if end else {**tests, CUTOFF: np.tile(cutoffs, (samples, 1))}
    quantities = [*model.predictions(), model.parameter_quantities()[-1]]
    ends, kept = bounds(model, tests, quantities, [truth])
    return (
        coverages(ends, np.array([each.function(truth[None])[0] for each in quantities])),
        model.parameters.names[-1],
        kept,
    )


def report_laws(results):
    def pair(ends):
        return " / ".join(f"{end:.1f}" for end in ends)

    rows = [
        [name, pair(covered[0]), f"`{last}`: {pair(covered[1])}", f"{len(kept):,}", f"{1 - kept.mean():.1%}"]
        for name, (covered, last, kept) in zip(LAWS, results, strict=True)
    ]
    print_table(["Lives", "Reliability of 90%", "A parameter", "Samples", "No bound"], rows)
    return True


STUDIES = {"forecasts": (forecast, FLEETS, report_forecasts), "laws": (law, LAWS, report_laws)}


if __name__ == "__main__":
    run_studies(STUDIES, __doc__, 1000)
