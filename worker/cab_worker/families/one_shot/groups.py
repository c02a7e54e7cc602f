"""How groups of shots are compared: by sigma, then by the median.

Levels that follow the outcomes make the likelihood ratio up to 60% larger at 30 shots than the same levels
would, were they fixed. So a group is simulated by the rule that its levels show, with no need to declare it.
"""

from functools import partial

import numpy as np

from cab_shared.spec.one_shot import OneShotSpec
from cab_worker.arrays import Floats, Mask
from cab_worker.families.one_shot.base import ShotModel
from cab_worker.families.one_shot.methods.staircase import is_staircase, step_of
from cab_worker.families.one_shot.model import OneShot
from cab_worker.families.one_shot.reruns import SameMethod
from cab_worker.families.one_shot.shots import Shots
from cab_worker.model.roles import Measure, Roles
from cab_worker.numerics.streams import SEED_BITS
from cab_worker.planning.method import build_method
from cab_worker.run import own_run
from cab_worker.stats.observations import Tests

_MOST_SHOTS = 150  # with more, the rule no longer matters
_SHOTS_A_LEVEL = 4  # with so many on average, levels that make no staircase were fixed
_ROUNDED = 0.15  # of a gap: how far from its middle a level may lie and still bisect it


def roles(model: ShotModel) -> Roles:
    where = " at the reference conditions" if len(model.axes) > 1 else ""
    measures = {
        "mu": Measure(f"median level{where}", model.spec.log_law, "level"),
        "sigma": Measure("spread (sigma)", True),
    }
    replicate = partial(_replicate, model)
    return Roles(
        spread=["sigma"], measures=measures, show_spread=_are_mixed, bounded=True, replicate=replicate
    )


def apparent_method(shots: Shots) -> tuple[str, Floats, float] | None:
    """The method that one campaign seems to follow, its range (2,) of stimuli and its guess of sigma.

    None if the levels were fixed. Neyer's stands for any method that follows its own estimate.
    """
    stimulus, sign, total = shots.stimulus[0], shots.sign[0], shots.count.sum()
    levels, places = np.unique(stimulus, return_inverse=True)
    sizes, steps = np.bincount(places, shots.count[0]), np.diff(levels)
    if len(levels) < 3 or total > _MOST_SHOTS:
        return None
    if np.ptp(sizes) <= 1 and (sizes.min() > 1 or np.ptp(steps) < _ROUNDED * steps.min()):
        return None
    moves = -sign[:-1] * np.diff(stimulus)  # positive where a level goes the way that an outcome calls for
    in_order = moves[0] > 0 and np.ptp(np.sign(np.diff(stimulus))) == 2 and total == len(stimulus)
    first = stimulus[0] if in_order else levels[sizes.argmax()]
    if is_staircase(shots):
        step = float(step_of(shots)[0])
        return "bruceton", first + np.array([-step, step]), step
    if total >= _SHOTS_A_LEVEL * len(levels):
        return None
    if not in_order:
        return "neyer", levels[[0, -1]], float(np.ptp(levels) / 8)
    # Both methods start in the middle of their range, then go halfway to one end.
    ends = first + 2 * moves[0] * np.array([-1, 1])
    return (
        "langlie" if (moves >= 0).all() else "neyer",
        ends,
        min(moves[0] / 2, _last_bisected(stimulus, sign)),
    )


def _last_bisected(stimulus: Floats, sign: Floats) -> float:
    """About Neyer's guess of sigma, which lies between the last gap that is bisected and half of that."""
    low = np.maximum.accumulate(np.where(sign < 0, stimulus, -np.inf))[:-1]
    high = np.minimum.accumulate(np.where(sign > 0, stimulus, np.inf))[:-1]
    mixed = np.isfinite(high - low)
    bisects = np.abs(stimulus[1:] - (low + high) / 2)[mixed] < _ROUNDED * (high - low)[mixed]
    return float((high - low)[mixed][np.logical_and.accumulate(bisects)].min(initial=np.inf) / np.sqrt(2))


def _replicate(model: ShotModel, point: Floats, tests: Tests, sets: int, rng: np.random.Generator) -> Tests:
    if not isinstance(model, OneShot) or not (found := apparent_method(model.shots(tests))):
        return model.replicate(point, tests, sets, rng)
    name, ends, sigma = found
    kept = model.spec.model_dump(include={"model", "law", "direction", "fixed"})
    prior = {"mu_range": sorted((model.direction * ends).tolist()), "sigma": float(sigma)}
    spec = OneShotSpec.parse({**kept, "prior": prior, "plan": {"method": name}}, "the apparent method")
    method = build_method(name, OneShot(spec), own_run())
    rerun = SameMethod(method, method.opening(), int(tests["count"].sum()))
    return rerun(np.tile(point, (sets, 1)), rng.integers(2**SEED_BITS, size=sets).astype(float))


def _are_mixed(tests: Tests) -> Mask:
    """Both outcomes, and two levels. They need not overlap: a narrow gap tells of a small sigma."""
    return np.asarray((np.ptp(tests["response"], axis=-1) > 0) & (np.ptp(tests["level"], axis=-1) > 0))
