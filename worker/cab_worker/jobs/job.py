"""A job under way: what it works on, and the result as it is filled in."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic

import numpy as np

from cab_shared.campaign import Campaign
from cab_shared.notice import Notice
from cab_shared.results.document import Document
from cab_shared.results.estimate import Estimate
from cab_worker.arrays import Floats
from cab_worker.inference.maximum_likelihood import Fit, Fits, ModelType
from cab_worker.model.family import build_model, family_of
from cab_worker.model.interface import Model
from cab_worker.planning.plan import Plan
from cab_worker.run import Run
from cab_worker.stats.observations import Tests

_JOBS = {kind: f"cab_worker.jobs.{kind}:{kind}_job" for kind in ("fit", "plan", "evaluate")}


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
    earlier: Mapping[str, Any] = field(default_factory=dict)  # that job's details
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

    @property
    def laws(self) -> list[ModelType]:
        """The models that the spec asks for: all but those that are only ranked beside them."""
        return [model for model in (self.model, *self.rivals) if not model.for_comparison]

    def warnings(self) -> list[Notice]:
        return list(
            dict.fromkeys([*self.campaign.doubts, *self.model.spec_cautions(self.tests), *self.notices])
        )

    def keep_law(self, name: str) -> None:
        """The simpler models that are only ranked for comparison stay beside it."""
        self.model = next(each for each in (self.model, *self.rivals) if each.name == name)
        self.rivals = [each for each in self.rivals if each.for_comparison]

    def resume(self, details: Mapping[str, Any]) -> None:
        """Take the law and the maxima of an earlier job, from its details."""
        self.earlier = details
        if maxima := details.get("maxima"):
            self.keep_law(maxima["of"])
            self.rivals = ()
            self.known = np.array(maxima["points"], dtype=float) if maxima["points"] else None


def new_job(campaign: Campaign, run: Run, kind: str, seed: int) -> Job[Model]:
    spec, rows = campaign.spec, campaign.rows
    model = build_model(spec, rows)
    document = Document(job=kind, model=spec.model, seed=seed, confidence=spec.confidence, sided=spec.sided)
    rivals, numbers = model.rivals(rows), campaign.row_numbers
    if len(numbers) and numbers[-1] > len(numbers):
        for each in (model, *rivals):
            each.row_numbers = numbers
    return Job(campaign, model, model.tests(rows), run, document, rivals)


def work_of(job: Job[Model]) -> Callable[[Job[Model]], None]:
    """What fills in that job: the family's own function, or the common one."""
    family = family_of(job.campaign.spec)
    work: Callable[[Job[Model]], None] = family.load({**_JOBS, **family.jobs}[job.document.job])
    return work
