"""The fit job: the estimate from the real tests, and with the prior where the method has one."""

import numpy as np

from cab_shared.errors import InputError, NoAnswerError
from cab_worker.arrays import Floats
from cab_worker.diagnostics import assess, assess_without_estimate
from cab_worker.diagnostics.omitted import omitted_covariates
from cab_worker.inference.fit import Fit, extended_fit
from cab_worker.inference.summary import summarize, summarize_bracket, tail_probability
from cab_worker.jobs.intervals import INTERVALS
from cab_worker.jobs.job import Job
from cab_worker.jobs.ranking import best_law
from cab_worker.models.interface import Experiment, Model, Notice
from cab_worker.models.observations import as_sets
from cab_worker.planning.method import Method
from cab_worker.planning.methods import build_method


def fit_job(job: Job) -> None:
    found = add_estimate(job)
    if isinstance(found, Fit):
        job.answers["optima"] = found.optima()
    elif bracket := job.model.bracket(job.tests, tail_probability(job.model.spec)):
        job.answers["estimate"], notices = summarize_bracket(job.model, job.tests, bracket)
        job.notices[:1] = [
            Notice(found.code, f"The tests have no estimate, only {bracket.name} bounds."),
            *notices,
        ]
    else:
        job.model = next(filter(suits_prior, (job.model, *job.rivals)), job.model)
    try:
        if isinstance(job.model, Experiment) and job.model.has_informed_estimate():
            method = build_method(job.model.spec.method(), job.model, job.run)
            add_informed_estimate(job, method, replay(job, method, job.fit))
    except NoAnswerError as refusal:
        job.notices.append(Notice(refusal.code, f"No estimate with the prior: {refusal}."))
    except InputError as error:
        if not job.answers.get("estimate"):
            raise
        message = (
            f"No estimate with the prior{f' under the {job.model.law} law' * bool(job.rivals)}: {error}."
        )
        job.notices.append(Notice("prior_unused", message))
    if isinstance(found, Fit):
        add_adequacy(job, found)
    elif not (job.answers.get("estimate") or job.answers.get("with_prior")):
        raise found


def suits_prior(model: Model) -> bool:
    """Whether the spec has a prior, which gives each parameter of that model a value."""
    try:
        return isinstance(model, Experiment) and model.prior() is not None
    except InputError:
        return False
    except NoAnswerError:  # It is whole, and whoever uses it will hear what is wrong with it.
        return True


def add_estimate(job: Job) -> Fit | NoAnswerError:
    """The fit, or why there is none: a job may have other answers to give."""
    try:
        found = best_law(job) if job.rivals else extended_fit(job.model, job.tests, job.run)
    except NoAnswerError as refusal:
        job.notices.append(Notice(refusal.code, f"No estimate from the real tests: {refusal}."))
        if outliers := assess_without_estimate(job.model, job.tests, job.campaign.row_numbers).notices:
            job.notices += outliers
            return NoAnswerError(f"{refusal}. {outliers[0].message.removesuffix('.')}", refusal.code)
        return refusal
    job.fit = None if found.limit else found
    job.answers["estimate"], notices = summarize(found, job.run, INTERVALS)
    job.notices += notices
    job.details["covariance"] = {"parameters": found.source.parameters.names, "matrix": _covariance(found)}
    return found


def _covariance(found: Fit) -> Floats:
    """Of the natural parameters; NaN for those that are infinite."""
    parameters = found.model.parameters
    slopes = parameters.slopes(found.point)
    if found.limit:
        named = found.limit.named(found.point)
        slopes[[np.isnan(named.get(name, 0)) for name in parameters.names]] = np.nan
    places = [parameters.index(name) for name in found.source.parameters.names]
    return (found.covariance * np.outer(slopes, slopes))[np.ix_(places, places)]


def add_adequacy(job: Job, found: Fit) -> None:
    adequacy = assess(found, job.run, job.campaign.row_numbers)
    if adequacy.checks:
        job.answers["adequacy"] = adequacy.checks
    job.series |= adequacy.series
    job.notices += adequacy.notices
    add_omitted_covariates(job, found.model, found.point)


def add_omitted_covariates(job: Job, model: Model, point: Floats) -> None:
    if job.campaign.ignored_columns:
        job.notices += omitted_covariates(job.campaign, model.outcomes(job.tests, point))


def replay(job: Job, method: Method, found: Fit | None) -> Floats:
    return method.replay(as_sets(job.tests), found.point if found else None)


def add_informed_estimate(job: Job, method: Method, state: Floats) -> None:
    informed = method.informed(state, as_sets(job.tests), job.run)
    job.answers |= {
        "method": method.name,
        "with_prior": informed.estimate,
        "virtual_tests": informed.virtual_tests,
    }
    job.notices += informed.notices
