"""A job's result as blocks: the answer first, then what supports it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from cab.render.blocks import (
    Block,
    Role,
    entry_table,
    estimate_text,
    in_line,
    table,
)
from cab.render.evaluation import evaluation_blocks
from cab.render.plan import plan_blocks
from cab.render.text import counted
from cab_shared.result import Result
from cab_shared.results.document import Check, Document
from cab_shared.results.estimate import Estimate
from cab_shared.results.keys import merged
from cab_shared.results.records import Row

_OPTIMA_SHOWN = 5
_HISTORY_SHOWN = 5


def result_blocks(result: Result) -> Iterator[Block]:
    document = result.answer
    yield from plan_blocks(result)
    if document.requirements:
        # The assumptions name the methods, which would make this table wider than a page.
        yield table(
            "Requirements", [each.to_json() | {"bound_method": None} for each in document.requirements]
        )
    if document.evaluation:
        yield from evaluation_blocks(document.evaluation)
    if document.estimate:
        yield from _estimate_blocks("Estimate", document.estimate)
    if document.with_prior and not _prior_is_aside(document):
        yield from _estimate_blocks("Estimate with the prior", document.with_prior)
    for title, rows in (("Ranking", document.ranking), ("Not confirmed", document.not_confirmed)):
        if rows:
            yield table(title, rows)
    if history := document.history:  # A series to plot: a few points show its course.
        yield entry_table("History", history[:: -math.ceil(len(history) / _HISTORY_SHOWN)][::-1])
    if document.adequacy:
        yield from _adequacy_blocks(document.adequacy)
    if document.with_prior and _prior_is_aside(document):
        values = (f"{name} {estimate_text(entry)}" for name, entry in document.with_prior.parameters.items())
        yield Block("With the prior", notes=[", ".join(values)])
    # A lone optimum only repeats the answer, and rival batches are too long to list.
    if len(optima := document.optima[:_OPTIMA_SHOWN]) > 1 and not optima[0].batch:
        yield table(
            "Distinct optima, best first", [merged(m.point, {"objective": m.objective}) for m in optima]
        )


def _estimate_blocks(title: str, estimate: Estimate) -> Iterator[Block]:
    own: Row = {"log_likelihood": estimate.log_likelihood, "aic": estimate.aic, "solver": estimate.solver}
    statistics = in_line(estimate.statistics)
    notes = [in_line(own | estimate.assumptions), f"statistics: {statistics}" if statistics else ""]
    named = [replace(entry, about={"": name}) for name, entry in estimate.parameters.items()]
    yield replace(entry_table(title, named), notes=list(filter(None, notes)))
    for name, entries in (("quantiles", estimate.quantiles), ("predictions", estimate.predictions)):
        if entries:
            yield entry_table(f"{title}: {name}", entries, Role.ANSWER)


def _adequacy_blocks(checks: Mapping[str, Check]) -> Iterator[Block]:
    lines, tables = [], []
    for name, check in checks.items():
        lines.append(f"{name}: {in_line({k: v for k, v in check.items() if not isinstance(v, list)})}")
        tables += [table(f"Adequacy: {name}: {k}", v) for k, v in check.items() if v and isinstance(v, list)]
    yield Block("Adequacy", notes=lines)
    yield from tables


def _prior_is_aside(document: Document) -> bool:
    """Whether the estimate with the prior is only for comparison.

    Virtual tests are not evidence: once the real ones give an estimate, theirs is only for comparison.
    """
    return bool(document.estimate and document.with_prior and document.virtual_tests)


def footer(document: Document) -> list[str]:
    """The closing lines: what the intervals mean, what was left out, and what was run."""
    lines = [convention(document), _left_out(document), provenance(document)]
    if search := document.search:
        lines.append(f"Search: {in_line({**vars(search), 'seconds': f'{search.seconds:.2f}'})}.")
    return list(filter(None, lines))


def convention(document: Document) -> str:
    """What the intervals mean, if there are any."""
    if not (document.estimate or document.groups or document.with_prior or document.evaluation):
        return ""
    if document.sided == "one":
        return f"Each end of an interval is a one-sided {_level(document)} bound."
    return f"Intervals are two-sided, at {_level(document)} confidence."


def provenance(document: Document) -> str:
    named = {"model": document.model, "law": document.law, "method": document.method, "by": document.by}
    basis = "Simulated campaigns" if document.evaluation else counted(document.tests, "test")
    return f"{basis}; {in_line({**named})}; seed {document.seed}."


def _left_out(document: Document) -> str:
    unprinted = {
        "more figures, each with its simulation error": document.evaluation,
        counted(len(document.traces or ()), "trace"): document.traces,
        counted(len(document.virtual_tests), "virtual test"): document.virtual_tests,
        "the whole estimate with the prior": _prior_is_aside(document),
        "the whole history": len(document.history or ()) > _HISTORY_SHOWN,
        f"{len(document.optima)} distinct optima": len(document.optima) > 1,
        f"{', '.join(document.unknown)}, from a later Caboum": document.unknown,
    }
    texts = [text for text, present in unprinted.items() if present]
    return f"--json has {', '.join(texts)}." if texts else ""


def _level(document: Document) -> str:
    return f"{100 * document.confidence:.10g}%"
