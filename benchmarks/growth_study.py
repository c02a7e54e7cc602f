"""The study of Le Son et al. (2014), and the calibration of the bootstrap test of fit.

    python -m benchmarks.growth_study [--campaigns 10000] [--tables 1000]

15 engines share 232 tests; β = 2, η = 300 and θ = 0.75; the mission is 600 s from the age of 500 s.
"""

import argparse

import numpy as np
from threadpoolctl import threadpool_limits

import cab
from cab import local
from cab_shared.errors import NoAnswerError

TRUTH = {"beta": 2, "eta": 300, "theta": 0.75}
METHODS = ["paw", "paw+kijima1", "paw+kijima2", "crow-amsaa-multi", "crow-amsaa", "duane"]
PHASES = [
    {"from_engine": engine, "at_once": chance, "next_engine": round(1 - chance, 1)}
    for engine, chance in ((1, 0.3), (9, 0.7), (11, 1.0))
]
PROGRAMME = {"engines": 15, "duration": 500, "duration_sd": 200, "phase": PHASES}


def study(title, campaigns, truth=TRUTH, methods=METHODS, **programme):
    spec = {
        "model": "growth",
        "predict": [{"age": 500, "duration": 600}],
        "programme": PROGRAMME | programme,
        "evaluate": {"truth": truth, "methods": methods, "tests": [232], "campaigns": campaigns},
    }
    entries = cab.evaluate(cab.Campaign.create(spec), engine="inline").to_dict()["evaluation"]
    true = entries[0]["predictions"][0]["truth"]
    print(f"\n{title}: {entries[0]['failures']:.1f} failures, true reliability {true:.5f}")
    for entry in entries:
        mission = entry["predictions"][0]
        print(
            f"  {entry['method']}, {entry['no_estimate']} with no estimate; medians {entry['other_medians']}"
        )
        for name, figures in (entry["parameters"] | {"reliability": mission}).items():
            covers = figures["coverage"]["wald"]
            print(
                f"    {name}: mean {figures['mean']:.5g} ± {figures['mean_se']:.2g}, "
                f"bias {figures['bias']:.3g} ± {figures['bias_se']:.2g}, rmse {figures['rmse']:.3g}"
                + (f", median {figures['median']:.4g}" if "median" in figures else "")
                + ("" if covers is None else f", Wald covers {covers:.1%}")
            )
        ratio, error = mission["median_risk_ratio"], mission["median_risk_ratio_se"]
        print(f"    estimated over true risk: median {ratio:.3f} ± {error:.3f}")


def calibration(title, tables, spec, truth, tests, **programme):
    spec = {"model": "growth", "intervals": ["wald"], "replicates": 199, **spec}
    source = cab.Campaign.create({**spec, "programme": PROGRAMME | programme, "evaluate": {"truth": truth}})
    values = []
    for seed in range(tables):
        campaign = cab.Campaign.create(spec, local.simulate(source, tests, seed).table)
        try:
            checks = cab.fit(campaign, seed=seed, engine="inline").to_dict().get("adequacy", {})
        except NoAnswerError:
            continue
        values += filter(None, [checks.get("goodness_of_fit", {}).get("p_value")])
    p, levels = np.array(values), (0.01, 0.05, 0.1, 0.25, 0.5)
    shares = ", ".join(f"{(p <= a).mean():.3f} ± {np.sqrt(a * (1 - a) / len(p)):.3f} at {a}" for a in levels)
    gap = max(abs((p <= a + 1e-9).mean() - a) for a in np.arange(1, 201) / 200)
    print(f"{title}, {len(p)} tables: {shares}; largest gap {gap:.3f} (5% point {1.36 / len(p) ** 0.5:.3f})")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--campaigns", type=int, default=10_000, help="0 skips the paper's study")
    parser.add_argument("--tables", type=int, default=1000, help="0 skips the calibration")
    options = parser.parse_args()
    if campaigns := options.campaigns:
        study("System level", campaigns)
        study("8 subsystems", campaigns, subsystems=8)
        study("1 subsystem", campaigns, methods=METHODS[:3], subsystems=1)
        constant, methods = {"beta": 2, "eta": 500, "theta": 1}, ["paw", "crow-amsaa-multi"]
        study("No growth, system level", campaigns, constant, methods)
        study("No growth, 8 subsystems", campaigns, constant, [*METHODS[:3], methods[1]], subsystems=8)
    if tables := options.tables:
        print("\nShare of p-values at or under each level, under the true model")
        calibration("crow-amsaa", tables, {"law": "crow-amsaa"}, {"beta": 0.6, "eta": 200}, 100, engines=1)
        calibration("crow-amsaa-multi", tables, {}, {"beta": 1.5, "eta": 4000}, 232)
        calibration("paw", tables, {"law": "paw"}, TRUTH, 232)
        truth = {"beta": 2.5, "eta": 2000, "q": 0.5}
        calibration("kijima2", tables // 4, {"repair": "kijima2"}, truth, 100, engines=5)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
