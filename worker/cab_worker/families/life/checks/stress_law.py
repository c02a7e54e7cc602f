"""The life-stress law against one location a level (Nelson 1990, Accelerated Testing), by likelihood ratio.

Where the conditions do not fall into levels, or move in steps, the wider model bends each factor's law.
Either way it is the fitted model with more covariates, so any law, link and kind of row is covered.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from cab_shared.notice import Notice
from cab_shared.spec.stress import category_name
from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.families.life.analysis import LifeAnalysis
from cab_worker.families.life.censoring import NONE, RIGHT, Group, grouped
from cab_worker.families.life.checks.likelihood_ratio import bartlett, independent, judged, p_value_of
from cab_worker.families.life.extrapolation import lived
from cab_worker.families.life.footprint import require_design_matrix
from cab_worker.families.life.information import irregular
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.families.life.pooling import MANY_ROWS
from cab_worker.families.life.solver.continuation import WIDE_BANDWIDTH
from cab_worker.families.life.solver.solver import LifeSolver
from cab_worker.families.life.stresses import Exposure, Stresses
from cab_worker.inference.checks.adequacy import ALARM, Adequacy
from cab_worker.inference.maximum_likelihood import Fit
from cab_worker.numerics.box import Box
from cab_worker.numerics.matrices import inverse
from cab_worker.shards import is_large, over_shards, shards_of
from cab_worker.stats.observations import Tests, as_sets, length, take_rows

_LEVEL = 2 * ALARM  # no misfit does more harm to a life at use conditions
_MAX_LEVELS = 40
_NEAR = 1e-4  # a row, in twice the log-likelihood: so far from its maximum it is quadratic to about 1%
_SPARE_FAILURES = 2  # beyond the wider model's parameters, for a spread to be estimated


@dataclass(frozen=True)
class _WithIndicators(Stresses):
    """Stresses with a further covariate for each of some settings, 1 there and 0 elsewhere."""

    settings: Tests = field(kw_only=True)

    def covariates(self, conditions: Mapping[str, Floats], shape: Sequence[int]) -> Floats:
        same = [np.equal.outer(self.settings[name], conditions[name]) for name in self.reference]
        return np.concatenate([super().covariates(conditions, shape), np.logical_and.reduce(same)])


class _Alternative(NamedTuple):
    """The wider model: its rows are `groups`, each `widened` by so many `added` covariates."""

    added: int
    groups: Sequence[Group]
    widened: Callable[[Group], Group]
    # Where the fitted model fails, in words, from the wider one's likelihood and the maxima (2, p) of both.
    parting: Callable[[LifeLikelihood, Floats], str]


def add_stress_law(
    adequacy: Adequacy, model: LifeAnalysis, fit: Fit[LifeAnalysis], tests: Tests, level: Ints
) -> None:
    """Test the life-stress law. `level` is each row's, as `replicas.levels` gives it."""
    lifetime, free = model.lifetime, model.parameters.free
    estimated = free | np.isin(np.arange(free.size), fit.limit.places if fit.limit else ())
    by_level = 0 < level.max() < _MAX_LEVELS and (tests["profile"] == NONE).all()
    if by_level:
        wider = _by_level(model, fit.point, tests, level, estimated)
    else:
        wider = _bent(model.stresses, tests, cast(LifeLikelihood, fit.likelihood).groups)
    against = "one location a level" if by_level else "curvature"
    failed = tests["count"] * (tests["status"] != RIGHT)
    modes, failures = range(lifetime.modes), failed.sum(keepdims=True)
    if lifetime.modes > 1:
        unlabelled = failed @ (tests["mode"] == NONE)
        failures = np.array([failed @ (tests["mode"] == m) for m in modes]) + unlabelled / lifetime.modes
    sizes = np.array([free[lifetime.block(m)].sum() for m in modes])
    # With the shape known, the ratio needs no correction, and no failures to spare.
    spread = np.array([free[lifetime.own(m)][1:].any() for m in modes])
    tested = ~spread | (failures >= sizes - 1 + wider.added + _SPARE_FAILURES)
    freedom = wider.added * int(tested.sum())
    if not freedom:
        adequacy.checks["stress_law"] = {"against": against, **judged(np.nan, 0, np.nan, 0, _LEVEL)}
        return
    box, start = _parameters(model, fit, np.repeat(tested[:, None], wider.added, axis=1))
    likelihood = LifeLikelihood(lifetime.widened(wider.added), (), 1)
    # On so many rows the likelihood is quadratic. Around a smoothed jump that takes more of them.
    quadratic = not by_level and (
        is_large(wider.groups) if likelihood.jumps else fit.likelihood.rows > MANY_ROWS
    )
    scored = _score_test(likelihood, wider, box, start) if quadratic else None
    ratio, points = scored or _ratio(likelihood, wider, box, start)
    corrections = [bartlett(failures[m], sizes[m], wider.added) for m in np.flatnonzero(tested & spread)]
    # A threshold that moves against the failures gains about twice what a regular parameter does.
    weight = 1 + int(irregular(lifetime, fit.point, model.parameters.free))
    p_value = p_value_of(ratio, weight * freedom, min(corrections, default=1))
    seen = np.bincount(level, failed) if by_level else failures
    check = judged(ratio, freedom, p_value, seen[seen > 0].min(initial=failures.sum()), _LEVEL)
    adequacy.checks["stress_law"] = {"against": against, **check}
    if check["verdict"] == "rejected":
        names = " and ".join(model.stresses.reference)
        message = (
            f"Life does not follow the law given for {names} (p = {p_value:.2g}): "
            f"{wider.parting(likelihood, points)}. Answers at other conditions may be far "
            "off. Try another law for the factor, or leave out the harshest tests if they fail differently."
        )
        adequacy.notices.append(Notice("stress_law_misfit", message))


