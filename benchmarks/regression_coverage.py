"""How often the recommended bounds of one-shot tests with further factors, or with duds, hold the truth.

    python -m benchmarks.regression_coverage [factors] [duds] [alarms] [--samples N] [--seed N]

Bounds are one-sided at 95%, and no method is declared to the fit. Every campaign counts, with or without an
estimate. `alarms` counts the clean campaigns that some check of fit rejects.

Target: every end covers 93.5%, less two standard errors. Exits 1 if one does not. The cells with under ten
shots a parameter are held to it too, though their bounds are declared uncalibrated.
"""

import argparse
import sys

import numpy as np
from scipy.stats import beta

from benchmarks.coverage import bounds, model_of, print_table
from cab_worker.families.one_shot.regression.checks import assess
from cab_worker.families.one_shot.regression.intervals import RegressionCalibration
from cab_worker.families.one_shot.regression.signed_root import SignedRoots
from cab_worker.inference.maximum_likelihood import fit_batch
from cab_worker.planning.method import build_method
from cab_worker.run import own_run
from cab_worker.stats.observations import joined, take_rows, take_sets

MU, SIGMA = 12.0, 0.8
HEAT = {"column": "T", "law": "loglinear", "reference": 20, "range": [-40, 70]}
AGE = {"column": "age", "law": "power", "reference": 1, "range": [1, 20]}
EFFECTS = {"T.b": 0.015, "age.p": -0.3, "lot.b.B": 0.6, "lot.b.C": -0.9, "lot.b.D": 0.2, "lot.b.E": 1.3}


def lots(names):
    return {"column": "lot", "law": "category", "levels": list(names)}


# The factors, the conditions asked about, how the levels are chosen, and the numbers of shots.
FACTORS = {
    "Temperature, fixed levels": ([HEAT], {"T": -40}, "fixed", (30, 100)),
    "Temperature, asked beyond the tests": ([HEAT], {"T": -90}, "fixed", (30,)),
    "Temperature, `caboum`": ([HEAT], {"T": -40}, "caboum", (30, 60, 100)),
    "Temperature, `caboum`, logistic law": ([HEAT], {"T": 20}, "caboum", (30, 60)),
    "Temperature, two lots, `optimal`": ([HEAT, lots("AB")], {"T": -40}, "optimal", (30, 60)),
    "Two lots, a Neyer test each": ([lots("AB")], {"lot": "B"}, "neyer", (30, 60)),
    "Three lots, a staircase each": ([lots("ABC")], {"lot": "C"}, "bruceton", (30, 60)),
    "Five lots, a Neyer test each": ([lots("ABCDE")], {"lot": "C"}, "neyer", (40, 100)),
    "Five lots, fixed levels": ([lots("ABCDE")], {"lot": "E"}, "fixed", (50, 100)),
    "Temperature, age, three lots, `caboum`": ([HEAT, AGE, lots("ABC")], {"T": -40}, "caboum", (36, 100)),
}
# The dud rate, the factors, how the levels are chosen, the shots so chosen, and those at six sigmas.
DUDS = {
    "No dud; Neyer 30, and 30 high": (0, [], "neyer", 30, 30),
    "1.6%; Neyer 30, and 200 high": (0.016, [], "neyer", 30, 200),
    "5%; Neyer 30, and 60 high": (0.05, [], "neyer", 30, 60),
    "10%; Neyer 30": (0.1, [], "neyer", 30, 0),
    "5%; staircase 50": (0.05, [], "bruceton", 50, 0),
    "8%; fixed levels 100": (0.08, [], "fixed", 100, 0),
    "10%; `caboum` 60": (0.1, [], "caboum", 60, 0),
    "8%; temperature, `caboum` 100": (0.08, [HEAT], "caboum", 100, 0),
}


def truth_of(model, samples, dud_rate=0):
    values = {"mu": MU, "sigma": SIGMA, "dud_rate": dud_rate, **EFFECTS}
    return np.tile(
        model.point({name: values[name] for name in model.parameters.names}, "truth"), (samples, 1)
    )


def campaigns(spec, truth, design, shots, rng):
    """The tests (samples, shots). A method of the level alone runs apart on each lot, in turn."""
    model, samples = model_of(spec)[0], len(truth)
    prior = {"prior": {"median": MU + SIGMA, "sigma": 1.5 * SIGMA}, "plan": {"method": design}}
    settings = np.empty((1, 0))
    if model.factors.axes:
        settings = np.array(model.axes[1].levels or [-40.0, 20, 70])[:, None]
    if design == "fixed":  # the same five levels everywhere, placed for the reference
        levels = np.resize(
            np.repeat(MU + SIGMA * np.array([-2.1, -0.9, 0.3, 1.5, 2.7]), len(settings)), shots
        )
        conditions = np.column_stack([levels, settings[np.arange(shots) % len(settings)]])
        return model.sample(truth, conditions[None], rng.random((samples, shots)))
    apart = design not in ("caboum", "optimal")
    planned = model_of(({"model": "one-shot"} if apart else spec) | prior)[0]
    method = build_method(design, planned, own_run())
    tests = model.sample(truth, np.empty((samples, 0, len(model.axes))), np.empty((samples, 0)))
    turns = len(settings) if apart else 1
    states, opening = [method.begin(np.zeros(samples))] * turns, method.opening()
    for shot in range(shots):
        turn = shot % turns
        conditions = method.propose(states[turn], take_rows(tests, slice(turn, None, turns))).conditions()
        if shot < len(opening):
            conditions[:] = opening[shot]
        if apart:
            conditions = np.hstack([conditions, np.tile(settings[turn], (samples, 1))])
        tests = joined(tests, model.sample(truth, conditions[:, None], rng.random((samples, 1))))
        states[turn] = method.observe(states[turn], take_rows(tests, slice(turn, None, turns)))
    return tests


