"""The three jobs: a campaign in, a result out."""

import numpy as np

from cab_shared.campaign import Campaign
from cab_shared.request import Request
from cab_shared.result import Result
from cab_shared.results.document import Document
from cab_shared.results.records import strict
from cab_worker.engine import Engine, InlineEngine
from cab_worker.jobs.answer import add_answer, add_verdicts
from cab_worker.jobs.job import Job
from cab_worker.model.family import build_model, family_of
from cab_worker.model.interface import Model
from cab_worker.run import Run

_JOBS = {kind: f"cab_worker.jobs.{kind}:{kind}_job" for kind in ("fit", "plan", "evaluate")}


def run_job(request: Request, campaign: Campaign, engine: Engine) -> Result:
    return _result(_job(request, campaign, engine), request)


def rerun_job(request: Request, campaign: Campaign, earlier: Result) -> Result:
    """Run a job in this process from an earlier one's law and maxima, so that no fit is searched again."""
    job = _job(request, campaign, InlineEngine())
    if maxima := earlier.details.get("maxima"):
        job.model = next(model for model in (job.model, *job.rivals) if model.name == maxima["of"])
        job.rivals, job.known = (), np.array(maxima["points"], dtype=float)
    job.checked = request.plots
    return _result(job, request)


def _job(request: Request, campaign: Campaign, engine: Engine) -> Job[Model]:
    spec, rows = campaign.spec, campaign.rows
    model = build_model(spec, rows)
    document = Document(
        job=request.job, model=spec.model, seed=request.seed, confidence=spec.confidence, sided=spec.sided
    )
    run = Run(request, spec.search, engine)
    return Job(campaign, model, model.tests(rows), run, document, model.rivals(rows))


def _result(job: Job[Model], request: Request) -> Result:
    family, document = family_of(job.campaign.spec), job.document
    # Overflow and 0/0 are met on the way to any optimum; what matters is checked where it is used.
    with np.errstate(all="ignore"):
        family.load({**_JOBS, **family.jobs}[request.job])(job)
        if request.job != "evaluate":
            add_verdicts(job)
        document.warnings = job.warnings()
    document.law, document.tests = job.model.law, int(job.tests["count"].sum()) + job.model.controls
    document.search = job.run.tally()
    if request.job == "plan":
        document.stop = not document.next_tests
    add_answer(job)
    # An evaluation is long and its figures cost nothing, so it always has them.
    if request.plots or request.job == "evaluate":
        from cab_worker.plots.context import PlotContext, figures

        context = PlotContext(
            job.campaign, job.model, job.tests, document, job.series, job.fit, job.plan, job.fits
        )
        job.details["figures"] = figures(context)
    return Result(document.to_json(), strict(job.details), job.campaign)
