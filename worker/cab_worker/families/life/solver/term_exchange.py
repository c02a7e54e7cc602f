"""How the islands breed the maxima of a small table under a law that jumps: term by term.

Such a maximum is a choice of the failures that the jump lies against, and of a gap between failures for each
other threshold. The choices hardly depend on each other, so a child changes a few and keeps the rest.
"""

from functools import partial

import numpy as np

from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.families.life.laws.law import Term
from cab_worker.families.life.solver.ages import Ages
from cab_worker.families.life.solver.change_points import (
    JUST_BEFORE,
    finish,
    niches,
    promising,
    shortlist,
    started,
)
from cab_worker.families.life.solver.em import refitted
from cab_worker.families.life.solver.starts import PilotFit
from cab_worker.model.solver import SAME, Breeding

_BROOD, _BROOD_ROWS = (8, 24), 4000  # children, and children times rows
_ROUNDS, _TRIES = 3, 20  # of a child's screening, and its candidates in each
# The shares of the children in which a term is the father's, is fresh, or has its threshold moved.
_INHERITED, _REDRAWN, _MOVED = 0.15, 0.2, 0.6
_OMITTED = 0.1  # and in which it is left out: the best maximum may have no use for it
_ENDLESS = 60.0  # in ln life
_KINDS = (0.35, 0.15, 0.3, 0.2)  # the shares of a jump's moves: anywhere, early, late, nearby
_LATE = 2  # its place among those
_PARALLEL = 1e-9  # in ln age: a failure that moves with the anchor
_UNTIED = 0.15  # the share of the ties that are not made
_SPREAD, _FURTHEST = 2.0, 4.0  # standard errors, that the effects move at random and for a tie


