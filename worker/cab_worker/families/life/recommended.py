"""The recommended interval for life data."""

import numpy as np
from scipy.special import betaincinv

from cab_worker.arrays import Floats
from cab_worker.families.life.analysis import LifeAnalysis
from cab_worker.families.life.canonical import canonical_parameter, stopped_by_failures
from cab_worker.families.life.censoring import FAILED, NONE, RIGHT, failed_in_use, truncated
from cab_worker.families.life.conditional import Pivots
from cab_worker.families.life.exposure_bounds import exposure_bounds
from cab_worker.families.life.laws.gamma import Gamma
from cab_worker.families.life.laws.law import Law
from cab_worker.families.life.laws.location_scale import LocationScale
from cab_worker.families.life.laws.normal import NormalLife
from cab_worker.families.life.pivotal import possible_truths, standard_fits
from cab_worker.families.life.subpopulation_bounds import (
    by_dead_count,
    by_reliability,
    from_edge,
    levelled_off,
)
from cab_worker.inference.intervals.interface import IntervalRequest, Intervals
from cab_worker.inference.intervals.recommended import (
    by_limit,
    by_modified_root,
    by_profile,
    by_wald,
    first_of,
    with_stopping,
)
from cab_worker.inference.resampling import percentiles, tail_rank
from cab_worker.stats.distributions import SmallestExtreme
from cab_worker.stats.observations import Tests, counted, length, take_rows, take_sets
from cab_worker.stats.poisson import poisson_means

Request = IntervalRequest[LifeAnalysis]

_SEVERAL_TERMS = 40
_PIVOTAL_UNITS = 20  # with more, the modified root is as near to exact as the simulation
_NOT_PIVOTAL = ("mean_life", "hazard", "conditional_reliability")
_CONDITIONAL_ROWS = 200  # long before so many failures, the modified root gives the same to three digits


def recommended(request: Request) -> Intervals:
    request = with_stopping(request)
    exact = [by_dead_count, _by_count, _by_conditioning, _by_pivots]
    return first_of(
        request, [by_limit, *exact, _by_wald, _by_modified_root, by_profile, from_edge, by_reliability]
    )


def _by_count(request: Request) -> Intervals | None:
    """With no failure, or none before the end; or with only the scale unknown, under a Weibull law or in a
    classical plan.
    """
    model, tests, law = request.fits.model, request.fits.tests, request.fits.model.lifetime.location_scale
    free, failures = model.parameters.free, np.vecdot(tests["count"], tests["status"] != RIGHT)
    if not (law and free[0]) or truncated(tests).any():
        return None
    counts_suffice = model.classical or (free.sum() == 1 and isinstance(law.standard, SmallestExtreme))
    last = tests["time"].max(axis=1, where=tests["count"] > 0, initial=0, keepdims=True)
    early = failed_in_use(tests) & ((tests["status"] != FAILED) | (tests["time"] < last))
    shapeless = (failures == 0) | (~early.any(axis=1) & ~request.fits.regular & (not model.axes))
    if not (counts_suffice or shapeless.any()):
        return None
    usable = shapeless | (counts_suffice & (model.classical | (tests["status"] <= RIGHT).all(axis=1)))
    # Unless a failure ends the test, the next one might have come just after it.
    most = failures + ~stopped_by_failures(tests)
    if model.classical:
        most = np.maximum(failures, model.spec.plan.allowed_failures) + 1
    ends = np.full((*request.values.shape, 2), np.nan)
    for row in np.flatnonzero(usable & (np.vecdot(tests["count"], tests["time"] - tests["entry"]) > 0)):
        own, means = counted(take_sets(tests, row)), poisson_means(failures[row], most[row], request.tail)
        if model.classical and (survivors := _survivors_alike(model, own)):
            # The plan counts them, whenever the others failed: these are Clopper and Pearson's bounds.
            own, passed = survivors, survivors["count"].sum()
            shares = betaincinv(
                [passed + 1, passed], [failures[row], most[row]], [1 - request.tail, request.tail]
            )
            means = -passed * np.log(np.nan_to_num(shares, nan=1))
        ends[row] = exposure_bounds(model, own, request.quantities, means)
    return Intervals.by("exact, from the count of failures", ends)


def _survivors_alike(model: LifeAnalysis, tests: Tests) -> Tests | None:
    """The survivors, if there are some and all did the same test."""
    survivors = take_rows(tests, tests["status"] == RIGHT)
    columns = ("time", "entry", "profile", *model.stresses.reference)
    return survivors if length(survivors) and not any(np.ptp(survivors[name]) for name in columns) else None


