"""Life data that admit no estimate, and why."""

from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from cab_shared.errors import NoAnswerError
from cab_worker.arrays import Ints, Mask
from cab_worker.families.life.censoring import FAILED, LEFT, NONE, failed_in_use, truncated
from cab_worker.families.life.extrapolation import lived
from cab_worker.families.life.laws.location_scale import LocationScale
from cab_worker.families.life.laws.subpopulations import FRACTION, place_of
from cab_worker.stats.factors import confounded
from cab_worker.stats.observations import Tests, counted, take_rows

if TYPE_CHECKING:
    from cab_worker.families.life.analysis import LifeAnalysis

_ROWS_LISTED = 8
_SAMPLE = 2000  # rows: if the factors vary apart in these, the rest need not be read
_FAILURES_A_PARAMETER = 3


def require_estimable(model: "LifeAnalysis", tests: Tests) -> None:
    lifetime, stresses, parameters, modes = model.lifetime, model.stresses, model.parameters, model.modes
    present = tests["count"] > 0
    failed = failed_in_use(tests)
    if not present.any():
        raise NoAnswerError("there is no test yet; record some", "no_tests")
    if not failed.any():
        raise NoAnswerError(
            "no unit has failed, so nothing sets an upper limit to life; for a lower bound (Weibayes), use "
            "the weibull law and give beta, and any factor's parameter, under [fixed]",
            "no_failure",
        )
    units, names, box = counted(tests), np.array(parameters.names), parameters.box
    unbounded = np.isinf(box.lower) | np.isinf(box.upper)
    # A mechanism may own any failure of unknown cause. A mode is known only by those that name it.
    unknown = failed & (tests["mode"] == NONE) & bool(model.spec.mechanism_names)
    for mode, mechanism in enumerate(lifetime.mechanisms):
        own, effects = lifetime.own(mode), lifetime.effects(mode)
        if modes and parameters.free[own].any() and not (unknown | (failed & (tests["mode"] == mode))).any():
            raise NoAnswerError(
                f"no unit has failed by '{modes[mode]}'; remove it from the spec, or, for a lower bound on "
                "its life, give its other parameters under [fixed]",
                "no_failure",
            )
        free = parameters.free[effects]
        anchored = not parameters.free[own[0]]
        varied = names[effects][free].tolist()
        rows = list(compress(mechanism.rows, free))
        doubt = confounded(lived(stresses, take_rows(units, slice(_SAMPLE)))[rows], varied, anchored)
        if doubt and (refusal := confounded(lived(stresses, units)[rows], varied, anchored)):
            raise refusal
    if unknown.any() and lifetime.modes > 1:
        _require_enough_failures(model, float(tests["count"] @ failed))
    _require_subpopulations_shown(model, units, float(tests["count"] @ failed))
    if lifetime.modes > 1:
        return
    prefix = "".join(f"{mode}." for mode in modes)
    for axis in stresses.axes:
        for level, category in enumerate(axis.categories):
            there = present & (tests[axis.name] == level)
            related = [name.startswith(f"{prefix}{axis.name}.b.") for name in parameters.names]
            if not any(related):  # It has no term of its own.
                continue
            related[0] = level == stresses.reference[axis.name]  # The life there runs off with the effects.
            if there.any() and not (there & failed).any() and unbounded[related].all():
                raise NoAnswerError(
                    f"no unit with {axis.name} = {category!r} has failed "
                    f"({listed(there, model.row_numbers)}), so its effect has no finite estimate; merge it "
                    "with another level, give it [bounds], or, if it is the `reference`, choose another",
                    "no_failure",
                )
    if not (present & (tests["status"] != LEFT)).any() and unbounded[0]:
        raise NoAnswerError(
            "every unit had failed before it was first inspected, so nothing sets a lower limit to life; "
            "inspect earlier",
            "all_left_censored",
        )
    if isinstance(law := lifetime.laws[0], LocationScale) and len(law.roles) > 1 and unbounded[:2].all():
        last = (tests["status"] == FAILED) & (tests["time"] == tests["time"].max(where=present, initial=0))
        if not lifetime.covariates and not (failed & ~last).any():
            raise NoAnswerError(
                f"{names[1]} has no finite estimate: the only failure time is the largest time "
                f"({listed(failed, model.row_numbers)}); give {names[1]} under [fixed], or wait for another "
                "failure",
                "only_failure_is_last",
            )


def _require_enough_failures(model: "LifeAnalysis", failures: float) -> None:
    size = int(model.parameters.free.sum())
    if failures < _FAILURES_A_PARAMETER * size:
        raise NoAnswerError(
            f"{failures:.0f} failures cannot carry {len(model.modes)} mechanisms: where causes are unknown, "
            f"their {size} parameters need {_FAILURES_A_PARAMETER * size} at the very least; declare fewer "
            "mechanisms, give each fewer `factors`, or put shapes under [fixed]",
            "too_many_mechanisms",
        )


def _require_subpopulations_shown(model: "LifeAnalysis", units: Tests, failures: float) -> None:
    free = model.parameters.free
    if model.spec.mixture and failures < _FAILURES_A_PARAMETER * free.sum():
        raise NoAnswerError(
            f"{failures:.0f} failures cannot support a mixture of {len(model.spec.mixture)} populations: its "
            f"{free.sum()} parameters need {_FAILURES_A_PARAMETER * free.sum()} at the very least; name "
            "fewer under `mixture`, or put shapes under [fixed]",
            "unsupported_subpopulation",
        )
    place = place_of(model.lifetime.laws[0], FRACTION)
    if place is not None and free[place] and truncated(units).all():
        raise NoAnswerError(
            "every row has a `cutoff`, so the table holds failures only, and cannot show what share of the "
            "units can fail; add the survivors, or remove defective = true",
            "unsupported_subpopulation",
        )


def listed(rows: Mask, in_table: Ints | None) -> str:
    """Counted from 1, as the campaign holds them."""
    numbers = (
        in_table[rows] if in_table is not None and len(in_table) == len(rows) else np.flatnonzero(rows) + 1
    )
    rest = f" and {len(numbers) - _ROWS_LISTED:,} more" if len(numbers) > _ROWS_LISTED else ""
    return f"data row{'s' if len(numbers) > 1 else ''} {', '.join(map(str, numbers[:_ROWS_LISTED]))}{rest}"