def covered(model, tests, quantities, truth):
    """A bound holds the truth if the root there is under its critical value, which is far quicker to tell."""
    roots, shares = SignedRoots.of(model, tests), []
    critical = RegressionCalibration.of(roots, model.spec.tail)
    for quantity in quantities:
        root, trial = roots.against(quantity, quantity.function(truth[0]))
        side = (root > critical(trial)) * trial.sides
        shares.append([100 * np.mean(side >= 0), 100 * np.mean(side <= 0)])
    return shares


def factor_campaigns(name, samples, rng):
    factor, _, design, lengths = FACTORS[name]
    spec = {"model": "one-shot", "law": "logistic" if "logistic" in name else "normal", "factor": factor}
    model = model_of(spec)[0]
    truth = truth_of(model, samples)
    tests = campaigns(spec, truth, design, lengths[-1], rng)
    return model, truth, [take_rows(tests, slice(length)) for length in lengths]


def factors(name, samples, rng):
    (model, truth, stages), asked = factor_campaigns(name, samples, rng), FACTORS[name][1]
    quantities = [
        *(model.quantile(p, asked) for p in (0.001, 0.5, 0.999)),
        *model.parameter_quantities()[1:3],
    ]
    for tests in stages:
        yield [name, str(tests["count"].shape[1])], covered(model, tests, quantities, truth), []


def duds(name, samples, rng):
    rate, factor, design, shots, high = DUDS[name]
    spec = {"model": "one-shot", "duds": True, "factor": factor}
    model = model_of(spec)[0]
    truth, top, against = truth_of(model, samples, rate), MU + 6 * SIGMA, "-"
    tests = campaigns(spec, truth, design, shots, rng)
    if high:
        missed = rng.binomial(high, rate, (samples, 1))
        counts, outcomes = np.hstack([high - missed, missed]), np.hstack([1 + 0 * missed, missed == 0])
        tests = joined(
            tests, {"level": top + 0.0 * counts, "response": 1.0 * outcomes, "count": 1.0 * counts}
        )
    quantities = [model.parameter_quantities()[-1], *(model.probability(MU + z * SIGMA, {}) for z in (6, 2))]
    shares = covered(model, tests, [*quantities, model.quantile(0.001)], truth)
    if high:
        ends = bounds(model, take_sets(tests, slice(100)), quantities[1:2])[0]
        binomial = beta.ppf(0.95, missed + 1, high - missed)[:100, 0]
        against = f"{np.median(quantities[1].scale.natural(-ends[:, 0, 0]) / binomial):.2f}"
    yield [name], shares, [against]


def alarms(name, samples, rng):
    model, _, stages = factor_campaigns(name, samples, rng)
    for tests in stages:
        fits, numbers = fit_batch(model, tests), np.arange(tests["count"].shape[1])
        model.informative, rows = numbers >= 0, np.flatnonzero(fits.regular)
        rejected = [bool(assess(fits.one(row), own_run(), numbers).notices) for row in rows]
        yield [name, str(len(numbers))], [], [f"{len(rows) / samples:.0%}", f"{np.mean(rejected):.1%}"]


STUDIES = {
    "factors": (factors, FACTORS, ["Shots", "0.1% level", "Median", "99.9% level", "σ", "First coefficient"]),
    "duds": (duds, DUDS, ["Dud rate", "Response at 6σ", "Response at 2σ", "0.1% level", "Over the binomial"]),
    "alarms": (alarms, FACTORS, ["Shots", "With an estimate", "Rejected"]),
}


@np.errstate(all="ignore")
def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(STUDIES))
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    options, least = parser.parse_args(), 100.0
    for study, designs, headings in (STUDIES[name] for name in options.studies or STUDIES):
        rows = []
        for name in designs:
            rng = np.random.default_rng([options.seed, *name.encode()])
            for first, shares, last in study(name, options.samples, rng):
                rows.append([*first, *(f"{low:.1f} / {high:.1f}" for low, high in shares), *last])
                least = np.min(shares, initial=least)
        print_table(["Design", *headings], rows)
    sys.exit(bool(least < 93.5 - 200 * np.sqrt(0.95 * 0.05 / options.samples)))


if __name__ == "__main__":
    main()
