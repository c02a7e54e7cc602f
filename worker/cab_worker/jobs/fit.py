"""The fit job: the estimate from the real tests, and with the prior where the method has one."""

import numpy as np

from cab_shared.errors import NoAnswerError
from cab_worker.arrays import Floats
from cab_worker.diagnostics import assess
from cab_worker.inference.fit import Fit, fit
from cab_worker.inference.summary import summarize, summarize_bracket, tail_probability
from cab_worker.jobs.intervals import INTERVALS
from cab_worker.jobs.job import Job
from cab_worker.jobs.ranking import best_law
from cab_worker.models.interface import Experiment, Notice
from cab_worker.models.observations import as_sets
from cab_worker.planning.method import Method
from cab_worker.planning.methods import build_method


def fit_job(job: Job) -> None:
    found = add_estimate(job)
    try:
        if isinstance(job.model, Experiment) and job.model.prior() is not None:
            method = build_method(job.model.spec.method(), job.model, job.run)
            add_informed_estimate(job, method, replay(job, method, found))
    except NoAnswerError as refusal:
        job.notices.append(Notice(refusal.code, f"No estimate with the prior: {refusal}."))
    if isinstance(found, Fit):
        job.answers["optima"] = found.optima()
        add_adequacy(job, found)
    elif bracket := job.model.bracket(job.tests, tail_probability(job.model.spec)):
        job.answers["estimate"] = summarize_bracket(job.model, bracket)
        job.notices[0] = Notice(found.code, f"The tests have no estimate, only {bracket.name} bounds.")
    elif not job.answers.get("with_prior"):
        raise found


def add_estimate(job: Job) -> Fit | NoAnswerError:
    """The fit, or why there is none: a job may have other answers to give."""
    try:
        found = best_law(job) if job.rivals else fit(job.model, job.tests, job.run)
    except NoAnswerError as refusal:
        job.notices.append(Notice(refusal.code, f"No estimate from the real tests: {refusal}."))
        return refusal
    job.fit = found
    job.answers["estimate"], notices = summarize(found, job.run, INTERVALS)
    job.notices += notices
    parameters = found.model.parameters
    slopes = parameters.slopes(found.point)
    job.details["covariance"] = {
        "parameters": parameters.names,
        "matrix": found.covariance * np.outer(slopes, slopes),
    }
    return found


def add_adequacy(job: Job, found: Fit) -> None:
    adequacy = assess(found, job.run)
    if adequacy.checks:
        job.answers["adequacy"] = adequacy.checks
    job.series |= adequacy.series
    job.notices += adequacy.notices


def replay(job: Job, method: Method, found: Fit | NoAnswerError) -> Floats:
    return method.replay(as_sets(job.tests), found.point if isinstance(found, Fit) else None)


def add_informed_estimate(job: Job, method: Method, state: Floats) -> None:
    informed = method.informed(state, as_sets(job.tests), job.run)
    job.answers |= {
        "method": method.name,
        "with_prior": informed.estimate,
        "virtual_tests": informed.virtual_tests,
    }
    job.notices += informed.notices
