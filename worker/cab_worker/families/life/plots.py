"""The plots of a life fit, but for its probability paper."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from cab_shared.results.figures import Figure, Layer, Ruler
from cab_shared.spec.life_stress import LifePrediction
from cab_shared.spec.stress import Stress
from cab_worker.arrays import Floats
from cab_worker.families.life.censoring import FAILED, INTERVAL, NONE, RIGHT, failed_in_use, last_seen
from cab_worker.families.life.model import Life
from cab_worker.families.life.replicas import cumulative_hazards
from cab_worker.families.life.stresses import Exposure
from cab_worker.plots.context import PlotContext
from cab_worker.plots.figure import (
    MAX_FACTORS,
    MAX_POINTS,
    SMOOTH,
    factor_ruler,
    figure,
    first_factors,
    layer,
    ruler,
    sampled,
    spread,
    thinning,
)
from cab_worker.stats.axes import Axis
from cab_worker.stats.observations import Tests, length, take_rows

_BESIDE = 0.12  # a category's interval, which its units would hide
_LIVES = {"median life": 0.5, "10% failed": 0.1, "90% failed": 0.9}


def reference(model: Life) -> Exposure:
    return Exposure(model.stresses.at({}))


def life_stress(context: PlotContext[Life]) -> Iterator[Figure]:
    if (point := context.point) is None:
        return
    model = context.model
    steady = np.flatnonzero((context.tests["profile"] == NONE) & (context.tests["count"] > 0))
    tests = take_rows(context.tests, steady[sampled(len(steady))])
    for factor, axis in list(zip(model.stresses.factors, model.axes, strict=True))[:MAX_FACTORS]:
        values = _stresses(model, axis, context.tests[axis.name])
        lives = partial(model.lifetime.log_time_at, exposure=_along(model, axis, values))
        median = partial(lives, cumulative=np.full(len(values), np.log(2)))
        banded = values if axis.categories else values[spread(len(values), context.band_size)]
        medians = [
            model.prediction(LifePrediction.model_validate({"p": 0.5, axis.name: axis.shown(x)}))
            for x in banded.tolist()
        ]
        layers = [*context.band("bars" if axis.categories else "band", medians, x=banded)]
        if axis.categories:
            layers.append(layer("markers", "median life", x=values, y=np.exp(median(point))))
        else:
            for style, (name, share) in enumerate(_LIVES.items()):
                hazards = np.full(len(values), -np.log1p(-share))
                layers.append(
                    layer("line", name, style, x=values, y=np.exp(lives(point, cumulative=hazards)))
                )
            layers.append(layer("rule", "reference", x=[model.stresses.reference[axis.name]]))
        others = "The other factors are at their reference, to which the fitted model moves each unit."
        yield figure(
            f"life_stress.{axis.name}",
            f"Life against {axis.name}",
            _stress_ruler(factor, axis, context.heading(axis.name)),
            ruler(context.heading("time"), "log"),
            [*layers, *_units(model, point, axis, tests)],
            ("The interval is that of the median life." if context.fit else ""),
            others if len(model.axes) > 1 else "",
            ("Units under a stress profile are not drawn." if model.spec.profile else ""),
            context.basis,
            thinning(length(tests), len(steady)),
            first_factors(len(model.axes)),
        )


def hazard(context: PlotContext[Life]) -> Iterator[Figure]:
    if (point := context.point) is None:
        return
    model, tests = context.model, context.tests
    exposure, lifetime = reference(model), model.lifetime
    ages = cumulative_hazards(lifetime, model.stresses, point, tests, last_seen(tests))
    oldest = np.clip(ages.max() if len(ages) else np.inf, 1e-9, 7)
    youngest = np.clip(ages[tests["status"] != RIGHT].min(initial=np.inf), 1e-12, oldest / 100)
    if not lifetime.proper:
        least, most = (each[0] for each in lifetime.hazard_limits(point, exposure))
        oldest = min(oldest, most - 1e-6 * min(most, 1))
        youngest = least + (ages[failed_in_use(tests)] - least).min(initial=np.inf).clip(
            1e-9, (oldest - least) / 100
        )
    first, last = lifetime.log_time_at(point, exposure, np.array([youngest, oldest]))
    log_times = np.linspace(first, last, 2 * SMOOTH)
    times = np.exp(log_times)

    def log_hazards(points: Floats) -> Floats:
        return lifetime.hazards(points, exposure, log_times).log_slope().value - log_times

    banded = times[spread(len(times), context.band_size)]
    asked = [model.prediction(LifePrediction(quantity="hazard", time=time)) for time in banded.tolist()]
    layers = [*context.band("band", asked, x=banded)]
    name = "all modes" if model.modes else "hazard"
    layers.append(layer("line", name, x=times, y=np.exp(log_hazards(point))))
    by_mode = zip(model.modes, lifetime.by_mode(point, exposure, log_times), strict=False)
    for style, (mode, own) in enumerate(by_mode, 1):
        layers.append(layer("line", mode, style, x=times, y=np.exp(own.log_slope().value - log_times)))
    y = ruler("failures per unit of time", "log")
    if model.modes:  # A mode that starts late would flatten the others.
        whole = log_hazards(point)[np.isfinite(log_hazards(point))]
        y["range"] = np.exp([whole.min() - np.log(100), whole.max()])
    yield figure(
        "hazard",
        "Hazard" + (" at the reference conditions" if model.axes else ""),
        ruler(context.heading("time"), "log"),
        y,
        layers,
        "The failure rate of the units that survive: it falls with early failures and rises with wear.",
        context.basis,
    )


def residuals(context: PlotContext[Life]) -> Iterator[Figure]:
    if not (series := context.series.get("residuals")):
        return
    expected, observed = (-np.log1p(-series[name]) for name in ("fitted", "probability"))
    ends = [0, expected[np.isfinite(observed)].max(initial=0)]
    layers = [
        layer("line", "a perfect fit", x=ends, y=ends),
        layer("points", f"residuals ({series['estimator'].title()})", 1, x=expected, y=observed),
    ]
    thinned = f"They are thinned to {MAX_POINTS} points, from a sample if the table is large."
    yield figure(
        "residuals",
        "Cox-Snell residuals",
        ruler("fitted cumulative hazard"),
        ruler("observed cumulative hazard"),
        layers,
        "If the model suits the tests the points follow the line. The last few rest on few units, and stray.",
        thinned if len(expected) >= MAX_POINTS else "",
    )


def _stresses(model: Life, axis: Axis, tested: Floats) -> Floats:
    if axis.categories:
        return np.arange(len(axis.categories), dtype=float)
    stepped = [step[axis.name] for each in model.spec.profile for step in each.steps if axis.name in step]
    known = np.concatenate([tested, stepped, [model.stresses.reference[axis.name], axis.lower, axis.upper]])
    known = known[np.isfinite(known)]
    return (np.geomspace if known.min() > 0 else np.linspace)(known.min(), known.max(), SMOOTH)


def _stress_ruler(factor: Stress, axis: Axis, label: str) -> Ruler:
    """The axis on which the life-stress law is a straight line."""
    if factor.law == "arrhenius":
        zero = -factor.kelvin(0) / (factor.kelvin(1) - factor.kelvin(0))
        return ruler(f"{label}, on the Arrhenius scale", "reciprocal", zero=zero)
    if factor.law in ("power", "reciprocal"):
        return ruler(label, "log" if factor.law == "power" else "reciprocal")
    return factor_ruler(axis, label)


def _along(model: Life, axis: Axis, values: Floats) -> Exposure:
    conditions = {name: np.full(len(values), value) for name, value in model.stresses.reference.items()}
    return Exposure(model.stresses.covariates(conditions | {axis.name: values}, values.shape))


def _units(model: Life, point: Floats, axis: Axis, tests: Tests) -> Iterator[Layer]:
    status, values = tests["status"], tests[axis.name]
    times = np.where(status == INTERVAL, tests["time_upper"], tests["time"])
    if len(model.axes) > 1 and len(times):
        ages = cumulative_hazards(model.lifetime, model.stresses, point, tests, times)
        moved = model.lifetime.log_time_at(point, _along(model, axis, values), ages)
        times = np.exp(np.where(ages > 0, moved, np.nan))
    values = values + _BESIDE * bool(axis.categories)
    kinds = {"failed": status == FAILED, "still running": status == RIGHT, "failed by then": status > RIGHT}
    for style, (name, rows) in enumerate(kinds.items(), 3):
        yield layer("points", name, style, x=values[rows], y=times[rows], hollow=name != "failed")
