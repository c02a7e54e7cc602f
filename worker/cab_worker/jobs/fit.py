"""The fit job: the estimate from the real tests, and with the prior where the method has one."""

import numpy as np

from cab_shared.errors import InputError, NoAnswerError
from cab_shared.notice import Notice
from cab_worker.arrays import Floats
from cab_worker.inference.checks.adequacy import Adequacy
from cab_worker.inference.checks.omitted_covariates import omitted_covariates
from cab_worker.inference.estimate import answer_cautions
from cab_worker.inference.maximum_likelihood import Fit, Fits, ModelType, extended_fit
from cab_worker.inference.ranking import Score, rank_fits
from cab_worker.inference.summary import bounds_alone, summarize
from cab_worker.jobs.job import Job
from cab_worker.model.family import family_of
from cab_worker.model.interface import Model
from cab_worker.model.plannable import Plannable
from cab_worker.planning.method import Method, build_method
from cab_worker.stats.observations import as_sets

# The refusals of tests that lack an outcome, and not of tests that contradict the spec.
_BOUNDED = ("no_overlap", "point_overlap", "no_failure", "only_failure_is_last")


def fit_job(job: Job[ModelType]) -> None:
    found = add_estimate(job)
    if isinstance(found, Fit):
        job.document.optima = found.optima()
    elif not add_bounds(job):
        job.model = next(filter(suits_prior, job.laws), job.model)
    try:
        if (
            isinstance(job.model, Plannable)
            and job.model.has_method_estimate()
            and not job.model.spec.demonstrates
        ):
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
        remedy = '. The tests do give bounds: ask for them with sided = "one"' if job.bounds else ""
        raise NoAnswerError(f"{found}{remedy}", found.code)


def add_bounds(job: Job[ModelType]) -> bool:
    """Bound what tests with no estimate can. Return whether those bounds stand as the result's `estimate`.

    Scripts rely on a null `estimate`, or on a refusal, where nothing but an estimate was asked for.
    """
    spec, fits = job.model.spec, job.fits
    if not fits or not (bounds := bounds_alone(fits, job.run)):
        return False
    entries = [*bounds.parameters.values(), *bounds.quantiles, *bounds.predictions]
    if not (spec.requirement or any(entry.is_bounded for entry in entries)):
        return False
    job.bounds, asked = bounds, bool(spec.requirement) or "recommended" in (spec.intervals or ())
    if job.document.job == "fit":
        exact = any((entry.methods.get("recommended_method") or "").startswith("exact") for entry in entries)
        asked |= spec.sided == "one" or bool(getattr(spec, "predict", ())) or bounds.solver != "bounds"
        # With a failure in hand, a user expects an estimate, and is told why there is none.
        unfailed = all(notice.code != "only_failure_is_last" for notice in job.notices)
        asked |= exact and unfailed and not getattr(spec, "prior", None)
    if asked:
        job.document.estimate = bounds
        job.notices += answer_cautions(job.model, bounds)
    return asked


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
        if refusal.code in _BOUNDED or (refusal.code == "reversed_trend" and job.model.spec.requirement):
            job.fits = Fits.without_estimate(job.model, job.tests) if job.tests["count"].any() else None
        family = family_of(job.model.spec)
        if family.checks_without_estimate:
            checks = family.load(family.checks_without_estimate)
            notices = checks(job.model, job.tests, job.campaign.row_numbers).notices
            job.notices += notices
            if notices:
                return NoAnswerError(f"{refusal}. {notices[0].message.removesuffix('.')}", refusal.code)
        return refusal
    job.fit, job.fits = None if found.limit else found, found.batch
    job.document.estimate, notices = summarize(found, job.run)
    job.notices += notices
    job.details["covariance"] = {"parameters": found.source.parameters.names, "matrix": _covariance(found)}
    job.details["maxima"] = {"of": job.model.name, "points": [maximum.point for maximum in found.maxima]}
    return found


def _best_law(job: Job[ModelType]) -> Fit[ModelType]:
    models = (job.model, *job.rivals)
    ranking = rank_fits(models, job.tests, job.run)
    job.model, job.ranked = ranking.scores[0].model, [each.fit for each in ranking.scores if each.fit]
    job.rivals = [model for model in models if model is not job.model]
    job.document.ranking = ranking.rows
    job.notices += ranking.notices
    return job.ranked[0]


def score(job: Job[ModelType], model: ModelType) -> Score[ModelType]:
    return rank_fits([model], job.tests, job.run).scores[0]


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
