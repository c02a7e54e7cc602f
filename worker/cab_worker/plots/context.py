"""What there is to plot once a job is done."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, Generic

import numpy as np

from cab_shared.campaign import Campaign
from cab_shared.results.document import Document
from cab_shared.results.figures import Figure, Layer, Ruler
from cab_worker.arrays import Floats
from cab_worker.inference.intervals.interface import IntervalRequest
from cab_worker.inference.maximum_likelihood import Fit, Fits
from cab_worker.model.family import Family, family_of
from cab_worker.model.interface import AnyModel, Model
from cab_worker.model.quantity import Quantity, natural_values, within_limits
from cab_worker.planning.plan import Plan
from cab_worker.plots.figure import Kind, factor_ruler, layer
from cab_worker.run import own_run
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
    fits: Fits[AnyModel] | None = None  # what recommended intervals rest on
    # Of a group: the tests of all the groups; and, if it has no estimate, another's, to lay out its tests.
    whole: Tests | None = None
    borrowed: Floats | None = None

    @cached_property
    def point(self) -> Floats | None:
        """The estimate from the real tests; failing that, the one with the prior."""
        if self.fit:
            return self.fit.point
        for estimate in filter(None, (self.document.estimate, self.document.with_prior)):
            values = {name: e.estimate for name, e in estimate.parameters.items() if e.estimate is not None}
            if len(values) == len(estimate.parameters):
                return self.model.parameters.point(values, "estimate")
        return self.borrowed

    @property
    def basis(self) -> str:
        """What a caption says of an estimate that is not the tests' own."""
        if self.fit or not self.document.with_prior:
            return ""
        return "The tests alone give no estimate yet: this is the planning method's own, with no band."

    def heading(self, column: str) -> str:
        """A column's name, with the unit that the user's table stated."""
        unit = self.campaign.units.get(column)
        return f"{column} ({unit})" if unit else column

    def ruler(self, axis: Axis) -> Ruler:
        return factor_ruler(axis, self.heading(axis.name))

    @property
    def interval_kind(self) -> str:
        """That of the bands: the one that the answer quotes, if the spec asks for it."""
        return "recommended" if self.model.spec.recommends else "wald"

    @property
    def band_size(self) -> int:
        """The points to give a band. Where there may be several maxima, each one is a search."""
        return 21 if not self.fit or self.fit.solver.unimodal else 7

    def interval_name(self, kind: str = "") -> str:
        spec = self.model.spec
        sides = "interval" if spec.sided == "two" else "one-sided bounds"
        return f"{100 * spec.confidence:.10g}% {(kind or self.interval_kind).replace('wald', 'Wald')} {sides}"

    def band(self, kind: Kind, quantities: Sequence[Quantity], **along: Floats) -> Iterator[Layer]:
        """The intervals of the quantities as a band or as bars, if the real tests have an estimate."""
        if not self.fits or np.isnan(self.fits.points).any():
            return
        found = IntervalRequest.of(self.fits, quantities, own_run(self.document.seed)).intervals(
            self.interval_kind
        )
        if found.offered.any():
            ends = np.where(found.offered[..., None], found.ends, np.nan)
            low, high = natural_values(quantities, within_limits(quantities, ends))[0].T
            yield layer(kind, self.interval_name(), low=low, high=high, **along)


def figures(context: PlotContext[Model]) -> list[Figure]:
    """Make an evaluation's figures, or else the family's."""
    family = family_of(context.model.spec)
    made = list(_figures(context, family))
    mains = (
        each
        for name in family.main_figures
        for each in made
        if each["name"].startswith(name) and "layers" in each
    )
    if main := next(mains, None):
        main["main"] = True
    return made


def _figures(context: PlotContext[Model], family: Family) -> Iterator[Figure]:
    for name in ("cab_worker.plots.evaluation:errors",) if context.document.evaluation else family.plots:
        yield from attempted(name, context)


def attempted(name: str, context: PlotContext[Model], most: int | None = None) -> list[Figure]:
    """The figures of that plot; or one that says why there are none."""
    plot: Callable[[PlotContext[Model]], Iterable[Figure]] = family_of(context.model.spec).load(name)
    try:
        with np.errstate(all="ignore"):
            return list(islice(plot(context), most))
    except Exception as error:  # Whatever went wrong, the job's answer stands.
        short = name.partition(":")[2]
        caption = f"This plot could not be made ({type(error).__name__}: {error})."
        return [{"name": short, "title": short.replace("_", " ").capitalize(), "caption": caption}]
