"""Weibayes: with all else known, the failures of a Weibull law are a Poisson count, even if there is none."""

import numpy as np
from scipy.special import gammaincinv

from cab_worker.models.interface import Bracket
from cab_worker.models.life.evidence import FAILED, RIGHT
from cab_worker.models.life.law import LocationScale
from cab_worker.models.life.lifetime import Lifetime
from cab_worker.models.life.replicas import cumulative_hazards
from cab_worker.models.life.standard import SmallestExtreme
from cab_worker.models.life.stresses import Stresses
from cab_worker.models.observations import Tests
from cab_worker.models.parameters import Parameters

_ENDLESS = 1e4  # in ln life: infinite once exponentiated, yet safe to compute with


def weibayes(
    lifetime: Lifetime, stresses: Stresses, parameters: Parameters, tests: Tests, tail: float
) -> Bracket | None:
    law = lifetime.law
    if not (isinstance(law, LocationScale) and isinstance(law.standard, SmallestExtreme)):
        return None
    if np.flatnonzero(parameters.free).tolist() != [0] or (tests["status"] > RIGHT).any():
        return None
    if not (tests["count"] * (tests["time"] - tests["entry"])).any():
        return None
    sign, point = law.roles[0].age_power, parameters.box.clip(np.zeros(len(parameters)))
    shape = law.location_and_shape(lifetime.parameters(point))[1][0]
    point[0] = sign * np.log(tests["time"].max())
    hazards = cumulative_hazards(lifetime, stresses, point, tests, np.stack([tests["entry"], tests["time"]]))
    expected, failures = (
        tests["count"] @ (hazards[1] - hazards[0]),
        tests["count"] @ (tests["status"] == FAILED),
    )
    means = np.array([gammaincinv(failures + 1, 1 - tail), gammaincinv(failures, tail) if failures else 0])
    points = np.tile(point, (2, 1))
    points[:, 0] += sign * np.minimum(np.log(expected / means) / shape, _ENDLESS / min(shape, 1))
    return Bracket("weibayes", parameters.box.clip(points))
