"""The fit job under `by`: each group as if it were alone, then the comparison of the groups.

Nothing is said of the groups pooled, so the result has no `estimate` of its own, and a requirement is met
only if every group meets it.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from cab_shared.errors import InputError, NoAnswerError
from cab_shared.group_answer import GroupWording
from cab_shared.groups import attributed, by_sayer, groups_of, named
from cab_shared.notice import Notice
from cab_shared.results.requirement import Judgement
from cab_worker.arrays import Floats
from cab_worker.engine import Value
from cab_worker.inference.estimate import answer_cautions, entry_of, estimate_of
from cab_worker.inference.groups.comparison import Groups
from cab_worker.inference.groups.ranking import Scores, rank_together
from cab_worker.inference.ranking import Score
from cab_worker.jobs.answer import conclude
from cab_worker.jobs.job import Job, new_job, work_of
from cab_worker.model.family import family_of
from cab_worker.model.interface import Model
from cab_worker.run import Run

Parts = Mapping[str, Job[Model]]

_ONE_AT_A_TIME = {
    "plan": "a plan, and so the bench, follows one group's tests at a time. Give each {by} a campaign of its "
    "own, with no `by`; to compare them, record their tables in one campaign that has it",
    "evaluate": "an evaluation simulates campaigns on one population. Remove `by` and any [evaluate.groups], "
    "and evaluate the truth of each {by} in turn",
}
_WEAKEST_FIRST = ("not_met", "undecided", "met")


def fit_groups(job: Job[Model]) -> Parts:
    """Fill in the job's document, and return each group's own job."""
    document, by = job.document, str(job.campaign.spec.by)
    if document.job in _ONE_AT_A_TIME:
        raise InputError(f"by = {by!r:.80}: {_ONE_AT_A_TIME[document.job].format(by=by)}")
    parts = _parts(job)
    if len(job.laws) > 1 and not job.earlier:
        _choose_law(job, parts)
    _each(job, parts, _fit_alone)
    document.by, document.groups = by, {name: part.document for name, part in parts.items()}
    job.details["groups"] = {name: part.details for name, part in parts.items()}
    job.keep_law(next(iter(parts.values())).details["maxima"]["of"])
    document.law, document.tests = job.model.law, sum(part.document.tests for part in parts.values())
    if not job.earlier:
        rows = {name: part.campaign.rows for name, part in parts.items()}
        document.comparison = Groups(
            job.model, rows, job.run, job.campaign.units, _known(job, parts)
        ).compare()
    document.requirements = [_weakest(parts, place) for place in range(len(job.model.spec.requirement))]
    document.warnings = _warnings(job, parts)
    wording = GroupWording(document, job.campaign)
    document.answer, document.assumptions = list(wording.answer()), list(wording.assumptions())
    return parts


def _parts(job: Job[Model]) -> Parts:
    parts = {}
    for name, group in groups_of(job.campaign).items():
        try:
            parts[name] = part = new_job(group, job.run, job.document.job, job.document.seed)
        except InputError as error:
            raise _naming(job, name, error) from None
        part.checked = job.checked
        part.resume(job.earlier.get("groups", {}).get(name, {}))
    if not parts:
        raise NoAnswerError("there is no test yet; record some", "no_tests")
    return parts


def _each(job: Job[Model], parts: Parts, work: Callable[[Job[Model]], Value]) -> dict[str, Value]:
    """Work on the groups side by side, each with the seeds that it would have drawn alone."""
    names = list(parts)

    def branch(run: Run, place: int) -> Value:
        part = parts[names[place]]
        part.run = run
        try:
            with np.errstate(all="ignore"):  # A thread does not inherit it.
                return work(part)
        except InputError as error:
            raise _naming(job, names[place], error) from None

    labels = [named(str(job.campaign.spec.by), [name]) for name in names]
    return dict(zip(names, job.run.branches(branch, labels), strict=True))


def _naming(job: Job[Model], name: str, error: InputError) -> InputError:
    return InputError(f"{named(str(job.campaign.spec.by), [name])}: {error}")


def _choose_law(job: Job[Model], parts: Parts) -> None:
    ranking, counted = rank_together(job.laws, _each(job, parts, _scores))
    if ranking:
        job.document.ranking, job.notices = ranking.rows, [*job.notices, *ranking.notices]
    if absent := [name for name in parts if name not in counted]:
        outcome = "The ranking rests on the others" if ranking else "So the first law listed is taken"
        message = f"Not every law has an estimate for {named(str(job.campaign.spec.by), absent)}. {outcome}."
        job.notices.append(Notice("law_not_fitted", message))
    for part in parts.values():
        part.keep_law((ranking.scores[0].model if ranking else job.model).name)


def _scores(part: Job[Model]) -> Scores:
    family, scores = family_of(part.model.spec), dict[str, Score[Model] | NoAnswerError]()
    for model in part.laws:
        try:
            scores[model.name] = family.load(family.score)(part, model)
        except NoAnswerError as refusal:
            scores[model.name] = refusal
    return scores


def _fit_alone(part: Job[Model]) -> None:
    model, document = part.model, part.document
    try:
        work_of(part)(part)
    except NoAnswerError as refusal:
        if all(notice.code != refusal.code for notice in part.notices):
            part.notices.append(Notice(refusal.code, f"No estimate from the real tests: {refusal}."))
    if part.bounds and not document.estimate:
        document.estimate = part.bounds
        part.notices += answer_cautions(model, part.bounds)
    conclude(part)
    if not document.estimate:
        entries, nowhere = (
            [entry_of(each, None) for each in model.quantities()],
            np.full(len(model.parameters), np.nan),
        )
        document.estimate = estimate_of(model, part.tests, nowhere, entries, "none")
    part.details.setdefault("maxima", {"of": model.name, "points": []})


def _known(job: Job[Model], parts: Parts) -> dict[str, Floats]:
    """A group that lacks a mode or a category has other parameters than the whole table."""
    names = job.model.parameters.names
    return {
        name: part.fit.point[None]
        for name, part in parts.items()
        if part.fit and part.model.parameters.names == names
    }


def _weakest(parts: Parts, place: int) -> Judgement:
    """The judgement of the group that is furthest from meeting that requirement."""
    judgements = [
        replace(part.document.requirements[place], deciding_group=name) for name, part in parts.items()
    ]
    return min(
        judgements,
        key=lambda each: (
            _WEAKEST_FIRST.index(each.verdict),
            -math.inf if each.margin is None else each.margin,
        ),
    )


def _warnings(job: Job[Model], parts: Parts) -> list[Notice]:
    """Those of the whole table, then the groups', each said once."""
    own, by = [*job.campaign.doubts, *job.notices], str(job.campaign.spec.by)
    said = by_sayer({name: part.document.warnings for name, part in parts.items()})
    return own + [
        Notice(notice.code, attributed(notice.message, by, names, len(parts)))
        for notice, names in said.items()
        if notice not in own
    ]
