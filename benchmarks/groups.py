"""The comparison of groups in small samples. Target: each test rejects 4 to 6.5% of true nulls at 5%.

    python -m benchmarks.groups [--tables 1000] [--replicates 200] [--seed 1] [SETTING ...]

The tests are made on groups that are alike. The 95% intervals of the ratios and shifts are counted on a
quarter as many tables, in which the last group differs: in spread for the one, in location for the other.
"""

import argparse
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import chdtrc

from cab_shared.campaign import Campaign
from cab_worker.evaluation.campaigns import simulate
from cab_worker.inference.groups.comparison import Groups
from cab_worker.model.family import build_model
from cab_worker.planning.method import build_method
from cab_worker.run import own_run

TARGET = (0.04, 0.065)
WIDER, MOVED = 1.5, 0.8  # the last group's spread, and its location in spreads, where it differs


@dataclass(frozen=True)
class Setting:
    spec: dict
    # (tables, size, location, spread, generator) -> each table's columns. Both are on the law's own scale.
    draw: Callable
    sizes: tuple[int, ...]
    spread: float = 1
    inverse: bool = False  # whether the model's parameter is a shape, 1/spread


def lives(standard, end, tables, size, location, spread, rng):
    """`end` gives each unit's censoring time, from the lives."""
    for _ in range(tables):
        life = np.exp(location + spread * standard(rng, size))
        until = end(rng, life)
        status = np.where(life <= until, "failed", "right").astype(object)
        empty = {"time_upper": np.full(size, np.nan), "mode": np.full(size, None)}
        yield {"time": np.minimum(life, until), "status": status, "entry": np.zeros(size), **empty}


def fixed_levels(levels, standard, tables, size, location, spread, rng):
    for _ in range(tables):
        level = np.resize(levels, size)
        yield {"level": level, "response": 1.0 * (level > location + spread * standard(rng, size))}


def sequential(spec, tables, size, location, spread, rng):
    campaign = Campaign({"model": "one-shot", **spec})
    model = build_model(campaign.spec, campaign.rows)
    method, truths = (
        build_method(model.spec.method(), model, own_run()),
        [[location, np.log(spread)]] * tables,
    )
    seeds = rng.integers(2**52, size=tables).astype(float)
    *_, last = simulate(method, method.opening(), model, np.array(truths), seeds, size)
    for level, response in zip(last.tests["level"], last.tests["response"], strict=True):
        yield {"level": level, "response": response}


def extreme(rng, size):
    return np.log(rng.exponential(size=size))


def normal(rng, size):
    return rng.normal(size=size)


def logistic(rng, size):
    return rng.logistic(size=size)


def life(standard, end, sizes, law="weibull"):
    return Setting({"model": "life", "law": law}, partial(lives, standard, end), sizes, 0.5, law == "weibull")


def by_method(method, prior, sizes):
    return Setting(
        {"model": "one-shot"}, partial(sequential, {"prior": prior, "plan": {"method": method}}), sizes
    )


SETTINGS = {
    "weibull-complete": life(extreme, lambda rng, life: np.inf, (15, 15)),
    "weibull-timed": life(extreme, lambda rng, life: 0.6, (50, 50)),
    "weibull-15th-failure": life(extreme, lambda rng, life: np.sort(life)[14], (25, 25, 25)),
    "weibull-unequal": life(extreme, lambda rng, life: np.inf, (40, 6)),
    "lognormal-staggered": life(
        normal, lambda rng, life: rng.uniform(0, 2.2, len(life)), (30,) * 4, "lognormal"
    ),
    "probit": Setting(
        {"model": "one-shot"}, partial(fixed_levels, np.linspace(-1.6, 1.6, 5), normal), (30, 30)
    ),
    "logit-three": Setting(
        {"model": "one-shot", "law": "logistic"},
        partial(fixed_levels, np.linspace(-2.5, 3.5, 6), logistic),
        (30, 30, 30),
    ),
    "neyer": by_method("neyer", {"mu_range": [-3, 6], "sigma": 1.5}, (30, 30)),
    "bruceton-three": by_method("bruceton", {"mu": 0.7, "sigma": 1.2}, (30, 30, 30)),
    "langlie": by_method("langlie", {"mu_range": [-5, 4]}, (30, 30)),
}