def _by_conditioning(request: Request) -> Intervals | None:
    fits, model, tests = request.fits, request.fits.model, request.fits.tests
    law = (model.lifetime.location_scale or model.lifetime.normal) if _unrestricted(request) else None
    if not law or model.axes or length(tests) > _CONDITIONAL_ROWS:
        return None
    labels = [each.label for each in request.quantities]
    times = np.array([each["time"] if each.get("quantity") == "reliability" else np.nan for each in labels])
    z = law.standard.z_at(-np.log1p([-each.get("p", np.nan) for each in labels]))
    location, shape = (
        np.array([each.get("name") == name for each in labels]) for name in model.parameters.names
    )
    z[location] = 0
    exact, ends = np.isfinite(z) | np.isfinite(times), np.full((*request.values.shape, 2), np.nan)
    failed = tests["status"] == FAILED
    for row in np.flatnonzero(
        fits.regular & stopped_by_failures(tests) & (np.vecdot(tests["count"], failed) > 1)
    ):
        origin, slope = law.location_and_shape(model.lifetime.parameters(fits.points[row]))
        present = tests["count"][row] > 0
        residuals = slope * (law.axis(tests["time"][row, present]) - origin)
        pivots = Pivots.of(law.standard, residuals, failed[row, present], tests["count"][row, present])
        found = pivots.ends(slope * (law.axis(times[exact]) - origin), z[exact], request.tail)
        hazards = law.standard.cumulative(found[:, ::-1])[0]
        logits = -hazards - np.log(-np.expm1(-hazards))
        ends[row, exact] = np.where(np.isfinite(z[exact, None]), origin + found / slope, logits)
        ends[row, shape] = np.sort(
            fits.points[row, 1] + law.shape_sign * pivots.log_shape_ratios(request.tail)
        )
    return Intervals.by("exact, conditional", ends)


def _by_pivots(request: Request) -> Intervals | None:
    fits, model = request.fits, request.fits.model
    law = model.lifetime.location_scale if _unrestricted(request) else None
    tests, ends = fits.tests, np.full((*request.values.shape, 2), np.nan)
    small = (tests["status"] == FAILED).all(axis=1) & (tests["count"].sum(axis=1) <= _PIVOTAL_UNITS)
    if not (law and model.axes and (small & fits.regular).any()) or model.spec.profile:
        return None
    exact = [j for j, each in enumerate(request.quantities) if each.label.get("quantity") not in _NOT_PIVOTAL]
    for row in np.flatnonzero(small & fits.regular) if exact else ():
        truths = possible_truths(
            fits.points[row], standard_fits(model, take_sets(tests, row)), law.shape_sign
        )
        values = np.column_stack([request.quantities[j].function(truths) for j in exact])
        ends[row, exact] = (
            percentiles(values, request.tail) if tail_rank(len(values), request.tail) > 9 else np.nan
        )
    return Intervals.by("exact, by simulated pivots", ends)


def _unrestricted(request: Request) -> bool:
    """Whether the law has two parameters, and nothing restricts them or the lives seen."""
    model, tests = request.fits.model, request.fits.tests
    free = bool(np.isinf([model.parameters.box.lower, model.parameters.box.upper]).all())
    return len(model.lifetime.own(0)) == 2 and free and not (tests["entry"].any() or truncated(tests).any())


def _is_simple(law: Law) -> bool:
    return isinstance(law, LocationScale | NormalLife | Gamma)


def _by_wald(request: Request) -> Intervals | None:
    """A law or a formula of several terms may owe one to a few failures: only a very large table will do."""
    lifetime, failures = request.fits.model.lifetime, _fewest_failures(request)
    simple = lifetime.log_linear and all(_is_simple(law.core) for law in lifetime.laws)
    simple = simple and not (truncated(request.fits.tests).any() or request.fits.model.spec.dead_on_arrival)
    enough = simple & levelled_off(request.fits, failures)
    return by_wald(request, failures / np.where(enough, 1, _SEVERAL_TERMS))


def _fewest_failures(request: Request) -> Floats:
    """Of any mode, at any level of a category."""
    model, tests = request.fits.model, request.fits.tests
    failures = tests["count"] * failed_in_use(tests)
    levels = [tests[axis.name] == code for axis in model.axes for code in range(len(axis.categories))]
    if (fit := request.fits.thorough) and model.has_mechanisms:
        # A failure of unknown cause tells less, so a mechanism counts for no more than its likelihood ratio.
        standings = model.standings(fit.tests, fit.point)
        if all(each.likelihood_ratio is not None for each in standings):
            fewest = min(min(each.failures, each.likelihood_ratio or 0) for each in standings)
            shares = [(failures * level).sum(axis=1) / failures.sum(axis=1) for level in levels or [1]]
            return fewest * np.min(shares, axis=0)
    by_mode = [failures * (tests["mode"] == mode) for mode in range(len(model.modes))] or [failures]
    return np.min([(own * level).sum(axis=1) for own in by_mode for level in levels or [1]], axis=0)


def _by_modified_root(request: Request) -> Intervals | None:
    fits, tests, lifetime = request.fits, request.fits.tests, request.fits.model.lifetime
    masked = lifetime.modes > 1 and ((tests["status"] != RIGHT) & (tests["mode"] == NONE)).any()
    simple = all(_is_simple(law.core) for law in lifetime.laws)
    if (
        masked
        or (lifetime.modes > 1 and truncated(tests).any())
        or not (simple and (request.errors > 0).any())
    ):
        return None
    if not fits.solver.unimodal and fits.thorough and len(fits.thorough.maxima) > 1:
        return None  # Another ridge may reach further, and only the profile looks for it.
    return by_modified_root(request, canonical_parameter(fits))
