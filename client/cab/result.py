"""The result as Python users handle it: a fitted object, in the manner of statsmodels and lifelines."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from cab import local
from cab.python_messages import in_python, speaks_python
from cab_shared import result as stored
from cab_shared.campaign import Campaign
from cab_shared.durable import PathLike
from cab_shared.errors import InputError, NoAnswerError, suggest
from cab_shared.groups import groups_of
from cab_shared.request import Request
from cab_shared.results.estimate import Entry, Estimate
from cab_shared.results.keys import key_of
from cab_shared.results.records import Row
from cab_shared.spec.stress import category_name

if TYPE_CHECKING:
    import matplotlib.figure


# Warnings that name the answers at fault, and so say nothing of another.
_OF_ONE_QUESTION = ("extrapolation", "no_value", "unbounded_interval", "interval_not_found", "wald_misleads")


class ResultWarning(dict[str, str]):
    """A warning as `to_dict` has it, whose keys are attributes too."""

    @property
    def code(self) -> str:
        return self["code"]

    @property
    def message(self) -> str:
        return self["message"]


@dataclass(frozen=True)
class Predicted:
    """The answer to one question. An end of an interval is infinite where the tests do not bound it."""

    estimate: float
    interval: tuple[float, float]
    interval_kind: str | None
    se: float
    extrapolated: bool
    warnings: list[ResultWarning]  # on this answer, and on the fit that it comes from


class Result(stored.Result):
    """What `cab.fit`, `cab.plan` and `cab.evaluate` return. A number that does not exist is NaN."""

    @property
    def params(self) -> dict[str, float]:
        """The estimate of each parameter. A group's is named as in `eta[A]`."""
        return {name: _number(entry.estimate) for name, entry in self._parameters().items()}

    @cached_property
    def groups(self) -> dict[str, Self]:
        """Under `by`, the result that each group has alone, by its name."""
        if not (documents := self.answer.groups):
            return {}
        details = self.details["groups"]
        return {
            name: type(self)(documents[name].to_json(), details[name], Campaign(*group.alone()))
            for name, group in groups_of(self.campaign).items()
        }

    def conf_int(self, kind: str | None = None) -> dict[str, tuple[float, float]]:
        """Each parameter's interval of that `kind`; by default, the most trustworthy one that it has."""
        entries = self._parameters()
        kinds = dict.fromkeys(each for entry in entries.values() for each in entry.intervals)
        if kind is not None and kind not in kinds:
            raise InputError(f"this result has no {kind!r:.80} interval; {suggest(str(kind), kinds)}")
        return {name: _ends(entry, kind or entry.quoted_kind) for name, entry in entries.items()}

    @property
    def vcov(self) -> NDArray[np.float64]:
        """The covariance matrix of the parameters, in the order of `params`."""
        size = len(self.params)
        if self.answer.groups:  # They are independent.
            matrix, end = np.zeros((size, size)), 0
            for block in (group.vcov for group in self.groups.values()):
                start, end = end, end + len(block)
                matrix[start:end, start:end] = block
            return matrix
        return np.array(
            self.details.get("covariance", {}).get("matrix", np.full((size, size), np.nan)), dtype=float
        )

    @property
    def warnings(self) -> list[ResultWarning]:
        return [ResultWarning(code=each.code, message=each.message) for each in self.answer.warnings]

    @property
    def next_tests(self) -> list[Row]:
        """The conditions of each test that a plan proposes."""
        return [dict(test) for test in self.answer.next_tests]

    @speaks_python
    def predict(self, **question: Any) -> Predicted:
        """Answer one more question, given by the keys of a prediction in the spec, with no new search."""
        if self.answer.by in question:
            return self._group(question.pop(str(self.answer.by))).predict(**question)
        self._estimate()
        asking = Campaign(
            {**self.campaign.given_spec, "quantiles": [], "predict": [question]},
            self.campaign.table,
            source="predict",
        )
        answered = Result.of(local.rerun(Request(job="fit", seed=self.answer.seed), asking, self))
        entry = answered._estimate().predictions[-1 if question.get("quantity") == "failures" else 0]
        settled = {*_OF_ONE_QUESTION, *(each.code for each in answered.warnings)}
        cautions = [*(each for each in self.warnings if each.code not in settled), *answered.warnings]
        kind = entry.quoted_kind
        if entry.prediction:  # The bounds on a forecast's mean would pass for those on its count.
            kind, entry.intervals["prediction"] = "prediction", entry.prediction
        return Predicted(
            _number(entry.estimate),
            _ends(entry, kind),
            kind,
            _number(entry.se),
            entry.extrapolated,
            cautions,
        )

    def summary(self, details: bool = False) -> str:
        """The result as text: the answer, the warnings that call for an action, a table; or everything."""
        from cab.terminal.result import result_text

        return Text(in_python(result_text(self, details)))

    def to_pandas(self, table: str | None = None) -> Any:
        """A DataFrame of the `parameters`, `quantiles`, `predictions`, `next_tests` or `evaluation`.

        Groups add `comparison` and `contrasts`. By default it is the job's main table: the parameters of a
        fit, the next tests of a plan.
        """
        try:
            pandas = import_module("pandas")
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas, or use to_dict()") from None
        frame = pandas.DataFrame(self.flat_rows(table))
        group = [key_of(self.answer.by, frame)] if self.answer.by else []
        return frame.set_index([*group, "parameter"]) if "basis" in frame else frame

    @speaks_python
    def plot(self, name: str | None = None) -> "matplotlib.figure.Figure":
        """Draw the figure of that name from the report, or else its first."""
        from cab.report.drawing import drawn

        figures = {each["name"]: each for each in self._with_figures().figures or () if "layers" in each}
        if not figures:
            raise NoAnswerError("there is nothing to plot yet; record some tests")
        if name is not None and name not in figures:
            raise InputError(f"this result has no plot {name!r:.80}; {suggest(str(name), figures)}")
        with drawn(figure := figures[name or next(iter(figures))]) as canvas:
            canvas.suptitle(figure["title"])
            return canvas

    @speaks_python
    def report(self, path: PathLike, title: str | None = None) -> None:
        """Write the report, as one HTML page. An earlier report is replaced; any other file is left alone."""
        from cab.report.page import require_room_for_report, write_report

        require_room_for_report(Path(path))
        write_report(path, [self._with_figures()], title)

    @classmethod
    def of(cls, result: stored.Result) -> Self:
        return cls(result.document, result.details, result.campaign)

    def _parameters(self) -> dict[str, Entry]:
        if not (groups := self.answer.groups):
            return self._estimate().parameters
        estimates = {name: group.estimate or Estimate() for name, group in groups.items()}
        return {
            f"{key}[{name}]": entry
            for name, own in estimates.items()
            for key, entry in own.parameters.items()
        }

    def _group(self, name: str | float) -> Self:
        if (group := self.groups.get(category_name(name))) is None:
            raise InputError(
                f"no test has {self.answer.by} = {name!r:.80}; {suggest(str(name), self.groups)}"
            )
        return group

    def _estimate(self) -> Estimate:
        """That of the real tests; failing that, the planning method's own, which the warnings then say."""
        if groups := self.answer.groups:
            raise InputError(
                f"each {self.answer.by} has its own estimate; name one, with the keyword "
                f"{self.answer.by!r:.80} or through result.groups[{next(iter(groups))!r:.80}]"
            )
        if estimate := self.answer.estimate or self.answer.with_prior:
            return estimate
        raise NoAnswerError(f"this {self.answer.job} has no estimate; its warnings say why, if it had tests")

    def _with_figures(self) -> stored.Result:
        if self.figures is not None:
            return self
        document = self.answer
        islands = document.search.islands if document.search else None
        request = Request.parse(
            {"job": document.job, "seed": document.seed, "islands": islands, "plots": True}, "plot"
        )
        return replace(self, details=local.rerun(request, self.campaign, self).details)

    def _repr_html_(self) -> str:
        from cab.render.notebook import result_html

        return result_html(self)


class Text(str):
    """Shows its lines at a prompt, not its quotes and escapes."""

    def __repr__(self) -> str:
        return str(self)


def _number(value: float | None) -> float:
    return math.nan if value is None else value


def _ends(entry: Entry, kind: str | None) -> tuple[float, float]:
    if not (interval := entry.intervals.get(kind or "")):
        return math.nan, math.nan
    return (
        -math.inf if interval.lower is None else interval.lower,
        math.inf if interval.upper is None else interval.upper,
    )
