"""The three jobs: a campaign in, a result out."""

import math
from pkgutil import resolve_name
from typing import Any

import numpy as np

from cab_shared.campaign import Campaign
from cab_shared.request import Request
from cab_shared.result import Result
from cab_worker.engine import Engine
from cab_worker.jobs.job import Job
from cab_worker.models import build_model
from cab_worker.run import Run

_JOBS = {
    "fit": "cab_worker.jobs.fit:fit_job",
    "plan": "cab_worker.jobs.plan:plan_job",
    "evaluate": "cab_worker.jobs.evaluate:evaluate_job",
}
# By job and model, where a model does a job in its own way.
_OWN_JOBS = {
    ("fit", "growth"): "cab_worker.jobs.growth.fit:fit_job",
    ("plan", "growth"): "cab_worker.jobs.growth.plan:plan_job",
    ("evaluate", "growth"): "cab_worker.jobs.growth.evaluate:evaluate_job",
}


def run_job(request: Request, campaign: Campaign, engine: Engine) -> Result:
    spec = campaign.spec
    run = Run(request, spec.search, engine)
    model = build_model(spec, campaign.rows)
    job = Job(campaign, model, model.tests(campaign.rows), run, model.rivals(campaign.rows))
    # Overflow and 0/0 are met on the way to any optimum; what matters is checked where it is used.
    with np.errstate(all="ignore"):
        resolve_name(_OWN_JOBS.get((request.job, spec.model), _JOBS[request.job]))(job)
        job.notices[:0] = [*campaign.doubts, *job.model.spec_cautions(job.tests)]
    document = {
        "job": request.job,
        "model": spec.model,
        "law": job.model.law,
        "method": None,
        "seed": request.seed,
        "tests": int(job.tests["count"].sum()) + job.model.controls,
        "confidence": spec.confidence,
        "sided": spec.sided,
        "estimate": None,
        "with_prior": None,
        "virtual_tests": [],
        "next_tests": [],
        "design": None,
        "optima": [],
        **job.answers,
        "search": run.tally(),
        "warnings": [
            {"code": notice.code, "message": notice.message} for notice in dict.fromkeys(job.notices)
        ],
    }
    document = _strict(document)
    # An evaluation is long and its figures cost nothing, so it always has them.
    if request.plots or request.job == "evaluate":
        from cab_worker.plots import Subject, figures

        subject = Subject(campaign, job.model, job.tests, document, job.series, job.fit, job.plan)
        job.details["figures"] = list(figures(subject))
    return Result(document, _strict(job.details), campaign)


def _strict(value: Any) -> Any:
    """As strict JSON has it: plain lists and numbers, and null for whatever is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
