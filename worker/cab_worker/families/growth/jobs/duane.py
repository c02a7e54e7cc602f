"""Duane's line as an estimate. It has no likelihood, so its only intervals are simulated."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cab_shared.errors import NoAnswerError
from cab_shared.notice import Notice
from cab_shared.results.estimate import Entry
from cab_shared.spec.growth import Variant
from cab_worker.arrays import Floats
from cab_worker.evaluation.blocks import Findings, Replications, replicate
from cab_worker.families.growth.checks import assess, trend
from cab_worker.families.growth.duane import drawn_ranks, duane, duane_draws
from cab_worker.families.growth.histories import failed, failure_counts
from cab_worker.families.growth.model import Growth
from cab_worker.inference.checks.adequacy import ALARM
from cab_worker.inference.estimate import answer_cautions, entries_at, estimate_of
from cab_worker.inference.intervals.interface import IntervalRequest
from cab_worker.inference.maximum_likelihood import Fits, fit
from cab_worker.inference.resampling import few_replicates, percentiles, tail_rank
from cab_worker.inference.summary import add_recommended
from cab_worker.jobs.fit import add_omitted_covariates
from cab_worker.jobs.job import Job
from cab_worker.model.quantity import Quantity
from cab_worker.stats.observations import Tests, as_sets

_BLOCK = 500_000  # simulated failures


def line(model: Growth, tests: Tests) -> Floats:
    point: Floats = duane(model.on_clock(as_sets(tests)))[0]
    if np.isnan(point).any():
        if not failed(tests).any():
            model.require_estimable(tests)
        raise NoAnswerError("Duane's line needs failures at two different times after the start; test on")
    return point


def add_line(job: Job[Growth]) -> None:
    model, spec = job.model, job.model.spec
    point, failures = line(model, job.tests), int(failure_counts(job.tests).sum())
    size = max(_BLOCK // len(drawn_ranks(failures)), 1)
    found = replicate(job.run, "bootstrap", _draws, (point, failures), spec.replicates, size)
    draws = np.concatenate(found["draws"])
    enough = tail_rank(len(draws), spec.tail) > 0

    unknown = Fits.without_estimate(model, job.tests)
    job.fits = fits = replace(unknown, points=point[None], covariances=np.cov(draws.T)[None])

    def entries(quantities: Sequence[Quantity]) -> list[Entry]:
        # A draw in which a target is never reached sorts last.
        values = np.array([each.function(draws) for each in quantities])
        values[np.isnan(values)] = np.inf
        found = entries_at(point, quantities, {"bootstrap": percentiles(values.T, spec.tail)})
        found = found if enough else [replace(entry, intervals={"bootstrap": None}) for entry in found]
        if spec.recommends:
            add_recommended(found, IntervalRequest.of(fits, quantities, job.run))
        return found

    reported = entries(model.quantities())
    for entry in reported:
        entry.methods["bootstrap_method"] = "pivotal" if enough else None
    job.document.estimate = estimate = estimate_of(model, job.tests, point, reported, "least squares")
    estimate.statistics["growth_rate"] = -np.expm1(point[0])
    model.amend(estimate, job.tests, point)
    job.document.history = entries(model.answers.history(model.headline()))
    job.notices += [*model.cautions(job.tests, point, fits.covariances[0]), *answer_cautions(model, estimate)]
    if not enough:
        job.notices.append(few_replicates(spec.tail))
    if set(spec.intervals or ()) - {"bootstrap", "recommended"}:
        message = "Duane's line has no likelihood, and so no Wald or profile interval: these are simulated."
        job.notices.append(Notice("no_likelihood", message))
    _add_adequacy(job, model)
    add_omitted_covariates(job, model, point)


def _add_adequacy(job: Job[Growth], model: Growth) -> None:
    """The line is straight if the process is a power law, so its checks are those of Crow-AMSAA."""
    spec = model.spec.model_copy(update={"fixed": {}, "bounds": {}, "intervals": None})
    try:
        found = fit(Growth.supposed(spec, Variant("crow-amsaa"), ()), job.tests, job.run)
    except NoAnswerError:
        adequacy = trend(model, job.tests)
    else:
        adequacy = assess(found, job.run, job.campaign.row_numbers, ALARM)
    job.document.adequacy = adequacy.checks
    job.notices += [notice for notice in adequacy.notices if notice.code == "poor_fit"]


def _draws(fitted: tuple[Floats, int], block: Replications) -> Findings:
    return {"draws": (duane_draws(*fitted, len(block.numbers), block.generator()),)}
