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


def add_answer(job: Job[ModelType]) -> None:
    """Once all else is in the document."""
    wording = Wording(job.document, job.campaign, job.document.estimate or job.bounds)
    job.document.answer, job.document.assumptions = list(wording.answer()), list(wording.assumptions())
