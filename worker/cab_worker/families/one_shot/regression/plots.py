"""The plots of a one-shot regression."""

from collections.abc import Iterator

import numpy as np

from cab_shared.phrase import percent
from cab_shared.results.figures import Figure, Layer
from cab_shared.results.records import Row
from cab_worker.arrays import Floats
from cab_worker.families.one_shot.plots import between, shot_sequence
from cab_worker.families.one_shot.regression.model import ShotRegression
from cab_worker.plots.context import PlotContext
from cab_worker.plots.figure import (
    MAX_FACTORS,
    SMOOTH,
    figure,
    first_factors,
    layer,
    listed,
    ruler,
    sampled,
    spread,
    thinning,
)
from cab_worker.stats.observations import length, take_rows

_MOST_CURVES, _MOST_QUANTILES = 6, 4
_BAND_LEVELS, _BAND_SETTINGS = 21, 7
_BAND_ROWS = 20_000  # past so many, a band is a line


def sequence(context: PlotContext[ShotRegression]) -> Iterator[Figure]:
    return shot_sequence(context, None)


def response_curves(context: PlotContext[ShotRegression]) -> Iterator[Figure]:
    """A curve for each setting of the factors, or for a few that span them; the reference comes first."""
    if not (fitted := _fitted(context)):
        return
    (model, point), tests = fitted, context.tests
    conditions = model.conditions(tests)
    settings, each_has_one = _settings_drawn(model, conditions[:, 1:])
    tails = model.placed_at(point, model.link.quantile(np.array([[0.001], [0.999]])), settings)[..., 0]
    tails = tails[:, ~model.is_separated(settings)]
    asked = [each.level for each in (*model.spec.predict, *model.spec.requirement) if each.level is not None]
    ends = np.concatenate([tails.ravel(), tests["level"], asked])
    levels = np.unique([between(model, span, SMOOTH) for span in (ends, *tails.T)])
    layers = [*_band(context, model, point, settings[0], ends)]
    for style, setting in enumerate(settings):
        name = listed(_named(model, setting)) or f"{model.law} law"
        if not model.is_separated(setting[None])[0]:
            z = model.z(point, np.column_stack([levels, np.tile(setting, (len(levels), 1))]))
            layers.append(layer("line", name, style, x=levels, y=model.chance(point, z)))
        if len((own := take_rows(tests, (conditions[:, 1:] == setting).all(axis=1)))["count"]):
            distinct, group = np.unique(own["level"], return_inverse=True)
            shares = np.bincount(group, own["count"] * own["response"]) / np.bincount(group, own["count"])
            shown = sampled(len(distinct))
            layers.append(layer("points", name, style, x=distinct[shown], y=shares[shown], hollow=True))
    if required := [each.point for each in model.spec.requirement if not each.quantity]:
        x, y = np.transpose(required)
        layers.append(layer("markers", "requirement", len(settings), x=x, y=y))
    sentences = (
        context.basis,
        "Symbols are the shares of responses at a level.",
        "" if each_has_one else "The tests have other conditions too, which are not drawn.",
        "The curves level off at the share that is no dud." if model.spec.duds else "",
        f"The band{', at the reference,' * bool(model.factors.axes)} holds at each level taken alone."
        * any(each["kind"] == "band" for each in layers),
    )
    title = f"The response curve{'s' * (len(settings) > 1)}"
    y_ruler = ruler("probability of a response", range=(0, 1))
    yield figure("response_curve", title, context.ruler(model.axes[0]), y_ruler, layers, *sentences)


def factor_effects(context: PlotContext[ShotRegression]) -> Iterator[Figure]:
    """The quantiles along each factor, among the shots as they would have been at the others' reference."""
    if not (context.fit and context.model.factors.axes):
        return
    model, point, factors = context.model, context.fit.point, context.model.factors
    rows = sampled(length(context.tests))
    tests, reference = take_rows(context.tests, rows), np.array([*factors.reference.values()])
    conditions, asked = model.conditions(tests), [*model.spec.predict, *model.spec.requirement]
    shares = sorted({0.5, *model.spec.quantiles[:_MOST_QUANTILES]})
    for j, axis in enumerate(factors.axes[:MAX_FACTORS]):
        settings = np.where(np.arange(len(reference)) == j, conditions[:, 1:], reference)
        levels = model.placed_at(point, model.z(point, conditions), settings)[:, 0]
        layers = []
        for response, name in ((1, "response"), (0, "no response")):
            own = tests["response"] == response
            layers.append(layer("points", name, 0, x=settings[own, j], y=levels[own], hollow=not response))
        values = np.arange(float(len(axis.categories)))
        if not axis.categories:
            marked = [reference[j], *(float(each.conditions.get(axis.name, reference[j])) for each in asked)]
            known = np.append(context.tests[axis.name], marked)
            values = np.linspace(known.min(), known.max(), _BAND_SETTINGS)
        for style, share in enumerate(shares, 1):
            quantiles = [model.quantile(share, {axis.name: axis.shown(value)}) for value in values.tolist()]
            working = np.array([each.function(point) for each in quantiles])
            if np.isfinite(working).all():
                name, y = f"{percent(share)} respond", model.level_scale.natural(working)
                layers.append(layer("points" if axis.categories else "line", name, style, x=values, y=y))
            if share == 0.5 and length(context.tests) <= _BAND_ROWS:
                layers[:0] = context.band("bars" if axis.categories else "band", quantiles, x=values)
        moved = "Each shot is moved to the other factors' reference, by the fit." * (len(factors.axes) > 1)
        sentences = (
            f"The levels at which so many parts respond, by {axis.name}; the interval is the median's.",
            moved,
            thinning(len(rows), length(context.tests)),
            first_factors(len(factors.axes)),
        )
        x, y_ruler = context.ruler(axis), context.ruler(model.axes[0])
        yield figure(f"effect.{axis.name}", f"The effect of {axis.name}", x, y_ruler, layers, *sentences)


def _fitted(context: PlotContext[ShotRegression]) -> tuple[ShotRegression, Floats] | None:
    """The model and its point; under separation, those of the limit."""
    if context.fits and context.fits.regular[0]:
        return context.fits.model, context.fits.points[0]
    return None if context.point is None else (context.model, context.point)


def _settings_drawn(model: ShotRegression, tested: Floats) -> tuple[Floats, bool]:
    """With whether every test has one of them."""
    reference = np.array([[*model.factors.reference.values()]])
    others = tested[(tested != reference).any(axis=1)]
    others = np.unique(others, axis=0) if len(others) else others
    return np.vstack([reference, others[spread(len(others), _MOST_CURVES - 1)]]), len(others) < _MOST_CURVES


def _named(model: ShotRegression, setting: Floats) -> Row:
    return {
        axis.name: axis.shown(value) for axis, value in zip(model.axes[1:], setting.tolist(), strict=True)
    }


def _band(
    context: PlotContext[ShotRegression],
    model: ShotRegression,
    point: Floats,
    reference: Floats,
    ends: Floats,
) -> Iterator[Layer]:
    if length(context.tests) > _BAND_ROWS:
        return
    bend = model.placed_at(point, np.linspace(-0.7, 0.7, _BAND_LEVELS) * model.link.reach, reference[None])[
        :, 0
    ]
    levels = np.union1d(
        bend[(bend > ends.min()) & (bend < ends.max())], between(model, ends, _BAND_LEVELS // 2)
    )
    yield from context.band("band", [model.probability(level, {}) for level in levels.tolist()], x=levels)
