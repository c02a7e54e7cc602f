"""The share of seeds that reach the best known optimum, through the real jobs.

    python -m benchmarks.hard_problems [--seeds 100] [--ablation] [--reference] [--only bathtub]

A fit is scored by its log-likelihood, and a plan by its log determinant. Each best known value is the highest
that any run has given; none is proven. A run that beats one says so, and the value here must then be raised.
"""

import argparse
import sys
import time
import tomllib
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.designs import EXAMPLES, quadratic
from tests.jobs import fit, plan
from tests.life.studies import life_spec, rex_spec, simulated
from tests.reference import cases

TARGET = 0.98
FIT_TOLERANCE, PLAN_TOLERANCE = 1e-3, 1e-4
PLAN_ABLATIONS = {f"no {part}": {part: False} for part in ("ga", "de", "cma", "simplex", "migration")}
FIT_ABLATIONS = {name: PLAN_ABLATIONS[name] for name in ("no ga", "no migration")}
FIT_ABLATIONS["no islands"] = {"max_evaluations": 1}


@dataclass(frozen=True)
class Hard:
    name: str
    best: float
    spec: dict[str, Any]
    data: Any = None  # a plan has none

    def reached(self, seed, search):
        spec = {**self.spec, "intervals": [], "search": search}
        if self.data is None:
            return plan(spec, seed=seed)["design"]["log_det"]
        return fit(spec, self.data, seed=seed)["estimate"]["log_likelihood"]

    @property
    def tolerance(self):
        return PLAN_TOLERANCE if self.data is None else FIT_TOLERANCE


def own_problems():
    def drawn(name, best, spec, rows):
        return Hard(name, best, spec, simulated(spec, rows).table)

    accelerated = tomllib.loads((EXAMPLES / "tp64.toml").read_text()) | {
        "prior": {"beta": 2.5, "eta": 2000, "temperature.Ea": 0.5, "vibration.p": 3},
        "plan": {"method": "optimal", "batch": 12, "duration": 500},
    }
    return [
        drawn("bertholon-40", -316.4448, life_spec("bertholon"), 40),
        drawn("bertholon-200", -1647.2029, life_spec("bertholon", {"beta": 1.6}), 200),
        drawn("bathtub-30", -251.8592, life_spec("bathtub"), 30),
        drawn("bathtub-60", -517.8455, life_spec("bathtub"), 60),
        drawn("bathtub-300", -2618.568, life_spec("bathtub"), 300),
        drawn("bathtub-stresses-2000", -13629.7228, rex_spec("bathtub"), 2000),
        Hard("quadratic-24-runs", 51.2757, quadratic(5, 24)),
        Hard("life-plan-12-units", 1.3177233, accelerated),
    ]


def reference_problems():
    for (case,), *_ in [*cases("life"), *cases("design")]:
        if case is None:
            sys.exit("../shared/reference is absent")
        expected = case["expected"]
        keys = expected.keys() & {"log_likelihood", "log_likelihood_at_least", "log_det_at_least"}
        several = case["spec"].get("law") in ("bi-weibull", "bertholon", "bathtub", "weibull3")
        if keys and (several or case["job"] == "plan"):
            yield Hard(case["name"], max(expected[key] for key in keys), case["spec"], case["data"])


def measure(problem, seeds, label, search):
    began = time.process_time()
    values = np.array([problem.reached(seed, search) for seed in seeds])
    seconds, gaps = (time.process_time() - began) / len(seeds), problem.best - values
    hits = int((gaps < problem.tolerance).sum())
    notes = "" if search else f"  target {TARGET * len(seeds):g}"
    if gaps.min() < -problem.tolerance:
        notes += f"  beats the best known value: {values.max():.5f}"
    print(
        f"{problem.name:36} {label:13} {hits:3} of {len(seeds)}"
        f"  worst gap {max(gaps.max(), 0):6.4f}  {seconds:5.2f} s a run{notes}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=100, help="how many")
    parser.add_argument("--ablation", action="store_true", help="also without each part of the search")
    parser.add_argument("--reference", action="store_true", help="add the cases of ../shared/reference")
    parser.add_argument(
        "--only", nargs="+", default=[""], help="the problems with one of these in their name"
    )
    options = parser.parse_args()
    for problem in [*own_problems(), *(reference_problems() if options.reference else ())]:
        if any(word in problem.name for word in options.only):
            ablations = PLAN_ABLATIONS if problem.data is None else FIT_ABLATIONS
            for label, search in ({"defaults": {}} | (ablations if options.ablation else {})).items():
                measure(problem, range(options.seeds), label, search)


if __name__ == "__main__":
    main()
