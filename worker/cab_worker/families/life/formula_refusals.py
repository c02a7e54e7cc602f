"""Acceleration formulas that give no pace of ageing at some of the tests, and why."""

from collections.abc import Sequence

import numpy as np

from cab_shared.errors import NoAnswerError
from cab_worker.arrays import Floats
from cab_worker.families.life.acceleration_formula import DORMANT
from cab_worker.families.life.censoring import FAILED, LEFT, NONE, RIGHT, last_seen
from cab_worker.families.life.lifetime import Lifetime
from cab_worker.families.life.refusals import listed
from cab_worker.families.life.replicas import exposures
from cab_worker.families.life.stresses import Exposure, Stresses
from cab_worker.stats.observations import Tests, length, take_rows


@np.errstate(all="ignore")
def require_sound_formulas(
    lifetime: Lifetime, stresses: Stresses, point: Floats, tests: Tests, modes: Sequence[str]
) -> None:
    """`point` has the most suitable coefficients that could be found."""
    present = tests["count"] > 0
    unexplained = present & (tests["status"] != RIGHT)
    for mode in range(lifetime.modes):
        paces = np.empty(length(tests))
        for rows, exposure in exposures(stresses, tests):
            paces[rows] = _log_pace(lifetime, point, mode, exposure, take_rows(tests, rows))
        if (unsound := np.isnan(paces) & present).any():
            raise NoAnswerError(
                f"the acceleration formula{f' of {modes[mode]}' if modes else ''} is negative or not finite "
                f"({listed(unsound)}), with any coefficients that were tried; it multiplies the pace of "
                "ageing, so correct the formula or those rows, or give the coefficients [bounds]",
                "bad_formula",
            )
        unexplained &= (paces < DORMANT / 2) | ~np.isin(tests["mode"], (mode, NONE))
    if unexplained.any():
        raise NoAnswerError(
            f"a unit failed where the acceleration formula is 0 and nothing ages ({listed(unexplained)}); "
            'add a term for those conditions or, if it was only found then, give it the status "interval"',
            "bad_formula",
        )


def _log_pace(lifetime: Lifetime, point: Floats, mode: int, exposure: Exposure, tests: Tests) -> Floats:
    """The highest ln AF while each unit may have failed; NaN if any step of its profile has none."""
    if not (steps := exposure.steps):
        return lifetime.log_factor(point, exposure.covariates, mode)
    by_step = exposure.covariates + steps.covariates[..., None]
    logs = lifetime.log_factor(point[None], by_step, mode)
    spent, current = steps.lived(last_seen(tests))
    during = np.subtract(spent, steps.lived(np.where(tests["status"] == LEFT, 0, tests["time"]))[0]) > 0
    during[current, np.arange(length(tests))] |= tests["status"] == FAILED
    return np.where(during | np.isnan(logs), logs, DORMANT).max(axis=0)
