"""The fit job: the estimate from the real tests, and with the prior where the method has one."""

from functools import partial

import numpy as np

from cab_shared.errors import InputError, NoAnswerError
from cab_shared.notice import Notice
from cab_worker.arrays import Floats
from cab_worker.inference.checks.adequacy import Adequacy
from cab_worker.inference.checks.omitted_covariates import omitted_covariates
from cab_worker.inference.estimate import answer_cautions
from cab_worker.inference.maximum_likelihood import Fit, ModelType, extended_fit
from cab_worker.inference.ranking import aicc_score, rank
from cab_worker.inference.summary import exact_bounds, summarize
from cab_worker.jobs.job import Job
from cab_worker.model.family import family_of
from cab_worker.model.interface import Model
from cab_worker.model.plannable import Plannable
from cab_worker.planning.method import Method, build_method
from cab_worker.stats.observations import as_sets


def fit_job(job: Job[ModelType]) -> None:
    found = add_estimate(job)
    if isinstance(found, Fit):
        job.document.optima = found.optima()
    elif bounds := exact_bounds(job.model, job.tests):
        job.document.estimate = bounds
        only_bounds = Notice(found.code, f"The tests have no estimate, only {bounds.solver} bounds.")
        job.notices[:1] = [only_bounds, *answer_cautions(job.model, bounds)]
    else:
        job.model = next(filter(suits_prior, (job.model, *job.rivals)), job.model)
    try:
        if isinstance(job.model, Plannable) and job.model.has_method_estimate():
            method = build_method(job.model.spec.method(), job.model, job.run)
            add_method_estimate(job, method, replay(job, method, job.fit))
    except NoAnswerError as refusal:
        job.notices.append(Notice(refusal.code, f"No estimate with the prior: {refusal}."))
    except InputError as error:
        if not job.document.estimate:
            raise
        under = f" under {job.model.name}" if job.rivals else ""
        message = f"No estimate with the prior{under}: {error}."
        job.notices.append(Notice("prior_unused", message))
    if isinstance(found, Fit):
        add_adequacy(job, found)
    elif not (job.document.estimate or job.document.with_prior):
        raise found


def suits_prior(model: Model) -> bool:
    """Whether the spec has a prior, which gives each parameter of that model a value."""
    try:
        return isinstance(model, Plannable) and model.prior() is not None
    except InputError:
        return False
    except NoAnswerError:  # It is whole, and whoever uses it will hear what is wrong with it.
        return True


def add_estimate(job: Job[ModelType]) -> Fit[ModelType] | NoAnswerError:
    """Fit the real tests. Where there is no estimate, return why: a job may have other answers to give."""
    try:
        found = _best_law(job) if job.rivals else extended_fit(job.model, job.tests, job.run, job.known)
    except NoAnswerError as refusal:
        job.notices.append(Notice(refusal.code, f"No estimate from the real tests: {refusal}."))
        family = family_of(job.model.spec)
        if family.checks_without_estimate:
            checks = family.load(family.checks_without_estimate)
            notices = checks(job.model, job.tests, job.campaign.row_numbers).notices
            job.notices += notices
            if notices:
                return NoAnswerError(f"{refusal}. {notices[0].message.removesuffix('.')}", refusal.code)
        return refusal
    job.fit = None if found.limit else found
    job.document.estimate, notices = summarize(found, job.run)
    job.notices += notices
    job.details["covariance"] = {"parameters": found.source.parameters.names, "matrix": _covariance(found)}
    job.details["maxima"] = {"of": job.model.name, "points": [maximum.point for maximum in found.maxima]}
    return found


def _best_law(job: Job[ModelType]) -> Fit[ModelType]:
    models = (job.model, *job.rivals)
    ranking = rank(models, partial(aicc_score, job.tests, job.run), "aicc", lambda model: {"law": model.law})
    job.model, job.ranked = ranking.scores[0].model, [each.fit for each in ranking.scores if each.fit]
    job.rivals = [model for model in models if model is not job.model]
    job.document.ranking = ranking.rows
    job.notices += ranking.notices
    return job.ranked[0]


def _covariance(found: Fit[ModelType]) -> Floats:
    """The covariance of the natural parameters; NaN for those that are infinite."""
    parameters = found.model.parameters
    slopes = parameters.slopes(found.point)
    if found.limit:
        named = found.limit.named(found.point)
        slopes[[np.isnan(named.get(name, 0)) for name in parameters.names]] = np.nan
    places = [parameters.index(name) for name in found.source.parameters.names]
    return (found.covariance * np.outer(slopes, slopes))[np.ix_(places, places)]


def add_adequacy(job: Job[ModelType], found: Fit[ModelType]) -> None:
    """Run the family's checks of the fit, and the one that all families share."""
    if not job.checked:
        return
    family = family_of(job.model.spec)
    adequacy: Adequacy = family.load(family.checks)(found, job.run, job.campaign.row_numbers)
    job.document.adequacy = adequacy.checks or None
    job.series |= adequacy.series
    job.notices += adequacy.notices
    add_omitted_covariates(job, found.model, found.point)


def add_omitted_covariates(job: Job[ModelType], model: Model, point: Floats) -> None:
    if job.campaign.ignored_columns:
        job.notices += omitted_covariates(job.campaign, model.outcomes(job.tests, point))


def replay(job: Job[ModelType], method: Method, found: Fit[ModelType] | None) -> Floats:
    return method.replay(as_sets(job.tests), found.point if found else None)


def add_method_estimate(job: Job[ModelType], method: Method, state: Floats) -> None:
    report = method.report(state, as_sets(job.tests), job.run)
    job.document.method, job.document.with_prior = method.name, report.estimate
    job.document.virtual_tests = report.virtual_tests
    job.notices += report.notices
