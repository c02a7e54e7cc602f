"""Print the tables of docs/evaluation.md: `python -m benchmarks.findings grid`, and so on.

Every figure comes from `cab.evaluate` with seed 0, and ± is its Monte Carlo standard error.
"""

import argparse
import math
import tomllib
from pathlib import Path

import cab

MU, SIGMA = 5, 2
NEAR, FAR = {"mu_range": [5, 6], "sigma": 3}, {"mu_range": [0.5, 1.5], "sigma": 0.5}
PAPER = {"near": NEAR, "far": FAR}
RATIOS, OFFSETS = (0.1, 0.25, 0.5, 1, 2, 5), (0, 2, 4)
EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def guess(ratio, offset):
    """Sigma guessed `ratio` times the truth, and mu `offset` true sigmas under it."""
    return {"mu": MU - offset * SIGMA, "sigma": ratio * SIGMA}


FOUR_PRIORS = {**PAPER, "σ/10": guess(0.1, 2), "5σ": guess(5, 2)}


def changes(rise, fall, **others):
    return {"sigma_rise": rise, "sigma_fall": fall, "sigma_fall_after_overlap": fall, **others}


REMEDIES = {
    "The defaults": {},
    "No remedy": changes(1e6, 1e6, sigma_limit=1e6),
    "Only `sigma_limit = 10`": changes(1e6, 1e6, sigma_limit=10),
    "A factor of 1.3 either way": changes(1.3, 1.3),
    'Defaults, `peak = "alternate"`': {"peak": "alternate"},
    'Defaults, `peak = "opposite"`': {"peak": "opposite"},
    "Defaults, `alternate_variances`": {"alternate_variances": True},
}


def evaluate(options, spec, campaigns=10_000, **study):
    study = {**spec.get("evaluate", {}), "campaigns": options.campaigns or campaigns, **study}
    campaign = cab.Campaign.create({**spec, "evaluate": study})
    entries = cab.evaluate(campaign, engine=options.engine, farm=options.farm).to_dict()["evaluation"]
    return {(entry["method"], entry["tests"]): entry for entry in entries}


def one_shot(prior, **keys):
    truth = {"truth": {"mu": MU, "sigma": SIGMA}}
    return {
        "model": "one-shot",
        "prior": prior,
        "quantiles": [0.999],
        "intervals": [],
        "evaluate": truth,
        **keys,
    }


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def heading(*cells):
    row(*cells)
    print("|---" * len(cells) + "|")


def percent(value, error):
    return f"{100 * value:.1f} ± {100 * error:.1f}"


def error(entry, name="sigma"):
    figures = entry["parameters"][name]
    return percent(figures["mean_relative_error"], figures["mean_relative_error_se"])


def matched(figures, longest):
    tests, se = figures["tests_to_match_baseline"], figures["tests_to_match_baseline_se"]
    return f"over {longest}" if tests is None else f"{tests:.1f} ± {se:.1f}" if se else f"{tests:g}"


def paper(options):
    methods = ["neyer", "caboum", "bayes", "3pod", "bruceton", "langlie", "probit"]
    heading("Prior", "Method", "30 shots", "40", "50", "Shots to match", "Error on μ", "No estimate")
    for name, prior in PAPER.items():
        found = evaluate(options, one_shot(prior), methods=methods, tests=[30, 40, 50])
        for method in methods:
            last = found[method, 50]
            errors = (error(found[method, tests]) for tests in (30, 40, 50))
            shots, missing = matched(last["parameters"]["sigma"], 50), last["no_estimate"] / last["campaigns"]
            row(name, f"`{method}`", *errors, shots, error(last, "mu"), f"{missing:.1%}")


def grid(options):
    heading("σ guess", "μ off by", "Neyer", "Caboum", "Shots to match", "Bayes", "Shots to match")
    needed = []
    for ratio in RATIOS:
        for offset in OFFSETS:
            found = evaluate(
                options, one_shot(guess(ratio, offset)), methods=["neyer", "caboum", "bayes"], tests=[50]
            )
            neyer, caboum, bayes = found.values()
            needed.append(
                [
                    each["parameters"]["sigma"]["tests_to_match_baseline"] or math.inf
                    for each in (caboum, bayes)
                ]
            )
            cells = [
                cell
                for each in (caboum, bayes)
                for cell in (error(each), matched(each["parameters"]["sigma"], 50))
            ]
            row(f"{ratio:g}σ", f"{offset}σ", error(neyer), *cells)
    for name, shots in zip(("Caboum", "Bayes"), zip(*needed, strict=True), strict=True):
        print(f"\n{name}: {sum(shots) / len(shots):.1f} shots on average, {max(shots):.1f} at worst.")


def remedies(options):
    heading("Caboum with", *PAPER)
    for name, plan in REMEDIES.items():
        found = [
            evaluate(options, one_shot(prior, plan=plan), tests=[50])["caboum", 50]
            for prior in PAPER.values()
        ]
        row(name, *map(error, found))


def covered(quantile, kind):
    return percent(quantile["coverage"][kind], quantile["coverage_se"][kind])


def calibrated(options):
    kinds = ["wald", "profile", "calibrated"]
    heading("Method", "Prior", "Shots", "Wald", "Profile", "Calibrated", "Widths", "Unbounded", "No interval")
    for method in ("neyer", "caboum"):
        for name, prior in PAPER.items():
            spec = one_shot(prior, intervals=kinds, replicates=200)
            for (_, tests), entry in evaluate(
                options, spec, 2_000, methods=[method], tests=[20, 30, 50]
            ).items():
                quantile = entry["quantiles"][0]
                widths = ", ".join(f"{quantile['median_width'][kind] or math.inf:.1f}" for kind in kinds)
                shares = quantile["unbounded"]["calibrated"], entry["no_interval"] / entry["campaigns"]
                cells = (
                    *(covered(quantile, kind) for kind in kinds),
                    widths,
                    *(f"{each:.1%}" for each in shares),
                )
                row(f"`{method}`", name, tests, *cells)


def credible(options):
    heading("Prior", *(cell for tests in (20, 30, 50) for cell in (f"{tests} shots", "Width")))
    for name, prior in FOUR_PRIORS.items():
        found = evaluate(options, one_shot(prior, intervals=["wald"]), methods=["bayes"], tests=[20, 30, 50])
        quantiles = [entry["quantiles"][0] for entry in found.values()]
        row(
            name,
            *(
                cell
                for q in quantiles
                for cell in (covered(q, "credible"), f"{q['median_width']['credible']:.1f}")
            ),
        )


def tp64(options):
    found = evaluate(options, tomllib.loads((EXAMPLES / "tp64-evaluation.toml").read_text()))
    longest = max(tests for _, tests in found)
    heading("Quantity", "Tests", "Random", "Caboum", "Tests to match")
    figures = {key: {**entry["parameters"], "B10": entry["quantiles"][0]} for key, entry in found.items()}
    for name in figures["random", longest]:
        for tests in (30, longest):
            pair = [figures[method, tests][name] for method in ("random", "caboum")]
            errors = (percent(each["mean_relative_error"], each["mean_relative_error_se"]) for each in pair)
            row(name, tests, *errors, matched(pair[1], longest))
    print("\nNo estimate:", {key: entry["no_estimate"] for key, entry in found.items()})


def main():
    tables = {table.__name__: table for table in (paper, grid, remedies, calibrated, credible, tp64)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--campaigns", type=int, help="in place of the published number")
    parser.add_argument("--engine", default="auto")
    parser.add_argument("--farm")
    options = parser.parse_args()
    tables[options.table](options)


if __name__ == "__main__":
    main()
