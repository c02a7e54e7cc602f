"""Mechanisms as the parts of a point: which may change places, their order, and how the islands breed them.

A climb goes astray by giving one mechanism the failures of two, and letting another close on a few failures.
The cure is that of split-and-merge EM (Ueda et al. 2000): keep the good ones, and start the idle one again.
"""

from functools import partial

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.families.life.laws.location_scale import LocationScale
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.families.life.solver.ages import attributed_failures
from cab_worker.families.life.solver.starts import PilotFit
from cab_worker.model.solver import Breeding
from cab_worker.numerics.box import Box

_FROM_FATHER, _SPLIT = 0.45, 0.3  # shares of the children; the others have a fresh mechanism
_NUDGE = 0.25  # of the way to a fresh mechanism, that each half of a split one moves


def interchangeable(likelihood: LifeLikelihood, box: Box) -> list[list[int]]:
    """The sets of modes that nothing but their parameters' values tells apart: no label, and no bound."""
    lifetime, sets = likelihood.lifetime, []

    def alike(one: int, other: int) -> bool:
        first, second = lifetime.block(one), lifetime.block(other)
        same = lifetime.mechanisms[one] == lifetime.mechanisms[other]
        return same and all(
            np.array_equal(end[..., first], end[..., second]) for end in (box.lower, box.upper)
        )

    left = [mode for mode in range(lifetime.modes) if mode not in likelihood.labelled]
    while left:
        sets.append([mode for mode in left if alike(left[0], mode)])
        left = [mode for mode in left if mode not in sets[-1]]
    return [modes for modes in sets if len(modes) > 1]


def ordering_keys(likelihood: LifeLikelihood, box: Box, modes: list[int]) -> tuple[Ints, int]:
    """The places of what interchangeable `modes` are sorted by, and its sign: the shape, else the life."""
    lifetime, law = likelihood.lifetime, likelihood.lifetime.laws[modes[0]]
    free = box.free[lifetime.block(modes[0])]
    shapes = [j for j, role in enumerate(law.roles) if not role.age_power and free[j]]
    j = shapes[0] if shapes else int(free.argmax())
    sign = law.shape_sign if shapes and isinstance(law, LocationScale) else 1
    if not shapes and j < len(law.roles):
        sign = law.roles[j].age_power
    return np.array([lifetime.block(mode).start + j for mode in modes]), sign


def in_order(likelihood: LifeLikelihood, points: Floats, box: Box) -> Floats:
    """The same points with interchangeable mechanisms sorted: early failures first, wear-out last."""
    ordered = points.copy()
    for modes in interchangeable(likelihood, box):
        keys, sign = ordering_keys(likelihood, box, modes)
        places = np.array([np.r_[likelihood.lifetime.block(mode)] for mode in modes])
        order = np.argsort(sign * points[:, keys], axis=1, kind="stable")
        ordered[:, places] = np.take_along_axis(points[:, places], order[..., None], axis=1)
    return ordered


def breeding(pilot: PilotFit) -> Breeding:
    brood = max(4, pilot.likelihood.lifetime.modes - 1)
    return Breeding(partial(_cross, pilot), brood, patience=3, generations=20)


def _cross(pilot: PilotFit, mothers: Floats, fathers: Floats, rng: np.random.Generator) -> Floats:
    """Children with one mechanism replaced, most often the idlest."""
    likelihood, lifetime = pilot.likelihood, pilot.likelihood.lifetime
    children, fresh = mothers.copy(), pilot.guesses(rng.random((len(mothers), lifetime.size + 1)))
    loads = (attributed_failures(likelihood, each) + 1 for each in (mothers, fathers))
    for child, father, guess, load, his in zip(children, fathers, fresh, *loads, strict=True):
        mode, draw = _drawn(1 / load, rng), rng.random()
        block = lifetime.block(mode)
        alike = np.array([each == lifetime.mechanisms[mode] for each in lifetime.mechanisms])
        siblings = alike & (np.arange(lifetime.modes) != mode)
        if draw < _FROM_FATHER:
            child[block] = father[lifetime.block(_drawn(alike * his, rng))]
        elif draw < _FROM_FATHER + _SPLIT and siblings.any():
            split = lifetime.block(_drawn(siblings * load, rng))
            nudge = _NUDGE * (guess[block] - child[split])
            child[block], child[split] = child[split] + nudge, child[split] - nudge
        else:
            child[block] = guess[block]
    return pilot.box.clip(children)


def _drawn(weights: Floats, rng: np.random.Generator) -> int:
    return int(rng.choice(len(weights), p=weights / weights.sum()))
