"""The evaluate job: how methods do on campaigns simulated from a known truth."""

from cab_worker.evaluation import figures
from cab_worker.evaluation.blocks import replicate
from cab_worker.evaluation.measures import measure
from cab_worker.evaluation.study import Study
from cab_worker.jobs.job import Job


def evaluate_job(job: Job) -> None:
    study = Study.of(job.model.spec, job.run)
    found = replicate(job.run, "campaigns", measure, study, study.settings.campaigns, study.block_size())
    entries = figures.evaluation(study, found)
    job.answers |= {"evaluation": entries, "traces": figures.traces(study, found)}
    job.notices += figures.cautions(study, entries)
