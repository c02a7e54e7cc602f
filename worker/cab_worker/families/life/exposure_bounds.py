"""Exact bounds from the count of failures, which is Poisson's on the scale of the cumulative hazard.

With all known but the scale of life, this is Weibayes for any log-location-scale law. With no failure it
needs less: it holds for each shape in turn, and so for the worst of them.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.families.life.analysis import LifeAnalysis
from cab_worker.families.life.censoring import last_seen
from cab_worker.families.life.replicas import cumulative_hazards
from cab_worker.families.life.stresses import Exposure
from cab_worker.model.quantity import Quantity
from cab_worker.numerics.roots import rising_zeros
from cab_worker.stats.observations import Tests, length

_SHAPES = 0.3 * np.sinh(np.linspace(-4.2, 4.2, 121))  # ln shape, from -10 to 10
_EFFECT = 30.0  # in ln life: what an unknown factor may do
_FURTHER = 1.3  # a bound that still moves when the unknowns go so much further has no limit
_MOST_EFFECTS = 6
_NO_HAZARD = -300.0  # as a z
_BLOCK = 1 << 20  # points times rows


def exposure(model: LifeAnalysis, tests: Tests, points: Floats) -> Floats:
    """The failures that points (k, p) expect of the time for which the units were watched."""
    times = np.stack([tests["entry"], last_seen(tests)])[:, None]
    blocks = np.array_split(points, min(1 + len(points) * length(tests) // _BLOCK, len(points)))
    hazards = (cumulative_hazards(model.lifetime, model.stresses, block, tests, times) for block in blocks)
    return np.concatenate([(each[1] - each[0]) @ tests["count"] for each in hazards])


@np.errstate(all="ignore")
def expecting(model: LifeAnalysis, tests: Tests, points: Floats, means: Floats, reach: float = 1) -> Floats:
    """Those points (k, p), each with the scale of life at which so many failures are expected."""
    lifetime, law = model.lifetime, model.lifetime.location_scale
    assert law
    shapes = law.location_and_shape(lifetime.parameters(points))[1][:, 0]
    rows = np.argsort(last_seen(tests))[-1000:]
    covariates = model.stresses.covariates(tests, (length(tests),))[:, rows]
    oldest = lifetime.log_age(points, Exposure(covariates), np.log(last_seen(tests)[rows])).max(axis=-1)

    def at(z: Floats, rows: Ints) -> Floats:
        """The points that give the oldest unit that z."""
        return np.column_stack([law.roles[0].age_power * (oldest[rows] - z / shapes[rows]), points[rows, 1:]])

    def excess(z: Floats, rows: Ints) -> tuple[Floats, Floats]:
        here, further = (np.log(exposure(model, tests, at(each, rows))) for each in (z, z + 1e-4))
        return here - np.log(means[rows]), (further - here) / 1e-4

    start = np.where(means > 0, law.standard.z_at(means / tests["count"].sum()), np.nan)
    z = rising_zeros(excess, start, np.array(_NO_HAZARD), np.array(-_NO_HAZARD), 1e-9)
    return model.parameters.box.clip(at(np.where(means > 0, z, reach * _NO_HAZARD), np.arange(len(z))))


@np.errstate(all="ignore")
def exposure_bounds(
    model: LifeAnalysis, tests: Tests, quantities: Sequence[Quantity], means: Floats
) -> Floats | None:
    """The ends (q, 2) over all that is unknown; None if unknown effects set the tests apart."""
    ends = []
    for reach in (1, _FURTHER):
        if (points := _unknowns(model, tests, reach)) is None:
            return None
        points = expecting(
            model, tests, np.repeat(points, 2, axis=0), np.resize(means, 2 * len(points)), reach
        )
        values = np.array([each.function(points) for each in quantities])
        ends.append(np.column_stack([np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)]))
    reaches = np.array([[each.scale.reach] for each in quantities])
    settled = (np.abs(ends[1] - ends[0]) < 0.01) & (np.abs(ends[1]) < reaches)
    return np.where(settled, ends[1], [-np.inf, np.inf])


def _unknowns(model: LifeAnalysis, tests: Tests, reach: float) -> Floats | None:
    """Points (k, p) with every shape, and with each factor's parameter at either end of what it may be."""
    box, effects = model.parameters.box, model.lifetime.effects(0)
    covariates = model.stresses.covariates(tests, (length(tests),))
    free = model.parameters.free[effects]
    if free.any() and (
        model.stresses.profiles or np.ptp(covariates[free], axis=1).any() or free.sum() > _MOST_EFFECTS
    ):
        return None
    sizes = np.abs(covariates[:, 0])
    choices = [np.zeros(1), _SHAPES][: effects.start]
    choices += [np.array([-_EFFECT, _EFFECT]) / size for size in np.where(sizes > 0, sizes, 1)]
    pairs = zip(choices, box.lower, box.upper, strict=True)
    return np.array([*product(*(np.unique(np.clip(reach * each, low, high)) for each, low, high in pairs))])
