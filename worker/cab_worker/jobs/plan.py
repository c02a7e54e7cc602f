"""The plan job: the conditions of the next tests, beside the estimates so far."""

import numpy as np

from cab_shared.errors import InputError, NoAnswerError
from cab_worker.jobs.fit import add_estimate, add_informed_estimate, replay
from cab_worker.jobs.job import Job
from cab_worker.models.interface import Experiment
from cab_worker.models.observations import as_sets, length
from cab_worker.planning.account import account, cautions
from cab_worker.planning.methods import build_method
from cab_worker.planning.plan import make_plan


def plan_job(job: Job) -> None:
    model, tests = job.model, as_sets(job.tests)
    assert isinstance(model, Experiment)
    if not model.axes:
        raise InputError("there is nothing to plan: add a [[factor]], with the `range` that a test may take")
    found = add_estimate(job)
    method = build_method(model.spec.method(), model, job.run)
    state = replay(job, method, found)
    add_informed_estimate(job, method, state)
    proposal = method.propose_batch(state, tests)
    if np.isnan(proposal.aim.points).any():
        if proposal.imposed is not None and np.isfinite(proposal.imposed).all() and not model.spec.plan.given:
            # The tests need no value of the parameters; only the account of what they buy would.
            job.answers["next_tests"] = model.named(proposal.imposed)
            return
        remedy = "add a [prior] to the spec (`cab template` shows one), then run `cab update`"
        if not length(tests):
            raise InputError(f"the first test cannot be planned without a guess of the parameters; {remedy}")
        raise NoAnswerError(f"{found}. To plan before there is an estimate, {remedy}")
    job.plan = plan = make_plan(proposal, job.run)
    job.answers |= account(plan, tests)
    job.notices += cautions(plan)
