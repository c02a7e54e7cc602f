"""The life-stress law against one location a level (Nelson 1990, Accelerated Testing), by likelihood ratio.

Where the conditions do not fall into levels, or move in steps, the wider model bends each factor's law.
Either way it is the fitted model with more covariates, so any law, link and kind of row is covered.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cab_shared.notice import Notice
from cab_shared.spec.life_stress import category_name
from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.families.life.analysis import LifeAnalysis
from cab_worker.families.life.censoring import NONE, RIGHT, grouped
from cab_worker.families.life.checks.likelihood_ratio import bartlett, independent, judged, p_value_of
from cab_worker.families.life.extrapolation import lived
from cab_worker.families.life.information import irregular
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.families.life.pooling import MANY_ROWS
from cab_worker.families.life.solver.solver import LifeSolver
from cab_worker.families.life.stresses import Exposure, Stresses
from cab_worker.inference.checks.adequacy import ALARM, Adequacy
from cab_worker.inference.maximum_likelihood import Fit
from cab_worker.numerics.box import Box
from cab_worker.numerics.matrices import inverse
from cab_worker.stats.observations import Tests, as_sets, length, take_rows

_LEVEL = 2 * ALARM  # no misfit does more harm to a life at use conditions
_MAX_LEVELS = 40
_SPARE_FAILURES = 2  # beyond the wider model's parameters, for a spread to be estimated


@dataclass(frozen=True)
class _Widened(Stresses):
    """Stresses with further covariates (k, ...), a function of the conditions and their own covariates."""

    further: Callable[[Mapping[str, Floats], Floats], Floats] = lambda conditions, own: own[:0]

    def covariates(self, conditions: Mapping[str, Floats], shape: Sequence[int]) -> Floats:
        own = super().covariates(conditions, shape)
        return np.concatenate([own, self.further(conditions, own)])


class _Alternative(NamedTuple):
    stresses: _Widened
    added: int
    tests: Tests
    level: Ints | None  # of each row; None where the laws are bent


def add_stress_law(
    adequacy: Adequacy, model: LifeAnalysis, fit: Fit[LifeAnalysis], tests: Tests, level: Ints
) -> None:
    """Test the life-stress law. `level` is each row's, as `replicas.levels` gives it."""
    lifetime, free = model.lifetime, model.parameters.free
    estimated = free | np.isin(np.arange(free.size), fit.limit.places if fit.limit else ())
    by_level = 0 < level.max() < _MAX_LEVELS and (tests["profile"] == NONE).all()
    wider = _by_level(model, fit.point, tests, level, estimated) if by_level else _bent(model, tests)
    against = "one location a level" if by_level else "curvature"
    failed = tests["count"] * (tests["status"] != RIGHT)
    modes, unlabelled = range(lifetime.modes), failed @ (tests["mode"] == NONE)
    failures = np.array([failed @ (tests["mode"] == m) for m in modes]) + unlabelled / lifetime.modes
    sizes = np.array([free[lifetime.block(m)].sum() for m in modes])
    # With the shape known, the ratio needs no correction, and no failures to spare.
    spread = np.array([free[lifetime.own(m)][1:].any() for m in modes])
    tested = ~spread | (failures >= sizes - 1 + wider.added + _SPARE_FAILURES)
    freedom = wider.added * int(tested.sum())
    if not freedom:
        adequacy.checks["stress_law"] = {"against": against, **judged(np.nan, 0, np.nan, 0, _LEVEL)}
        return
    solver, start = _likelihood(model, fit, wider, np.repeat(tested[:, None], wider.added, axis=1))
    ratio, points = _ratio(solver, start, wider)
    corrections = [bartlett(failures[m], sizes[m], wider.added) for m in np.flatnonzero(tested & spread)]
    # A threshold that moves against the failures gains about twice what a regular parameter does.
    weight = 1 + int(irregular(lifetime, fit.point, model.parameters.free))
    p_value = p_value_of(ratio, weight * freedom, min(corrections, default=1))
    seen = np.bincount(level, failed) if by_level else failures
    check = judged(ratio, freedom, p_value, seen[seen > 0].min(initial=failed.sum()), _LEVEL)
    adequacy.checks["stress_law"] = {"against": against, **check}
    if check["verdict"] == "rejected":
        names = " and ".join(model.stresses.reference)
        message = (
            f"Life does not follow the law given for {names} (p = {p_value:.2g}): "
            f"{_parting(model, wider, solver.likelihood, points)}. Answers at other conditions may be far "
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

    def indicators(conditions: Mapping[str, Floats], own: Floats) -> Floats:
        same = [np.equal.outer(chosen[name], conditions[name]) for name in stresses.reference]
        return np.asarray(np.logical_and.reduce(same), dtype=float)

    wider = _Widened(stresses.factors, stresses.axes, (), indicators, marked=stresses.marked)
    return _Alternative(wider, length(chosen), tests, level)


def _bent(model: LifeAnalysis, tests: Tests) -> _Alternative:
    """The square of each covariate that takes three values or more."""
    stresses, seen = model.stresses, lived(model.stresses, tests)
    low, high = seen.min(axis=1, keepdims=True), seen.max(axis=1, keepdims=True)
    bent = np.flatnonzero(((seen > low) & (seen < high)).any(axis=1))
    centre, span = ((low + high) / 2)[bent, 0], (high - low)[bent, 0]

    def squares(conditions: Mapping[str, Floats], own: Floats) -> Floats:
        return np.asarray(np.square((own[bent].T - centre) / span).T)

    # A step adds to a row that holds its factors at the reference.
    at_reference = squares({}, np.zeros((len(seen), 1)))
    profiles = tuple(
        replace(
            steps,
            covariates=np.hstack([steps.covariates, (squares({}, steps.covariates.T) - at_reference).T]),
        )
        for steps in stresses.profiles
    )
    wider = _Widened(stresses.factors, stresses.axes, profiles, squares, marked=stresses.marked)
    return _Alternative(wider, len(bent), tests, None)


def _likelihood(
    model: LifeAnalysis, fit: Fit[LifeAnalysis], wider: _Alternative, tested: Mask
) -> tuple[LifeSolver, Floats]:
    """The wider model's, and the fit as one of its points. `tested` (modes, added) is what may leave 0."""
    lifetime, box = model.lifetime, model.parameters.box
    ends = np.repeat([lifetime.block(mode).stop for mode in range(lifetime.modes)], wider.added)

    def widened(own: Floats, further: Floats | float) -> Floats:
        return np.insert(own, ends, np.broadcast_to(further, tested.shape).ravel())

    reach = np.where(tested, np.inf, 0)
    box = Box(widened(box.lower, -reach), widened(box.upper, reach), widened(box.max_step, np.inf))
    groups = grouped(as_sets(wider.tests), wider.stresses, lifetime.modes)
    likelihood = LifeLikelihood(lifetime.widened(wider.added), groups, 1)
    return LifeSolver(likelihood, box), widened(fit.point, 0)[None]


def _ratio(solver: LifeSolver, start: Floats, wider: _Alternative) -> tuple[float, Floats]:
    """The likelihood ratio, with the maxima (2, p) of the fitted model and of the wider one."""
    box = solver.box
    moving = (start > box.lower) & (start < box.upper)
    if wider.level is None and solver.likelihood.rows > MANY_ROWS:
        # On so many rows the likelihood is quadratic, and one step of Newton's method reaches its maximum.
        local = solver.likelihood.derivatives(start)
        step = (inverse(-local.hessian, moving) @ local.gradient[0])[0]
        if np.isfinite(step).all():
            return float(step @ local.gradient[0]), np.vstack([start, start + step])
    lifetime, added = solver.likelihood.lifetime, np.zeros(start.size, dtype=bool)
    for mode in range(lifetime.modes):
        added[lifetime.block(mode)][-wider.added :] = True
    null = solver.ascend(start, box.holding(added, start[0]))
    best = solver.ascend(null.points, box)
    return 2 * float(best.values[0] - null.values[0]), np.vstack([null.points, best.points])


def _parting(model: LifeAnalysis, wider: _Alternative, likelihood: LifeLikelihood, points: Floats) -> str:
    """The level that gains most from a location of its own, in words."""
    if wider.level is None:
        return "a curved law fits far better"
    parts = [take_rows(wider.tests, wider.level == each) for each in range(wider.level.max() + 1)]
    groups = (grouped(as_sets(part), wider.stresses, likelihood.lifetime.modes) for part in parts)
    gains = [np.diff(replace(likelihood, groups=each).value(points))[0] for each in groups]
    worst = parts[int(np.argmax(gains))]
    where = ", ".join(
        f"{axis.name} = {category_name(axis.shown(worst[axis.name][0]))}" for axis in model.axes
    )
    if (worst["status"] == RIGHT).all():
        return f"at {where} no unit failed, though by that law several should have"
    exposure = Exposure(wider.stresses.covariates(take_rows(worst, [0]), (1,)))
    by_law, own = np.exp(likelihood.lifetime.log_time_at(points, exposure, np.log([2.0]))).ravel()
    return f"at {where} it gives a median life of {by_law:.3g}, and the tests there {own:.3g}"
