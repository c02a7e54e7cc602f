"""Lives on probability paper: the failures, with no law assumed, against the fitted law."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from cab_shared.results.figures import Figure
from cab_worker.arrays import Floats
from cab_worker.families.life.censoring import INTERVAL, LEFT, NONE, RIGHT
from cab_worker.families.life.model import Life
from cab_worker.families.life.plots import reference
from cab_worker.families.life.replicas import cumulative_hazards, exposures, levels
from cab_worker.families.life.stresses import Exposure
from cab_worker.plots.context import PlotContext
from cab_worker.plots.figure import (
    MAX_POINTS,
    SMOOTH,
    ScaleName,
    figure,
    layer,
    listed,
    ruler,
    spread,
    thinning,
)
from cab_worker.stats.nonparametric import kaplan_meier, turnbull
from cab_worker.stats.observations import Tests, counted, length, take_rows

_PROBABILITY_SCALES: dict[str, ScaleName] = {"lognormal": "normal", "loglogistic": "logistic"}
_MAX_LEVELS = 7
_TURNBULL_ROWS = 5_000


@dataclass(frozen=True)
class Positions:
    label: str
    exposure: Exposure
    times: Floats
    probabilities: Floats
    steps: int  # of the estimate, before thinning


def probability(context: PlotContext[Life]) -> Iterator[Figure]:
    if (point := context.point) is None:
        return
    model, tests = context.model, counted(context.tests)
    if not (tests["status"] != RIGHT).any():
        return
    inspected, size = bool((tests["status"] > RIGHT).any()), length(tests)
    if inspected and size > _TURNBULL_ROWS:
        tests = _sample(tests)
    groups = _groups(model, tests)
    if groups:
        seen = [_at_level(model, point, rows, inspected) for rows in groups]
    else:
        seen = [_at_reference(model, point, tests, inspected)]
    shares = np.concatenate([each.probabilities for each in seen])
    asked = [*model.spec.quantiles]
    least, most = min(0.01, shares.min(initial=1) / 2, *asked), min(0.99, 10 * shares.max(initial=0.001))
    grid = expit(np.linspace(logit(least), logit(max(most, shares.max(initial=0), *asked)), SMOOTH))

    def log_lives(points: Floats, exposure: Exposure | None = None) -> Floats:
        return model.lifetime.log_time_at(points, exposure or reference(model), -np.log1p(-grid))

    name = f"{model.law} law" + (" at the reference" if model.axes else "")
    banded = np.union1d(grid[spread(len(grid), context.band_size)], asked)
    layers = [*context.band("band", [*map(model.quantile, banded.tolist())], y=banded)]
    layers.append(layer("line", name, x=np.exp(log_lives(point)), y=grid))
    for style, each in enumerate(seen, 1):
        if groups and model.axes:
            layers.append(layer("line", each.label, style, x=np.exp(log_lives(point, each.exposure)), y=grid))
        layers.append(layer("points", each.label, style, x=each.times, y=each.probabilities))
    scale_name, drawn = _PROBABILITY_SCALES.get(model.law, "weibull"), length(tests)
    moved = "The conditions are too varied to group: the fitted model moves each unit to the reference ones."
    yield figure(
        "probability",
        "Probability plot" + (" by stress" if len(groups) > 1 else ""),
        ruler(context.heading("time"), "log"),
        ruler(f"share failed ({scale_name.replace('weibull', 'Weibull')} paper)", scale_name),
        layers,
        f"Points assume no law ({'Turnbull' if inspected else 'Kaplan-Meier, at the middle of each step'}), "
        "and should follow their line.",
        "" if groups else moved,
        "Failures before the first entry are those that the law expects." if tests["entry"].min() else "",
        context.basis,
        f"They come from a sample of {drawn:,} of the {size:,} rows." if drawn < size else "",
        thinning(len(shares), sum(each.steps for each in seen), "points"),
    )


def _groups(model: Life, tests: Tests) -> list[Tests]:
    """The rows of each stress level; none if there are too many levels, or too few units at each."""
    level = levels(model.stresses, tests)
    varied = any(np.ptp(tests[name]) > 0 for name in ("profile", *model.stresses.reference))
    if level.max() >= _MAX_LEVELS or (varied and not level.any()):
        return []
    return [take_rows(tests, level == each) for each in range(level.max() + 1)]


def _at_level(model: Life, point: Floats, tests: Tests, inspected: bool) -> Positions:
    first = take_rows(tests, slice(1))
    exposure = exposures(model.stresses, first)[0][1]
    entered = model.lifetime.cumulative(point, exposure, tests["entry"].min(keepdims=True))[0]
    profile = None if first["profile"][0] == NONE else model.spec.profile[int(first["profile"][0])]
    named = model.named(model.conditions(first))[0]
    if profile:
        named = {"profile": profile.name} | {k: v for k, v in named.items() if k not in profile.columns}
    found = _positions(_spans(tests), tests["count"], entered, inspected)
    return Positions(listed(named) or "failures", exposure, *found)


def _at_reference(model: Life, point: Floats, tests: Tests, inspected: bool) -> Positions:
    spans = cumulative_hazards(model.lifetime, model.stresses, point, tests, _spans(tests))
    hazards, shares, steps = _positions(spans, tests["count"], spans[2].min(), inspected)
    times = np.exp(model.lifetime.log_time_at(point, reference(model), hazards))
    return Positions("failures, moved to the reference", reference(model), times, shares, steps)


def _spans(tests: Tests) -> Floats:
    """(3, n): the least and the most that each life can be, and its entry."""
    status, time = tests["status"], tests["time"]
    upper = np.select([status == RIGHT, status == INTERVAL], [np.inf, tests["time_upper"]], time)
    return np.array([np.where(status == LEFT, 0, time), upper, tests["entry"]])


def _positions(spans: Floats, count: Floats, entered: float, inspected: bool) -> tuple[Floats, Floats, int]:
    """The plotting positions, from `entered`: the fitted cumulative hazard at the first entry."""
    values, shares = (turnbull if inspected else kaplan_meier)(spans[0], spans[1], spans[2], count)
    rises = np.diff(shares, prepend=0)
    if inspected:  # A cell that its iterations are emptying is no step, and a share of 1 is off the paper.
        kept = (rises > 1e-4 / count.sum()) & (shares < 1 - 1e-6)
    else:
        shares, kept = shares - rises / 2, rises > 0
    values, shares = values[kept], 1 - (1 - shares[kept]) * np.exp(-entered)
    shown = spread(len(shares))
    if len(shares) > MAX_POINTS:  # Evenly along the paper, which keeps every point of the tails.
        heights = logit(shares)
        shown = np.unique(np.searchsorted(heights, np.linspace(heights[0], heights[-1], MAX_POINTS // 2)))
    return values[shown], shares[shown], len(shares)


def _sample(tests: Tests) -> Tests:
    """Units by lot, not rows: one row may stand for most of the survivors."""
    count = tests["count"]
    draws = np.random.default_rng(0).multinomial(_TURNBULL_ROWS, count / count.sum())
    return take_rows({**tests, "count": draws * 1.0}, draws > 0)
