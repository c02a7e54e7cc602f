"""One law for all the groups: each law is fitted to every group, and ranked by the sum of its criteria."""

import math
from collections.abc import Mapping, Sequence

from cab_shared.errors import NoAnswerError
from cab_shared.results.records import Row
from cab_worker.inference.ranking import Ranking, Score, rank
from cab_worker.model.interface import Model

# How one group did under each law, by the law's name.
Scores = Mapping[str, Score[Model] | NoAnswerError]

_SUMMED = ("parameters", "log_likelihood", "aic", "aicc", "bic")


def rank_together(
    models: Sequence[Model], scores: Mapping[str, Scores]
) -> tuple[Ranking[Model] | None, list[str]]:
    """The ranking, and the groups that it rests on: those with a score under each law that any has one under.

    So a group that is too small for a law of many parameters does not impose a poorer law on the others.
    """
    scored = {name: {law for law, each in own.items() if _is_scored(each)} for name, own in scores.items()}
    usable = set[str]().union(*scored.values())
    counted = [name for name, laws in scored.items() if laws and laws == usable]
    if not counted:
        return None, []

    def total(model: Model) -> Score[Model]:
        parts = []
        for name in counted:
            if isinstance(part := scores[name][model.name], NoAnswerError):
                raise part
            parts.append(part)
        return _summed(model, parts)

    row = total(next(each for each in models if each.name in usable)).row
    criterion = models[0].criterion if models[0].criterion in row else "aic"
    return rank(models, total, criterion, lambda model: model.label), counted


def _is_scored(outcome: Score[Model] | NoAnswerError) -> bool:
    return isinstance(outcome, Score) and not math.isinf(outcome.criterion)


def _summed(model: Model, parts: Sequence[Score[Model]]) -> Score[Model]:
    rows, bases = [each.row for each in parts], tuple(each.basis for each in parts)
    row: Row = {key: sum(float(each[key] or 0) for each in rows) for key in _SUMMED if key in rows[0]}
    row["parameters"] = int(row["parameters"] or 0)
    row["remark"] = next(filter(None, (each["remark"] for each in rows)), None)
    criterion, demoted = sum(each.criterion for each in parts), any(each.demoted for each in parts)
    return Score(model, row, criterion, basis=None if None in bases else bases, demoted=demoted)