def breeding(pilot: PilotFit) -> Breeding:
    return Breeding(
        partial(_cross, pilot),
        brood=int(np.clip(_BROOD_ROWS // pilot.likelihood.rows, *_BROOD)),
        patience=1 + min(pilot.likelihood.lifetime.covariates, 2),  # factors multiply the maxima
        generations=16,
        niches=partial(niches, pilot.likelihood),
        shortlist=partial(shortlist, pilot.likelihood, pilot.box),
        finish=partial(finish, pilot.likelihood, pilot.box),
    )


def _cross(pilot: PilotFit, mothers: Floats, fathers: Floats, rng: np.random.Generator) -> Floats:
    """The most promising of many candidates, over a few rounds in which EM stands in for the climb."""
    likelihood, box, count = pilot.likelihood, pilot.box, len(mothers)
    fathers, children = np.repeat(fathers, _TRIES, axis=0), mothers
    for _ in range(_ROUNDS):
        points = _candidates(pilot, np.resize(children, fathers.shape), fathers, rng)
        for mode, law in enumerate(likelihood.lifetime.laws):
            if law.terms:
                points = refitted(likelihood, points, mode, box)
        # A mother is a maximum already: she is here to keep out her own copies.
        points = np.concatenate([mothers, children, points])
        values = likelihood.value(points)
        values[:count] += SAME
        rows = promising(likelihood, box, points, values)
        children = points[np.resize(rows[np.argsort(rows < count, kind="stable")], count)]
    return children


def _candidates(pilot: PilotFit, mothers: Floats, fathers: Floats, rng: np.random.Generator) -> Floats:
    lifetime, count = pilot.likelihood.lifetime, len(mothers)
    children, fresh = mothers.copy(), pilot.guesses(rng.random((count, lifetime.size + 1)))

    def exchange(places: list[int]) -> None:
        draw = rng.random((count, 1))
        others = np.where(draw < _INHERITED, fathers[:, places], fresh[:, places])
        children[:, places] = np.where(draw < _INHERITED + _REDRAWN, others, children[:, places])

    for mode, law in enumerate(lifetime.laws):
        own = lifetime.own(mode)
        if not law.terms:
            exchange([*np.r_[lifetime.block(mode)]])
        # A jump comes first, with the acceleration: that sets the ages that the other thresholds lie among.
        for term in sorted(law.terms, key=lambda term: term.shape is not None):
            jumps = term.shape is None and term.threshold is not None
            tied = np.r_[lifetime.acceleration(mode)] if jumps else ()
            exchange([*(own[j] for j in term if j is not None), *tied])
            if term.threshold is not None and (rows := rng.random(count) < _MOVED).any():
                children[rows] = (_jumped if jumps else _shifted)(pilot, children[rows], mode, term, rng)
            if len(law.terms) > 1 and not jumps:
                children[rng.random(count) < _OMITTED, own[term.life]] += _ENDLESS
    return pilot.box.clip(children)


def _shifted(pilot: PilotFit, points: Floats, mode: int, term: Term, rng: np.random.Generator) -> Floats:
    """The wear-out term starting a few failures sooner or later, with the same failures to its account."""
    assert term.threshold is not None
    assert term.shape is not None
    lifetime, points = pilot.likelihood.lifetime, points.copy()
    ages, (life, shape, j) = (
        Ages.of(pilot.likelihood, points, mode),
        np.add(lifetime.own(mode)[0], [term.life, term.shape, term.threshold]),
    )
    failed = np.sort(ages.log_age[:, ages.failures[0] > 0])
    current = (failed < points[:, j, None]).sum(1)
    ranks = np.rint(current + rng.laplace(0, 2.5, len(points))).clip(0, failed.shape[1] - 1).astype(np.intp)
    edges = np.column_stack([failed[:, 0] - 1, failed])
    under, over = (edges[np.arange(len(points)), ranks + side] for side in (0, 1))
    before = ages.expected(term, lifetime.parameters(points, mode))
    points[:, j] = under + (over - under) * rng.uniform(0.2, 0.95, len(points))
    gain = np.log(ages.expected(term, lifetime.parameters(points, mode)) / before)
    points[:, life] += np.nan_to_num(gain, posinf=0, neginf=0) * np.exp(-points[:, shape])
    return points


def _jumped(pilot: PilotFit, points: Floats, mode: int, term: Term, rng: np.random.Generator) -> Floats:
    """The jump set against another failure: any, one of the first or last, or a neighbour."""
    assert term.threshold is not None
    likelihood, lifetime = pilot.likelihood, pilot.likelihood.lifetime
    kinds = rng.choice(4, p=_KINDS, size=(count := len(points)))
    if not lifetime.cox:
        # Other effects bring other failures together. Half of the points keep theirs.
        spread = _SPREAD * rng.uniform(-1, 1, (count, 1)).clip(0)
        moves = rng.normal(0, spread, (count, len(lifetime.mechanisms[mode].rows)))
        points = _accelerated(pilot, points, mode, moves)
    ages, each = Ages.of(likelihood, points, mode), np.arange(count)
    failed = np.flatnonzero(ages.failures[0] > 0)
    current = (ages.log_age[:, failed] < points[:, lifetime.own(mode)[term.threshold], None]).sum(1)
    anywhere = len(failed) * rng.random(count)
    first, last = rng.geometric(0.12, count) - 1, len(failed) - rng.geometric(0.25, count)
    choices = [anywhere, first, last, current + rng.normal(0.5, 3, count)]
    ranks = np.choose(kinds, choices).clip(0, len(failed) - 1).astype(np.intp)
    anchors = ages.log_age[:, failed].argsort(axis=1, kind="stable")[each, ranks]
    if not lifetime.cox:
        points = _tilted(pilot, points, mode, failed[anchors], kinds == _LATE, rng)
    ages = Ages.of(likelihood, points, mode)
    starts = ages.log_age[each, failed[anchors]] - JUST_BEFORE
    return pilot.box.clip(started(likelihood, points, mode, term, starts, rng.uniform(0.3, 0.9, count)))


def _tilted(
    pilot: PilotFit, points: Floats, mode: int, anchors: Ints, late: Mask, rng: np.random.Generator
) -> Floats:
    """Move the effects until, for each of them, one more row has the age of its point's anchor.

    A jump gains most where it lies against several failures at once; a `late` one, also where it has just
    cleared a survivor.
    """
    each, (x, scales) = np.arange(len(points)), _covariates(pilot, mode)
    offsets = (x - x[anchors, None]) * scales  # (m, rows, c)
    ages = Ages.of(pilot.likelihood, points, mode)
    gaps, moves = ages.log_age - ages.log_age[each, anchors, None], np.zeros((len(points), len(scales)))
    untied = np.eye(len(scales))  # the projection on the moves that keep the ties made so far
    for _ in range(np.count_nonzero(scales)):
        direction = _unit(untied @ rng.normal(size=(*moves.shape, 1)))
        rates = (offsets @ direction)[..., 0]
        partners = (ages.failures > 0) | (late & (rng.random(len(points)) < 0.5))[:, None]
        steps = np.where(partners & (np.abs(rates) > _PARALLEL), -gaps / rates, np.inf)
        nearest = np.minimum(rng.geometric(0.35, len(points)), len(x)) - 1
        tied = np.abs(steps).argsort(axis=1, kind="stable")[each, nearest]
        taken = (np.abs(steps[each, tied]) < _FURTHEST) & (rng.random(len(points)) > _UNTIED)
        step = np.where(taken, steps[each, tied], 0)[:, None]
        moves, gaps = moves + step * direction[..., 0], gaps + step * rates
        normal = _unit(untied @ offsets[each, tied, :, None])
        untied = untied - normal * normal.mT
    return _accelerated(pilot, points, mode, moves)


def _accelerated(pilot: PilotFit, points: Floats, mode: int, moves: Floats) -> Floats:
    """The effects moved by so many standard errors. Lives follow, and keep the law at the mean conditions."""
    lifetime, (x, scales) = pilot.likelihood.lifetime, _covariates(pilot, mode)
    points, powers = points.copy(), [role.age_power for role in lifetime.laws[mode].roles]
    points[:, lifetime.effects(mode)] += moves * scales
    points[:, lifetime.own(mode)] += np.outer((moves * scales) @ x.mean(axis=0), powers)
    return pilot.box.clip(points)


def _covariates(pilot: PilotFit, mode: int) -> tuple[Floats, Floats]:
    """The rows' covariates (n, c), and the standard errors of their effects; 0 for one that is fixed."""
    lifetime, effects = pilot.likelihood.lifetime, pilot.likelihood.lifetime.effects(mode)
    x = np.concatenate(
        [lifetime.covariates_of(mode, g.covariates[0]) for g in pilot.likelihood.groups], axis=-1
    )
    return x.T, pilot.errors[0, effects] * pilot.box.free[effects]


def _unit(columns: Floats) -> Floats:
    return np.nan_to_num(columns / np.linalg.norm(columns, axis=1, keepdims=True))
