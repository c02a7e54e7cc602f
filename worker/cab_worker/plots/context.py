"""What there is to plot once a job is done."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic

import numpy as np

from cab_shared.campaign import Campaign
from cab_shared.results.document import Document
from cab_shared.results.figures import Figure, Layer, Ruler
from cab_worker.arrays import Floats
from cab_worker.inference.delta_method import standard_errors, wald_ends
from cab_worker.inference.maximum_likelihood import Fit
from cab_worker.model.family import family_of
from cab_worker.model.interface import AnyModel, Model
from cab_worker.planning.plan import Plan
from cab_worker.plots.figure import Kind, factor_ruler, layer
from cab_worker.stats.axes import Axis
from cab_worker.stats.observations import Tests


@dataclass(frozen=True)
class PlotContext(Generic[AnyModel]):
    campaign: Campaign
    model: AnyModel
    tests: Tests
    document: Document
    series: Mapping[str, Any]  # from the checks of adequacy
    fit: Fit[AnyModel] | None
    plan: Plan | None

    @cached_property
    def point(self) -> Floats | None:
        """The estimate from the real tests; failing that, the one with the prior."""
        if self.fit:
            return self.fit.point
        for estimate in filter(None, (self.document.estimate, self.document.with_prior)):
            values = {name: e.estimate for name, e in estimate.parameters.items() if e.estimate is not None}
            if len(values) == len(estimate.parameters):
                return self.model.parameters.point(values, "estimate")
        return None

    @property
    def basis(self) -> str:
        """What a caption says of an estimate that is not the tests' own."""
        if self.fit or not self.document.with_prior:
            return ""
        return "The tests alone give no estimate yet: this is the planning method's own, with no band."

    def heading(self, column: str) -> str:
        """A column's name, with the unit that the user's table stated."""
        schema = self.campaign.table.schema
        unit = (schema.field(column).metadata or {}).get(b"unit") if column in schema.names else None
        return f"{column} ({unit.decode()})" if unit else column

    def ruler(self, axis: Axis) -> Ruler:
        return factor_ruler(axis, self.heading(axis.name))

    def interval_name(self, kind: str = "Wald") -> str:
        spec = self.model.spec
        sides = "interval" if spec.sided == "two" else "one-sided bounds"
        return f"{100 * spec.confidence:.10g}% {kind} {sides}"

    def wald(
        self,
        kind: Kind,
        curve: Callable[[Floats], Floats],
        natural: Callable[[Floats], Floats] = np.asarray,
        **along: Floats,
    ) -> Iterator[Layer]:
        """The delta method's band or bars, if there is a fit, for a `curve` of points (m, p) -> (m, n)."""
        if not (fit := self.fit) or fit.held.all():
            return
        point, box = fit.point[None], fit.model.parameters.box
        errors = standard_errors(lambda points: curve(points[0])[None], point, fit.covariance[None], box)[0]
        ends = wald_ends(curve(point)[0], errors, fit.likelihood, self.model.spec.tail)
        if np.isfinite(ends).any():
            low, high = natural(ends).T
            yield layer(kind, self.interval_name(), low=low, high=high, **along)


def figures(context: PlotContext[Model]) -> Iterator[Figure]:
    """Make an evaluation's figures, or else the family's."""
    family = family_of(context.model.spec)
    for name in ("cab_worker.plots.evaluation:errors",) if context.document.evaluation else family.plots:
        plot: Callable[[PlotContext[Model]], Iterable[Figure]] = family.load(name)
        try:
            with np.errstate(all="ignore"):
                made = list(plot(context))
        except Exception as error:  # Whatever went wrong, the job's answer stands.
            short = name.partition(":")[2]
            caption = f"This plot could not be made ({type(error).__name__}: {error})."
            made = [{"name": short, "title": short.replace("_", " ").capitalize(), "caption": caption}]
        yield from made
