"""A job under way: what it works on, and the result as it is filled in."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Generic

from cab_shared.campaign import Campaign
from cab_shared.notice import Notice
from cab_shared.results.document import Document
from cab_shared.results.estimate import Estimate
from cab_worker.arrays import Floats
from cab_worker.inference.maximum_likelihood import Fit, Fits, ModelType
from cab_worker.planning.plan import Plan
from cab_worker.run import Run
from cab_worker.stats.observations import Tests


@dataclass
class Job(Generic[ModelType]):
    campaign: Campaign
    model: ModelType
    tests: Tests
    run: Run
    document: Document
    rivals: Sequence[ModelType] = ()  # under the other laws that the spec lists
    # An earlier job's maxima (m, p), when only a further question or its plots are wanted.
    known: Floats | None = None
    checked: bool = True
    details: dict[str, Any] = field(default_factory=dict)  # kept in result.arrow only
    notices: list[Notice] = field(default_factory=list)
    # The real tests as a batch of one, with or without an estimate: what recommended intervals rest on.
    fits: Fits[ModelType] | None = None
    bounds: Estimate | None = None  # what they show where they have no estimate
    # What the answers came from, for the plots.
    series: dict[str, Any] = field(default_factory=dict)
    fit: Fit[ModelType] | None = None
    ranked: Sequence[Fit[ModelType]] = ()  # the fits of the laws listed, the best first
    plan: Plan | None = None

    def warnings(self) -> list[Notice]:
        return list(
            dict.fromkeys([*self.campaign.doubts, *self.model.spec_cautions(self.tests), *self.notices])
        )
