"""The life law against the data: Neyman's smooth test of each mode's residuals, allowing for rounding."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from cab_shared.notice import Notice
from cab_worker.arrays import Floats, Mask
from cab_worker.families.life.analysis import LifeAnalysis
from cab_worker.families.life.censoring import CUTOFF, FAILED, INTERVAL, NONE, RIGHT, truncated
from cab_worker.families.life.checks.likelihood_ratio import judged
from cab_worker.families.life.checks.pooled_residuals import pooled_residuals
from cab_worker.families.life.checks.smooth_test import SmoothTest, least_likely, smooth_test
from cab_worker.families.life.laws.law import summed
from cab_worker.families.life.lifetime import Lifetime
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.families.life.residuals import Residuals
from cab_worker.families.life.stresses import Exposure, Stresses
from cab_worker.inference.checks.adequacy import ALARM, Adequacy
from cab_worker.inference.maximum_likelihood import Fit
from cab_worker.stats.observations import Tests

# The share of a rounding step that lies before the time written: rounded up, to the nearest, or down.
_ROUNDINGS = (1.0, 0.5, 0.0)
_AT_RISK = 10


@dataclass(frozen=True)
class _Cause:
    """One failure mode, the others counting as censoring; or all of them together."""

    name: str | None
    lifetime: Lifetime
    stresses: Stresses
    point: Floats
    estimated: Mask
    tests: Tests
    residuals: Residuals  # pooled
    typical: Exposure

    def test(self) -> SmoothTest:
        """The law is rejected only if no way of rounding the times accounts for the gap."""
        readings = _roundings(self.tests)
        outcome = smooth_test(self.residuals, self._scores)
        while outcome.p_value < ALARM and (tests := next(readings, None)):
            residuals = pooled_residuals(self.lifetime, self.stresses, self.point, tests)
            rounded = smooth_test(residuals, self._scores)
            # With no p-value, the spans are too few to show any gap.
            likelier = (rounded.p_value, -rounded.ratio) > (outcome.p_value, -outcome.ratio)
            if likelier or np.isnan(rounded.p_value):
                outcome = rounded
        return outcome

    def parting(self) -> str:
        """Where the nonparametric estimate is furthest from the law, in words."""
        steps, observed, fitted = self.residuals.nonparametric
        inspected = self.residuals.spanned.any()
        if not inspected:  # the estimate is flat until its next step, while the law goes on
            steps = np.concatenate([steps, steps, [self.residuals.lower.max()]])
            observed = np.concatenate([observed, [0], observed])
            fitted = -np.expm1(self.residuals.entry.min() - steps)
        # The estimate's last steps rest on a few units.
        order = self.residuals.lower.argsort()[::-1]
        steady = self.residuals.lower[order][np.argmax(self.residuals.units[order].cumsum() >= _AT_RISK)]
        worst = (np.abs(observed - fitted) * np.where(steps <= steady, 1, 1 / _AT_RISK)).argmax()
        where = "on the residuals"
        if not (self.lifetime.covariates or truncated(self.tests).any()):
            age = np.exp(self.lifetime.log_time_at(self.point, self.typical, steps[[worst]]))[0]
            where = f"by time {age:.4g}"
        estimator = "Turnbull's" if inspected else "the Kaplan-Meier"
        return (
            f"{where}, the law has {100 * fitted[worst]:.3g}% failed and {estimator} estimate "
            f"{100 * observed[worst]:.3g}%"
        )

    def _scores(self, residuals: Floats) -> Floats:
        exposure = self.typical
        log_time = self.lifetime.log_time_at(self.point, exposure, residuals)
        slopes = summed(self.lifetime.by_mode(self.point, exposure, log_time, vary=True)).log_slope().first
        scores = np.zeros((len(residuals), len(self.point)))
        for place in np.flatnonzero(self.estimated).tolist():
            scores[:, place] = slopes.get(place, 0)
        return np.nan_to_num(scores)


def add_life_law(
    adequacy: Adequacy, model: LifeAnalysis, fit: Fit[LifeAnalysis], tests: Tests, residuals: Residuals
) -> None:
    """Test the life law. `residuals` are those of `tests`, pooled."""
    causes = list(_causes(model, fit, tests, residuals))
    outcomes = [cause.test() for cause in causes]
    outcome = least_likely(outcomes)
    cause = causes[int(np.argmax([each.ratio == outcome.ratio for each in outcomes]))]
    check = adequacy.checks["life_law"] = judged(*outcome, cause.residuals.failures, ALARM)
    if check["verdict"] == "rejected":
        context = f"the failures by '{cause.name}'" if cause.name else "the data"
        suspects = "another law (list several under `law` to rank them)"
        if model.stresses.factors:
            suspects += " or another law for a factor"
        message = (
            f"The {'defective ' * model.spec.defective}{model.law} "
            f"{'mixture' if model.spec.mixture else 'law'} does not fit {context} (p = "
            f"{outcome.p_value:.2g}): {cause.parting()}. Its answers and their intervals may be far off. Try "
            f"{suspects}, and look for mixed lots, several failure modes, or a defective share whose "
            "failures dry up (`mixture`, `defective`)."
        )
        adequacy.notices.append(Notice("poor_fit", message))


def _causes(
    model: LifeAnalysis, fit: Fit[LifeAnalysis], tests: Tests, residuals: Residuals
) -> Iterator[_Cause]:
    """Modes are taken apart if every failure is exact and has its mode."""
    stresses, failed = model.stresses, tests["status"] != RIGHT
    typical = _typical(cast(LifeLikelihood, fit.likelihood))
    if not model.modes or residuals.spanned.any() or (tests["mode"][failed] == NONE).any():
        yield _Cause(None, model.lifetime, stresses, fit.point, ~fit.held, tests, residuals, typical)
        return
    for mode, name in enumerate(model.modes):
        own = {**tests, "status": np.where(tests["mode"] == mode, tests["status"], RIGHT)}
        alone, block = model.lifetime.alone(mode), model.lifetime.block(mode)
        residuals = pooled_residuals(alone, stresses, fit.point[block], own)
        yield _Cause(name, alone, stresses, fit.point[block], ~fit.held[block], own, residuals, typical)


def _typical(likelihood: LifeLikelihood) -> Exposure:
    """The mean conditions, at which the scores are taken."""
    groups = [group for group in likelihood.groups if not (group.is_entry or group.is_cutoff)]
    total = np.sum([group.covariates[0] @ group.weight[0] for group in groups], axis=0)
    return Exposure(total[:, None] / sum(group.weight.sum() for group in groups))


def _roundings(tests: Tests) -> Iterator[Tests]:
    """If failure times are tied, the same tests with each such time read as a span, in each way."""
    time, exact = tests["time"], tests["status"] == FAILED
    if np.diff(np.sort(time[exact])).all() and not (tests["count"][exact] > 1).any():
        return
    values, place = np.unique(time[exact], return_inverse=True)
    tied = np.flatnonzero(np.bincount(place, tests["count"][exact]) > 1)
    # Steps may widen with time, as significant digits and inspections do, but only as far as ties show it.
    steps = np.minimum.accumulate(np.diff(values, prepend=0)[::-1])[::-1]
    step = np.zeros(len(time))
    step[exact] = np.minimum(steps, steps[tied[-1]])[place]
    # A test that was stopped saw no failure past its end.
    end = time.max() if (tests["status"][time == time.max()] == RIGHT).any() else np.inf
    for before in _ROUNDINGS:
        # No failure is written at time 0, so the first step reaches back to it.
        opens = np.maximum(np.where(time < 1.5 * step, 0, time - before * step), tests["entry"])
        closes = np.minimum(time + (1 - before) * step, np.minimum(end, tests[CUTOFF]))
        spans = {"time": opens, "time_upper": np.where(exact, closes, tests["time_upper"])}
        yield {**tests, **spans, "status": np.where(exact, INTERVAL, tests["status"])}