def _by_level(model: LifeAnalysis, point: Floats, tests: Tests, level: Ints, estimated: Mask) -> _Alternative:
    """An indicator for as many levels as the factors' laws leave room for."""
    stresses = model.stresses
    settings = take_rows(tests, np.unique(level, return_index=True)[1])
    size = length(settings)
    # A level with no failure has an endless life, which Newton's method follows best on its own indicator.
    order = np.bincount(level, tests["count"] * (tests["status"] != RIGHT)).argsort(kind="stable")
    own = model.lifetime.log_factor_slopes(point, stresses.covariates(settings, (size,)))[estimated]
    kept = np.array(independent(np.vstack([np.ones(size), own - own[:, :1], np.eye(size)[order]]).T))
    chosen = take_rows(settings, order[kept[kept > len(own)] - len(own) - 1])
    wider = _WithIndicators(stresses.factors, stresses.axes, marked=stresses.marked, settings=chosen)
    groups = grouped(as_sets(tests), wider, model.lifetime.modes)
    return _Alternative(
        length(chosen), groups, lambda group: group, partial(_worst_level, wider, tests, level)
    )


def _bent(stresses: Stresses, tests: Tests, groups: Sequence[Group]) -> _Alternative:
    """The square of each covariate that takes three values or more."""
    if stresses.profiles:
        ends = seen = [lived(stresses, tests)]
    else:
        ends, seen = [group.extent[:, 0].T for group in groups], [s.covariates[0] for s in shards_of(groups)]
    low, high = np.hstack(ends).min(axis=1), np.hstack(ends).max(axis=1)
    bent = [j for j in range(len(low)) if any(((x[j] > low[j]) & (x[j] < high[j])).any() for x in seen)]
    centre, span = ((low + high) / 2)[bent], (high - low)[bent]

    def with_squares(own: Floats) -> Floats:
        """(c, n) to (c + added, n)."""
        covariates = np.empty((len(own) + len(bent), own.shape[1]))
        covariates[: len(own)] = own
        for square, j, middle, width in zip(covariates[len(own) :], bent, centre, span, strict=True):
            np.square((own[j] - middle) * (1 / width), out=square)
        return covariates

    def widened(group: Group) -> Group:
        steps = group.steps
        if steps:  # a step adds to a row that holds its factors at the reference
            at_reference = with_squares(np.zeros((len(low), 1)))
            steps = replace(steps, covariates=(with_squares(steps.covariates.T) - at_reference).T)
        return replace(group, steps=steps, covariates=with_squares(group.covariates[0])[None])

    return _Alternative(len(bent), groups, widened, lambda *_: "a curved law fits far better")


