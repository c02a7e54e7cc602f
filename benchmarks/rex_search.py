"""The search on sums of mechanisms and on small bathtub tables: does it reach the best maximum, and how fast?

    python -m benchmarks.rex_search mechanisms --tables 0 5 --seeds 20
    python -m benchmarks.rex_search bathtubs --tables 100 130 --seeds 4
    python -m benchmarks.rex_search mechanisms --tables 0 5 --seeds 6 --race 3

The best known maximum of a table is the highest of all the runs on it and, for mechanisms, of a climb from
the truth. None is proven. `--race` gives each way of searching so many seconds of CPU time, with no stopping
rule, and counts the runs that have reached that maximum as time goes by.
"""

import argparse
import time

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.hard_problems import FIT_TOLERANCE, TARGET
from cab_shared.request import Request
from cab_shared.spec.search import SearchSettings
from cab_worker.engine import InlineEngine, Watcher
from cab_worker.inference.maximum_likelihood import fit
from cab_worker.run import Run, own_run
from tests.life.studies import mechanisms_spec, model_of, simulated, small_bathtub

WAYS = {"islands": {}, "no migration": {"migration": False}, "plain multistart": {"ga": False}}
ENDLESS = {"agreement": 10**6, "max_evaluations": 10**10}
CHECKPOINTS = np.array([1 / 8, 1 / 4, 1 / 2, 1])  # of a race's time


def five_mechanisms(number):
    spec = mechanisms_spec(5, number)
    return spec, simulated(spec, 3000, number).table


TABLES = {"mechanisms": five_mechanisms, "bathtubs": small_bathtub}


class FinishedError(Exception):
    pass


class Stopwatch(Watcher):
    """Ends a search once it has reached `target`, or is out of time."""

    def __init__(self, target, seconds):
        self.target, self.seconds, self.began = target, seconds, time.process_time()

    def advance(self, progress, state):
        spent, best = time.process_time() - self.began, getattr(state, "best", None)
        if best and best.tier == 0 and -best.value > self.target - FIT_TOLERANCE:
            raise FinishedError(spent)
        if spent > self.seconds:
            raise FinishedError(np.inf)


def time_to_reach(model, tests, target, seed, settings, seconds):
    engine = InlineEngine(Stopwatch(target, seconds))
    try:
        fit(model, tests, Run(Request(job="fit", seed=seed), SearchSettings(**settings, **ENDLESS), engine))
    except FinishedError as finished:
        return finished.args[0]
    raise AssertionError("the search has no end of its own")


def from_truth(model, tests, truth):
    """The maximum that the truth leads to, if it is an interior one."""
    solver, box = model.solver(tests), model.parameters.box
    ascent = solver.maximize(truth[None], box)
    return ascent.values[0] if solver.convergence(ascent.points, box).statuses[0] == 0 else -np.inf


def standardized_errors(found, truth):
    """Each mechanism against the true one that it matches: close shapes may be estimated in either order."""
    modes = found.model.lifetime.modes
    point, errors = (each.reshape(modes, 1, -1) for each in (found.point, np.sqrt(np.diag(found.covariance))))
    gaps = np.abs(point - truth.reshape(modes, -1)) / errors
    return gaps[linear_sum_assignment(np.square(gaps).sum(-1))].ravel()


def reliability(tables, seeds, recover):
    hits = silent = 0
    for number, (model, tests, truth) in tables.items():
        began = time.process_time()
        fits = [fit(model, tests, own_run(seed)) for seed in seeds]
        seconds, values = (time.process_time() - began) / len(seeds), [each.log_likelihood for each in fits]
        best = max(*values, from_truth(model, tests, truth) if recover else -np.inf)
        reached = best - np.array(values) < FIT_TOLERANCE
        unconfirmed = np.array([not each.confirmed for each in fits])
        hits, silent = hits + reached.sum(), silent + (~reached & ~unconfirmed).sum()
        line = (
            f"table {number:3}  best {best:.4f}  {reached.sum():3} of {len(seeds)}  worst gap "
            f"{best - min(values):.3f}  {unconfirmed.sum()} unconfirmed  {seconds:.2f} s a run"
        )
        if recover:
            errors = standardized_errors(fits[int(np.argmax(values))], truth)
            line += f"  {(errors < 1.96).sum()} of {len(truth)} within 1.96 se, the worst {errors.max():.1f}"
        print(line, flush=True)
    runs = len(tables) * len(seeds)
    print(f"{hits} of {runs} (target {TARGET * runs:g}); {silent} missed with no `maximum_unconfirmed`")


def race(tables, seeds, seconds):
    times = {way: [] for way in WAYS}
    for model, tests, _ in tables.values():
        target = fit(model, tests, own_run(10**6)).log_likelihood
        for way, settings in WAYS.items():
            times[way] += [time_to_reach(model, tests, target, seed, settings, seconds) for seed in seeds]
    print(f"{'reached by':18}" + "".join(f"{each:7.2f} s" for each in seconds * CHECKPOINTS) + "   median")
    for way, spent in times.items():
        counts = "".join(f"{np.sum(np.array(spent) <= each):9}" for each in seconds * CHECKPOINTS)
        print(f"{way:18}{counts}   {np.median(spent):.2f} s, of {len(spent)} runs")


@np.errstate(all="ignore")
def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kind", choices=TABLES)
    parser.add_argument("--tables", type=int, nargs=2, default=[0, 5], metavar=("FROM", "BEFORE"))
    parser.add_argument("--seeds", type=int, default=20, help="how many, on each table")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--race", type=float, metavar="SECONDS", help="compare the ways of searching")
    options = parser.parse_args()
    tables = {number: model_of(*TABLES[options.kind](number)) for number in range(*options.tables)}
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    if options.race:
        race(tables, seeds, options.race)
    else:
        reliability(tables, seeds, options.kind == "mechanisms")


if __name__ == "__main__":
    main()
