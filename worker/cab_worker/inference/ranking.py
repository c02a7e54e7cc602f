"""Several laws on the same tests, ranked by an information criterion (Burnham and Anderson 2002)."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Generic

from cab_shared.errors import NoAnswerError
from cab_shared.notice import Notice
from cab_shared.results.records import Row
from cab_worker.inference.maximum_likelihood import Fit, ModelType, extended_fit
from cab_worker.model.interface import Model
from cab_worker.model.solver import Status
from cab_worker.run import Run
from cab_worker.stats.observations import Tests

_INDISTINCT = 2.0  # in the criterion


@dataclass(frozen=True)
class Score(Generic[ModelType]):
    """How one law did."""

    model: ModelType
    row: Row  # its figures in the result's `ranking`
    criterion: float
    fit: Fit[ModelType] | None = None
    # Only likelihoods of the same data, on one clock, compare. None stands for no likelihood.
    basis: Hashable | None = ()
    demoted: bool = False


@dataclass(frozen=True)
class Ranking(Generic[ModelType]):
    scores: list[Score[ModelType]]  # the best first, then those that cannot be compared with it
    rows: list[Row]
    notices: list[Notice]


def rank(
    models: Sequence[ModelType],
    score: Callable[[ModelType], Score[ModelType]],
    criterion: str,
    label: Callable[[ModelType], Row],
) -> Ranking[ModelType]:
    """Rank the laws that compare with the first to have a likelihood. `label` opens each one's row."""
    scores, refusals = [], {}
    for model in models:
        try:
            scores.append(score(model))
        except NoAnswerError as refusal:
            refusals[model] = refusal
    if all(each.model.for_comparison for each in scores):
        raise refusals[models[0]]
    basis = next((each.basis for each in scores if each.basis is not None), ())
    ranked = [each for each in scores if each.basis == basis]
    ranked.sort(key=lambda each: (each.model.for_comparison, each.demoted, each.criterion, each.row["aic"]))
    others = [each for each in scores if each.basis != basis]
    gaps = [each.criterion - ranked[0].criterion for each in ranked]
    rows = [label(s.model) | s.row | {f"delta_{criterion}": gap} for s, gap in zip(ranked, gaps, strict=True)]
    for each in others:
        remark = f"not ranked: {'no likelihood' if each.basis is None else 'another clock'}"
        rows.append(label(each.model) | each.row | {f"delta_{criterion}": None, "remark": remark})
    notices = []
    rivals = [*zip(ranked, gaps, strict=True)][1:]
    if simpler := [s for s, gap in rivals if s.model.for_comparison and gap < 0 and not s.demoted]:
        message = (
            f"The tests do not support {ranked[0].model.name}: {simpler[0].model.name} fits about as well "
            "with fewer parameters. The subpopulations may describe this sample only: unless you know that "
            "they exist, use the simpler model."
        )
        notices.append(Notice("unsupported_subpopulation", message))
    if close := [s.model.name for s, gap in rivals if gap < _INDISTINCT and not s.model.for_comparison]:
        message = (
            f"The tests hardly favour {ranked[0].model.name} over {', '.join(close)}, which may extrapolate "
            "very differently. The intervals do not allow for the choice of law: fit each alone, and quote "
            "the safest bound."
        )
        notices.append(Notice("close_laws", message))
    for model, cause in refusals.items():
        rows.append(dict.fromkeys(rows[0]) | label(model) | {"remark": "no estimate"})
        if not model.for_comparison:
            notices.append(Notice("law_not_fitted", f"No estimate under {model.name}: {cause}."))
    return Ranking([*ranked, *others], rows, notices)


def rank_fits(models: Sequence[ModelType], tests: Tests, run: Run) -> Ranking[ModelType]:
    """Fit the rival models to the tests, side by side, and rank them."""

    def attempt(branch: Run, place: int) -> Score[ModelType] | NoAnswerError:
        try:
            return _fitted_score(tests, branch, models[place])
        except NoAnswerError as refusal:
            return refusal

    outcomes = dict(zip(models, run.branches(attempt, [model.name for model in models]), strict=True))

    def score(model: ModelType) -> Score[ModelType]:
        if isinstance(outcome := outcomes[model], NoAnswerError):
            raise outcome
        return outcome

    return rank(models, score, models[0].criterion, lambda model: model.label)


def aic_row(model: Model, log_likelihood: float) -> Row:
    size = int(model.parameters.free.sum())
    return {"parameters": size, "log_likelihood": log_likelihood, "aic": 2 * size - 2 * log_likelihood}


def _fitted_score(tests: Tests, run: Run, model: ModelType) -> Score[ModelType]:
    """Fit a model and score it. One held back by a limit owes its likelihood to that, so comes last."""
    found = extended_fit(model, tests, run)
    size, units, deviance = int(model.parameters.free.sum()), tests["count"].sum(), -2 * found.log_likelihood
    correction = 2 * size * (size + 1) / (units - size - 1) if units > size + 1 else math.inf
    aicc = deviance + 2 * size + correction
    limited = found.maxima[0].status == Status.LIMIT
    criteria = {"aicc": aicc, "bic": deviance + size * math.log(units)}
    row = aic_row(model, found.log_likelihood) | criteria
    row["remark"] = "no interior maximum" if limited else "for comparison" if model.for_comparison else None
    return Score(model, row, criteria[model.criterion], found, demoted=limited)
