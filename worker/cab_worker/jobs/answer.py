"""What a result opens with: the verdicts on the requirements, the answer in words, and what it assumes."""

from cab_shared.answer import DISPUTED, Wording
from cab_worker.inference.maximum_likelihood import ModelType
from cab_worker.inference.requirements import judge, unjudged
from cab_worker.jobs.job import Job


def add_verdicts(job: Job[ModelType]) -> None:
    if job.document.requirements or not job.model.spec.requirement:
        return
    job.document.requirements = judge(job.fits, job.run) if job.fits else unjudged(job.model)
    disputed = any(notice.code in DISPUTED for notice in job.warnings())
    for judgement in job.document.requirements:
        if disputed and judgement.verdict == "met":
            judgement.verdict, judgement.more_tests = "undecided", None


def conclude(job: Job[ModelType]) -> None:
    """Once the job's own work is done."""
    document = job.document
    if document.job != "evaluate":
        add_verdicts(job)
    document.warnings = job.warnings()
    document.law, document.tests = job.model.law, int(job.tests["count"].sum()) + job.model.controls
    if document.job == "plan":
        document.stop = not document.next_tests
    _add_answer(job)


def _add_answer(job: Job[ModelType]) -> None:
    wording = Wording(job.document, job.campaign, job.document.estimate or job.bounds)
    job.document.answer, job.document.assumptions = list(wording.answer()), list(wording.assumptions())
