"""The three jobs: a campaign in, a result out."""

from collections.abc import Mapping

import numpy as np

from cab_shared.campaign import Campaign
from cab_shared.request import Request
from cab_shared.result import Result
from cab_shared.results.figures import Figure
from cab_shared.results.records import strict
from cab_worker.engine import Engine, InlineEngine
from cab_worker.jobs.answer import conclude
from cab_worker.jobs.job import Job, new_job, work_of
from cab_worker.model.interface import Model
from cab_worker.run import Run


def run_job(request: Request, campaign: Campaign, engine: Engine) -> Result:
    return _result(_job(request, campaign, engine), request)


def rerun_job(request: Request, campaign: Campaign, earlier: Result) -> Result:
    """Run a job in this process from an earlier one's law and maxima, so that no fit is searched again."""
    job = _job(request, campaign, InlineEngine())
    job.resume(earlier.details)
    job.checked = request.plots
    return _result(job, request)


def _job(request: Request, campaign: Campaign, engine: Engine) -> Job[Model]:
    return new_job(campaign, Run(request, campaign.spec.search, engine), request.job, request.seed)


def _result(job: Job[Model], request: Request) -> Result:
    parts: Mapping[str, Job[Model]] = {}
    # Overflow and 0/0 are met on the way to any optimum; what matters is checked where it is used.
    with np.errstate(all="ignore"):
        if job.campaign.spec.by:
            from cab_worker.jobs.groups import fit_groups

            parts = fit_groups(job)
        else:
            work_of(job)(job)
            conclude(job)
    job.document.search = job.run.tally()
    # An evaluation is long and its figures cost nothing, so it always has them.
    if request.plots or request.job == "evaluate":
        job.details["figures"] = _figures(job, parts)
    return Result(job.document.to_json(), strict(job.details), job.campaign)


def _figures(job: Job[Model], parts: Mapping[str, Job[Model]]) -> list[Figure]:
    from cab_worker.plots.context import PlotContext, figures
    from cab_worker.plots.groups import overlay

    def context(of: Job[Model]) -> PlotContext[Model]:
        return PlotContext(of.campaign, of.model, of.tests, of.document, of.series, of.fit, of.plan, of.fits)

    if not parts:
        return figures(context(job))
    return overlay(str(job.document.by), {name: context(part) for name, part in parts.items()}, job.tests)
