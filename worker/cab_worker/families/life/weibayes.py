"""Weibayes (Nelson 1985): with all else known, a Weibull law's failures are a Poisson count, even of none.

Among competing modes, the count and the exposure are those of one mode.
"""

import numpy as np

from cab_worker.families.life.censoring import FAILED, NONE, RIGHT, truncated
from cab_worker.families.life.laws.location_scale import LocationScale
from cab_worker.families.life.lifetime import Lifetime
from cab_worker.families.life.replicas import cumulative_hazards
from cab_worker.families.life.stresses import Stresses
from cab_worker.model.bounds import ExactInterval
from cab_worker.stats.distributions import SmallestExtreme
from cab_worker.stats.observations import Tests
from cab_worker.stats.parameters import Parameters
from cab_worker.stats.poisson import poisson_means

_ENDLESS = 1e4  # in ln life: infinite once exponentiated, yet safe to compute with


def weibayes(
    lifetime: Lifetime, stresses: Stresses, parameters: Parameters, tests: Tests, tail: float
) -> ExactInterval | None:
    lives = [mode for mode in range(lifetime.modes) if parameters.free[lifetime.own(mode)[0]]]
    if parameters.free.sum() != 1 or not lives or (tests["status"] > RIGHT).any() or truncated(tests).any():
        return None
    mode, law = lives[0], lifetime.laws[lives[0]]
    if not (isinstance(law, LocationScale) and isinstance(law.standard, SmallestExtreme)):
        return None
    if not (tests["count"] * (tests["time"] - tests["entry"])).any():
        return None
    sign, point = law.roles[0].age_power, parameters.box.clip(np.zeros(len(parameters)))
    shape, j = law.location_and_shape(lifetime.parameters(point, mode))[1][0], lifetime.own(mode)[0]
    point[j] = sign * np.log(tests["time"].max())
    alone, own = lifetime.alone(mode), point[lifetime.block(mode)]
    hazards = cumulative_hazards(alone, stresses, own, tests, np.stack([tests["entry"], tests["time"]]))
    expected = tests["count"] @ (hazards[1] - hazards[0])
    failures = tests["count"] * (tests["status"] == FAILED)
    # A failure of unknown mode counts for whichever bound it widens.
    fewest = failures @ (tests["mode"] == (mode if lifetime.modes > 1 else NONE))
    most = failures @ np.isin(tests["mode"], (mode, NONE))
    means = poisson_means(fewest, most + 1, tail)[::-1]
    points = np.tile(point, (2, 1))
    points[:, j] += sign * np.minimum(np.log(expected / means) / shape, _ENDLESS / min(shape, 1))
    return ExactInterval("weibayes", parameters.box.clip(points))
