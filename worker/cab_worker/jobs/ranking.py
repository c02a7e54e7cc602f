"""Several laws on the same tests, ranked by AICc. The job goes on with the best."""

import math
from typing import Any

from cab_shared.errors import NoAnswerError
from cab_worker.inference.fit import Fit, extended_fit
from cab_worker.jobs.job import Job
from cab_worker.models.interface import Notice
from cab_worker.models.likelihood import Grade

_INDISTINCT = 2.0  # in AICc


def best_law(job: Job) -> Fit:
    fits, refusals = [], {}
    for model in (job.model, *job.rivals):
        try:
            fits.append(extended_fit(model, job.tests, job.run))
        except NoAnswerError as refusal:
            refusals[model.law] = refusal
    if not fits:
        raise next(iter(refusals.values()))
    # A fit held back by a limit owes its likelihood to where that limit was set.
    fits.sort(
        key=lambda each: (each.maxima[0].grade == Grade.LIMIT, _scores(each)["aicc"], _scores(each)["aic"])
    )
    ranking = [_scores(each) for each in fits]
    models = (job.model, *job.rivals)
    job.model, job.ranked = fits[0].source, fits
    job.rivals = [model for model in models if model is not job.model]
    for scores in ranking:
        scores["delta_aicc"] = scores["aicc"] - ranking[0]["aicc"]
    if close := [scores["law"] for scores in ranking[1:] if scores["delta_aicc"] < _INDISTINCT]:
        message = (
            f"The tests hardly favour {job.model.law} over {', '.join(close)}, which may extrapolate very "
            "differently. The intervals do not allow for the choice of law."
        )
        job.notices.append(Notice("close_laws", message))
    for law, cause in refusals.items():
        ranking.append({**dict.fromkeys(ranking[0]), "law": law, "remark": "no estimate"})
        job.notices.append(Notice("law_not_fitted", f"No estimate under the {law} law: {cause}."))
    job.answers["ranking"] = ranking
    return fits[0]


def _scores(found: Fit) -> dict[str, Any]:
    size, units = int(found.source.parameters.free.sum()), found.tests["count"].sum()
    deviance = -2 * found.log_likelihood
    correction = 2 * size * (size + 1) / (units - size - 1) if units > size + 1 else math.inf
    return {
        "law": found.model.law,
        "parameters": size,
        "log_likelihood": found.log_likelihood,
        "aic": deviance + 2 * size,
        "aicc": deviance + 2 * size + correction,
        "bic": deviance + size * math.log(units),
        "remark": "no interior maximum" if found.maxima[0].grade == Grade.LIMIT else None,
    }
