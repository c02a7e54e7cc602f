"""What the user of a life estimate or plan should be told."""

from collections.abc import Iterator, Sequence

import numpy as np

from cab_shared.notice import Notice
from cab_shared.spec.life import LifeSpec
from cab_worker.arrays import Floats
from cab_worker.families.life.censoring import FAILED, INTERVAL, failed_in_use, truncated
from cab_worker.families.life.information import irregular
from cab_worker.families.life.lifetime import Lifetime
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.families.life.solver.ages import Ages
from cab_worker.families.life.stresses import Exposure, Stresses
from cab_worker.model.quantity import Quantity, names_of
from cab_worker.stats.observations import Tests, length
from cab_worker.stats.parameters import Parameters
from cab_worker.stats.scales import LOG

_FAILURES_A_PARAMETER = 10
_WHOLE_PERIODS = 3  # failures: fewer may end their period by chance
_NEGATIVE_LIVES = 1e-3  # a share
_ABSURDLY_LONG = 1e4  # a median life, over the longest time on test


def fit_cautions(lifetime: Lifetime, parameters: Parameters, tests: Tests, point: Floats) -> Iterator[Notice]:
    for name, value in parameters.named(point).items():
        if name.endswith(".Ea") and value < 0:
            yield Notice(
                "negative_activation_energy",
                f"{name} = {value:.3g} eV is negative: heat would lengthen life. Check the temperatures, "
                "and whether one failure mechanism acts at all of them.",
            )
    failures = tests["count"] @ failed_in_use(tests)
    if irregular(lifetime, point, parameters.free):
        yield Notice(
            "non_regular",
            "The hazard jumps or starts abruptly at a threshold, where the theory behind standard errors, "
            'Wald and profile intervals fails. Use intervals = ["bootstrap"].',
        )
    elif failures < _FAILURES_A_PARAMETER * parameters.free.sum():
        yield Notice(
            "few_failures",
            f"With {failures:.0f} failed, Wald intervals are likely to be too narrow. "
            "Quote the recommended interval.",
        )


def late_jump_caution(likelihood: LifeLikelihood, parameters: Parameters, point: Floats) -> Iterator[Notice]:
    """Each factor lets a jump lie against one more failure, so the last few can always be made to crowd."""
    lifetime = likelihood.lifetime
    for mode in range(lifetime.modes):
        ages = Ages.of(likelihood, point[None], mode)
        few = 2 * (parameters.free[lifetime.acceleration(mode)].sum() + 2)
        for j in (j for j in lifetime.thresholds(mode) if j in lifetime.jumps and parameters.free[j]):
            if 0 < (later := (ages.failures * (ages.log_age >= point[j])).sum()) <= few:
                yield Notice(
                    "jump_on_last_failures",
                    f"The hazard jumps at {parameters.names[j]} for the last {later:.0f} failures only. That "
                    "describes this sample rather than the part, and spoils answers at later ages: give it "
                    "[bounds], or use a simpler law.",
                )


def reference_caution(spec: LifeSpec, stresses: Stresses) -> Iterator[Notice]:
    pairs = zip(spec.factor, stresses.factors, strict=True)
    if assumed := [f"{used.column} = {used.reference:g}" for given, used in pairs if given != used]:
        yield Notice(
            "reference_assumed",
            f"Answers at the reference conditions take {', '.join(assumed)}, the median of the tests, and "
            "acceleration factors are counted from there. To choose, add a [[factor]] with its `reference`.",
        )


def period_caution(spec: LifeSpec, stresses: Stresses, tests: Tests) -> Iterator[Notice]:
    """An exact time says in which phase a unit failed, and one that was rounded says it wrongly."""
    for code, (profile, steps) in enumerate(zip(spec.profile, stresses.profiles, strict=True)):
        if not steps.recurs or len(steps.starts) == 1:
            continue
        periods = tests["time"][(tests["profile"] == code) & (tests["status"] == FAILED)] / steps.period
        if len(periods) >= _WHOLE_PERIODS and np.allclose(periods, periods.round(), rtol=1e-9):
            yield Notice(
                "whole_periods",
                f"Every failure under the profile '{profile.name}' comes at the very end of a period, so all "
                "are laid to its last step, which distorts the effects of the stresses. If the times were "
                'rounded, give each failure the status "interval", over its period.',
            )


def subpopulation_caution(
    lifetime: Lifetime, stresses: Stresses, tests: Tests, point: Floats
) -> Iterator[Notice]:
    """Failures that dry up early can only be fitted by a life that is absurdly long, even where they came."""
    failed = np.flatnonzero((tests["status"] == FAILED) | (tests["status"] == INTERVAL))[:1000]
    if not len(failed) or stresses.profiles or not lifetime.proper:
        return
    covariates = stresses.covariates({name: tests[name][failed] for name in stresses.reference}, failed.shape)
    median = np.exp(lifetime.log_time_at(point, Exposure(covariates), np.log([2.0])).min())
    slope = lifetime.hazards(point, Exposure(covariates[:, :1]), np.log(tests["time"][failed[:1]]))
    falling = np.exp(slope.log_slope().value[0]) < 0.7 * slope.cumulative.value[0]
    if falling and median > _ABSURDLY_LONG * tests["time"].max():
        yield Notice(
            "defective_subpopulation",
            f"A few units failed early and the rest did not, so the fitted median life is {median:.2g}, far "
            "beyond any time on test. That suggests a defective subpopulation, which this law does not "
            "describe: add defective = true to the spec, and do not use this fit beyond the ages tested.",
        )


def truncation_caution(tests: Tests) -> Iterator[Notice]:
    if length(tests) and truncated(tests).all():
        yield Notice(
            "right_truncated",
            "Every unit is taken to be in the table only because it failed by its `cutoff`. How many others "
            "lasted longer is then inferred from the shape of the law alone: add the units that are still "
            "running if you can. If the column means something else, put it under `ignore` in [table].",
        )


@np.errstate(all="ignore")
def improper_cautions(
    lifetime: Lifetime, stresses: Stresses, point: Floats, answers: Sequence[Quantity]
) -> Iterator[Notice]:
    """Of the lives that are endless, 0 or negative under the law."""
    first, last = (-np.expm1(-each[0]) for each in lifetime.hazard_limits(point, Exposure(stresses.at({}))))
    values = np.array([each.function(point[None])[0] for each in answers])
    lives = np.array(
        [each.scale.name == LOG.name and "time" not in each.label for each in answers], dtype=bool
    )
    if names := names_of(answers, lives & (values == np.inf)):
        share = (
            f"Only about {100 * last:.3g}% of the units can fail"
            if last < 1
            else "Some units never fail by that mode"
        )
        yield Notice("never_reached", f"{share}, so there is no value for {names}: it is never reached.")
    negative = first + np.expm1(-lifetime.at_arrival(point).value[0])
    if negative > _NEGATIVE_LIVES:
        yield Notice(
            "negative_lives",
            f"This normal law has {100 * negative:.2g}% of the units fail before the age of 0, so it cannot "
            "be right about early failures. For those, use weibull or lognormal.",
        )
