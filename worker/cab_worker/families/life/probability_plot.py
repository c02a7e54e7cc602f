"""Lives on probability paper: the failures, with no law assumed, against the fitted law."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from cab_shared.results.figures import Figure, Layer
from cab_shared.spec.life_stress import LifePrediction
from cab_worker.arrays import Floats
from cab_worker.families.life.censoring import CUTOFF, NONE, RIGHT, dead, last_seen, truncated
from cab_worker.families.life.model import Life
from cab_worker.families.life.plots import reference
from cab_worker.families.life.replicas import cumulative_hazards, exposures, levels
from cab_worker.families.life.spans import lives_of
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

_PROBABILITY_SCALES: dict[str, ScaleName] = {
    "lognormal": "normal",
    "normal": "normal",
    "loglogistic": "logistic",
}
# The fitted law's series `x` and `y`, under some conditions.
Curve = Callable[[Exposure], dict[str, Floats]]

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
    inspected, size = not lives_of(tests).product_limit, length(tests)
    if inspected and size > _TURNBULL_ROWS:
        tests = _sample(tests)
    groups = _groups(model, tests)
    if groups:
        seen = [_at_level(model, point, rows, inspected) for rows in groups]
    else:
        seen = [_at_reference(model, point, tests, inspected)]
    shares = np.concatenate([each.probabilities for each in seen])
    # A curve that levels off is drawn, and bounded, at each age rather than at each share.
    by_age = model.spec.has_subpopulations
    band, curve = (
        _by_age(context, point, _ages(model, point, tests, seen))
        if by_age
        else _by_share(context, point, shares)
    )
    name = model.name.removeprefix("the ") if by_age else f"{model.law} law"
    layers = [*band, layer("line", name + " at the reference" * bool(model.axes), **curve(reference(model)))]
    for style, each in enumerate(seen, 1):
        if groups and model.axes:
            layers.append(layer("line", each.label, style, **curve(each.exposure)))
        layers.append(layer("points", each.label, style, x=each.times, y=each.probabilities))
    scale_name, drawn = _PROBABILITY_SCALES.get(model.law, "weibull"), length(tests)
    moved = "The conditions are too varied to group: the fitted model moves each unit to the reference ones."
    yield figure(
        "probability",
        "Probability plot" + (" by stress" if len(groups) > 1 else ""),
        ruler(context.heading("time"), "linear" if model.law == "normal" else "log"),
        ruler(f"share failed ({scale_name.replace('weibull', 'Weibull')} paper)", scale_name),
        layers,
        f"Points assume no law ({'Turnbull' if inspected else 'Kaplan-Meier, at the middle of each step'}), "
        "and should follow their line.",
        "" if groups else moved,
        "Failures before the first entry are those that the law expects." if tests["entry"].min() else "",
        "The law gives the share that fails by the last cutoff." if truncated(tests).all() else "",
        context.basis,
        f"They come from a sample of {drawn:,} of the {size:,} rows." if drawn < size else "",
        thinning(len(shares), sum(each.steps for each in seen), "points"),
    )


def _ages(model: Life, point: Floats, tests: Tests, seen: list[Positions]) -> Floats:
    """From before the first failure to the last age, both as tested and as at the reference conditions."""
    oldest = [last_seen(tests).max()]
    for rows, exposure in exposures(model.stresses, tests):
        oldest.append(np.exp(model.lifetime.log_age(point, exposure, np.log(last_seen(tests)[rows])).max()))
    first = min(each.times.min(initial=min(oldest)) for each in seen)
    return np.geomspace(first / 1.5, 1.2 * max(oldest), SMOOTH)


def _by_share(context: PlotContext[Life], point: Floats, seen: Floats) -> tuple[Iterable[Layer], Curve]:
    """The band and the curve, a little beyond the shares `seen`."""
    model, asked = context.model, [*context.model.spec.quantiles]
    least, most = min(0.01, seen.min(initial=1) / 2, *asked), min(0.99, 10 * seen.max(initial=0.001))
    grid = expit(np.linspace(logit(least), logit(max(most, seen.max(initial=0), *asked)), SMOOTH))
    banded = np.union1d(grid[spread(len(grid), context.band_size)], asked)

    def curve(exposure: Exposure) -> dict[str, Floats]:
        return {"x": np.exp(model.lifetime.log_time_at(point, exposure, -np.log1p(-grid))), "y": grid}

    return context.band("band", [*map(model.quantile, banded.tolist())], y=banded), curve


def _by_age(context: PlotContext[Life], point: Floats, ages: Floats) -> tuple[Iterable[Layer], Curve]:
    model, banded = context.model, ages[spread(len(ages), context.band_size)]
    asked = [model.prediction(LifePrediction(time=age)) for age in banded.tolist()]
    bands = context.band("band", asked, x=banded)

    def curve(exposure: Exposure) -> dict[str, Floats]:
        return {"x": ages, "y": -np.expm1(-model.lifetime.cumulative(point, exposure, ages))}

    return [band | {"low": 1 - band["high"], "high": 1 - band["low"]} for band in bands], curve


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
    watched = model.lifetime.cumulative(
        point, exposure, np.array([tests["entry"].min(), tests[CUTOFF].max()])
    )
    profile = None if first["profile"][0] == NONE else model.spec.profile[int(first["profile"][0])]
    named = model.named(model.conditions(first))[0]
    if profile:
        named = {"profile": profile.name} | {k: v for k, v in named.items() if k not in profile.columns}
    found = _positions(_spans(tests), tests, watched, inspected)
    return Positions(listed(named) or "failures", exposure, *found)


def _at_reference(model: Life, point: Floats, tests: Tests, inspected: bool) -> Positions:
    spans = cumulative_hazards(model.lifetime, model.stresses, point, tests, _spans(tests))
    hazards, shares, steps = _positions(spans, tests, np.array([spans[2].min(), spans[3].max()]), inspected)
    times = np.exp(model.lifetime.log_time_at(point, reference(model), hazards))
    return Positions("failures, moved to the reference", reference(model), times, shares, steps)


def _spans(tests: Tests) -> Floats:
    """(4, n): the least and the most that each life can be, its entry and its cutoff."""
    lives = lives_of(tests)
    return np.array([lives.lower, lives.upper, lives.entry, lives.cutoff])


def _positions(spans: Floats, tests: Tests, watched: Floats, inspected: bool) -> tuple[Floats, Floats, int]:
    """The plotting positions, between the fitted cumulative hazards at the first entry and last cutoff."""
    (lower, upper, entry, cutoff), count = spans, tests["count"]
    values, shares = (
        turnbull(lower, upper, entry, count, cutoff)
        if inspected
        else kaplan_meier(lower, upper, entry, count)
    )
    rises = np.diff(shares, prepend=0)
    if inspected:  # A cell that its iterations are emptying is no step, and a share of 1 is off the paper.
        kept = (rises > 1e-4 / count.sum()) & (shares < 1 - 1e-6)
    else:
        shares, kept = shares - rises / 2, rises > 0
    kept[:1] &= ~dead(tests).any()  # The age of 0 is off the paper too.
    first, last = -np.expm1(-watched)
    values, shares = values[kept], first + (last - first) * shares[kept]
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