def comparisons(setting, tables, replicates, rng, location=0.0, wider=1.0):
    """The groups of each table. The last has that location, and is so many times wider."""
    campaign = Campaign({**setting.spec, "replicates": replicates})
    model = build_model(campaign.spec, campaign.rows)
    *others, last = setting.sizes
    drawn = [list(setting.draw(tables, size, 0.0, setting.spread, rng)) for size in others]
    drawn.append(list(setting.draw(tables, last, location, wider * setting.spread, rng)))
    for table in zip(*drawn, strict=True):
        rows = [{**each, "count": np.ones(size)} for each, size in zip(table, setting.sizes, strict=True)]
        yield Groups(model, {str(place): each for place, each in enumerate(rows)}, own_run())


def rejections(tests):
    """The share of the tests made that reject: as they are, and as χ² alone would have."""
    made = [each for each in tests if each.p_value is not None]
    plain = [chdtrc(each.degrees_of_freedom, each.likelihood_ratio) for each in made]
    return np.mean([each.p_value < 0.05 for each in made]), np.mean(np.less(plain, 0.05))


def coverage(tests, group, truth):
    """Of the intervals given; an open end covers."""
    found = [each for test in tests for each in test.contrasts if each.group == group and each.against == "0"]
    ends = np.array([each.recommended for each in found if each.recommended], dtype=float)
    return np.mean(~(ends[:, 0] > truth) & ~(ends[:, 1] < truth))


def measure(setting, tables, replicates, rng):
    tests = [
        (each.spread(False), each.location(False)) for each in comparisons(setting, tables, replicates, rng)
    ]
    draw, last = partial(comparisons, setting, tables // 4, replicates, rng), str(len(setting.sizes) - 1)
    shift = MOVED * setting.spread
    spreads = coverage(
        [each.spread() for each in draw(wider=WIDER)], last, WIDER ** (-1 if setting.inverse else 1)
    )
    truth = np.exp(shift) if setting.spec["model"] == "life" else shift
    locations = coverage([each.location() for each in draw(location=shift)], last, truth)
    return [*map(rejections, zip(*tests, strict=True))], (spreads, locations)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("settings", nargs="*", metavar="SETTING", help=f"some of: {', '.join(SETTINGS)}")
    parser.add_argument("--tables", type=int, default=1000)
    parser.add_argument("--replicates", type=int, default=200, help="behind each p-value")
    parser.add_argument("--seed", type=int, default=1)
    options, missed = parser.parse_args(), False
    error = np.sqrt(0.05 * 0.95 / options.tables)
    print(f"Rejected, with χ² alone in brackets (± {error:.1%}); then covered (± {2 * error:.1%})")
    print(f"{'':24}{'spread':>14}{'location':>14}{'spread':>10}{'location':>10}")
    for name in options.settings or SETTINGS:
        began, rng = time.process_time(), np.random.default_rng([options.seed, *name.encode()])
        with np.errstate(all="ignore"):
            rejected, covered = measure(SETTINGS[name], options.tables, options.replicates, rng)
        missed |= any(not TARGET[0] - error <= share <= TARGET[1] + error for share, _ in rejected)
        cells = [f"{f'{share:.1%} ({plain:.1%})':>14}" for share, plain in rejected]
        cells += [f"{share:10.1%}" for share in covered]
        print(f"{name:24}{''.join(cells)}{time.process_time() - began:6.0f} s", flush=True)
    sys.exit("A share lies outside the target by more than its error." if missed else 0)


if __name__ == "__main__":
    main()
