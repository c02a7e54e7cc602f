"""Acceleration formulas that give no pace of ageing at some of the tests, or that they cannot determine."""

from collections.abc import Sequence

import numpy as np

from cab_shared.errors import NoAnswerError
from cab_worker.arrays import Floats, Ints
from cab_worker.families.life.acceleration_formula import DORMANT
from cab_worker.families.life.censoring import FAILED, LEFT, NONE, RIGHT, last_seen
from cab_worker.families.life.checks.likelihood_ratio import independent
from cab_worker.families.life.extrapolation import lived
from cab_worker.families.life.lifetime import Lifetime
from cab_worker.families.life.refusals import listed
from cab_worker.families.life.replicas import exposures
from cab_worker.families.life.solver.formula_start import scattered
from cab_worker.families.life.stresses import Exposure, Stresses
from cab_worker.stats.observations import Tests, counted, length, take_rows
from cab_worker.stats.parameters import Parameters

_TRIALS = 6
_CONDITIONS = 5000


@np.errstate(all="ignore")
def require_sound_formulas(
    lifetime: Lifetime,
    stresses: Stresses,
    point: Floats,
    tests: Tests,
    modes: Sequence[str],
    row_numbers: Ints | None,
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
                f"({listed(unsound, row_numbers)}), with any coefficients that were tried; it multiplies the "
                "pace of ageing, so correct the formula or those rows, or give the coefficients [bounds]",
                "bad_formula",
            )
        unexplained &= (paces < DORMANT / 2) | ~np.isin(tests["mode"], (mode, NONE))
    if unexplained.any():
        raise NoAnswerError(
            "a unit failed where the acceleration formula is 0 and nothing ages "
            f"({listed(unexplained, row_numbers)}); "
            'add a term for those conditions or, if it was only found then, give it the status "interval"',
            "bad_formula",
        )


@np.errstate(all="ignore")
def require_identified_formulas(
    lifetime: Lifetime, stresses: Stresses, point: Floats, tests: Tests, parameters: Parameters
) -> None:
    """Refuse a coefficient that moves ln AF as others do, or as the life does, at `point` and anywhere else.

    The ridge that it leaves is curved, so rounding would give it a finite standard error.
    """
    box, covariates = parameters.box, lived(stresses, counted(tests))
    if covariates.shape[1] > _CONDITIONS:  # those at which a term acts may be rare, but they are extreme
        ends = [*covariates.argmin(axis=1), *covariates.argmax(axis=1)]
        covariates = covariates[
            :, [*range(0, covariates.shape[1], covariates.shape[1] // _CONDITIONS), *ends]
        ]
    trials = [point, *scattered(np.random.default_rng(0).random((_TRIALS, len(point))), box.lower, box.upper)]
    for mode, (law, _, formula) in enumerate(lifetime.mechanisms):
        places = [j for j in np.r_[lifetime.acceleration(mode)] if parameters.free[j]]
        lives = [j for j, role in zip(lifetime.own(mode), law.roles, strict=True) if role.age_power]
        rescales = parameters.free[lives].all() and (not lifetime.cox or lifetime.alone(mode).weibull)
        idle = []
        for trial in trials if formula and places else ():
            slopes = lifetime.log_factor_slopes(trial, covariates)[places]
            ageing = lifetime.log_factor(trial, covariates, mode) + 0 * slopes[0] > DORMANT / 2
            kept = independent(np.vstack([np.full(ageing.sum(), float(rescales)), slopes[:, ageing]]).T)
            idle.append([parameters.names[j] for place, j in enumerate(places, 1) if place not in kept])
        if names := min(idle, key=len, default=None):
            raise NoAnswerError(
                f"{', '.join(names)} cannot be estimated: at the conditions tested it only scales the "
                "acceleration, as the law's own life does, or moves it as another coefficient does; give it "
                "under [fixed], test at more conditions, or, if it is a variable, spell it as its column is",
                "collinear_factors",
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