def _parameters(model: LifeAnalysis, fit: Fit[LifeAnalysis], tested: Mask) -> tuple[Box, Floats]:
    """The wider model's box, and the fit as one of its points. `tested` (modes, added) may leave 0."""
    lifetime, box = model.lifetime, model.parameters.box
    ends = np.repeat([lifetime.block(mode).stop for mode in range(lifetime.modes)], tested.shape[1])

    def widened(own: Floats, further: Floats | float) -> Floats:
        return np.insert(own, ends, np.broadcast_to(further, tested.shape).ravel())

    reach = np.where(tested, np.inf, 0)
    box = Box(widened(box.lower, -reach), widened(box.upper, reach), widened(box.max_step, np.inf))
    return box, widened(fit.point, 0)[None]


def _score_test(
    likelihood: LifeLikelihood, wider: _Alternative, box: Box, start: Floats
) -> tuple[float, Floats] | None:
    """What `_ratio` gives, from one of Newton's steps in each model: Neyman's C(α) statistic.

    None where the likelihood is not concave, or the fitted model's maximum is too far for one step.
    """
    smoothed, widened = (
        replace(likelihood, bandwidth=WIDE_BANDWIDTH if likelihood.jumps else 0),
        wider.widened,
    )
    parts = over_shards(
        lambda shard: replace(smoothed, groups=(widened(shard),)).derivatives(start), wider.groups
    )
    _, (gradient,), hessian = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
    moving = (start > box.lower) & (start < box.upper)
    steps = np.vstack(
        [inverse(-hessian, kept) @ gradient for kept in (moving & ~_added(likelihood, wider), moving)]
    )
    null, best = steps @ gradient
    near = null < _NEAR * sum(group.size for group in wider.groups)
    return (float(best - null), start + steps) if near and np.isfinite(best) else None


def _added(likelihood: LifeLikelihood, wider: _Alternative) -> Mask:
    """The parameters that the fitted model lacks."""
    added = np.zeros(likelihood.lifetime.size, dtype=bool)
    for mode in range(likelihood.lifetime.modes):
        added[likelihood.lifetime.block(mode)][-wider.added :] = True
    return added


def _ratio(likelihood: LifeLikelihood, wider: _Alternative, box: Box, start: Floats) -> tuple[float, Floats]:
    """The likelihood ratio, with the maxima (2, p) of the fitted model and of the wider one."""
    require_design_matrix(likelihood.lifetime, sum(group.size for group in wider.groups))
    solver = LifeSolver(replace(likelihood, groups=tuple(map(wider.widened, wider.groups))), box)
    null = solver.ascend(start, box.holding(_added(likelihood, wider), start[0]))
    best = solver.ascend(null.points, box)
    return 2 * float(best.values[0] - null.values[0]), np.vstack([null.points, best.points])


def _worst_level(
    wider: Stresses, tests: Tests, level: Ints, likelihood: LifeLikelihood, points: Floats
) -> str:
    """The level that gains most from a location of its own, in words."""
    parts = [take_rows(tests, level == each) for each in range(level.max() + 1)]
    groups = (grouped(as_sets(part), wider, likelihood.lifetime.modes) for part in parts)
    gains = [np.diff(replace(likelihood, groups=each).value(points))[0] for each in groups]
    worst = parts[int(np.argmax(gains))]
    where = ", ".join(
        f"{axis.name} = {category_name(axis.shown(worst[axis.name][0]))}" for axis in wider.axes
    )
    if (worst["status"] == RIGHT).all():
        return f"at {where} no unit failed, though by that law several should have"
    exposure = Exposure(wider.covariates(take_rows(worst, [0]), (1,)))
    by_law, own = np.exp(likelihood.lifetime.log_time_at(points, exposure, np.log([2.0]))).ravel()
    return f"at {where} it gives a median life of {by_law:.3g}, and the tests there {own:.3g}"
