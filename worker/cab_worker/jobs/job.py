"""A job under way: what it works on, and the result as it is filled in."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from cab_shared.campaign import Campaign
from cab_worker.inference.fit import Fit
from cab_worker.models.interface import Model, Notice
from cab_worker.models.observations import Tests
from cab_worker.planning.plan import Plan
from cab_worker.run import Run


@dataclass
class Job:
    campaign: Campaign
    model: Model
    tests: Tests
    run: Run
    rivals: Sequence[Model] = ()  # under the other laws that the spec lists
    ranked: Sequence[Fit] = ()  # the fits under those laws and the model's, best first
    answers: dict[str, Any] = field(default_factory=dict)  # keys of the result
    details: dict[str, Any] = field(default_factory=dict)  # kept in result.arrow only
    notices: list[Notice] = field(default_factory=list)
    # What the answers came from, for the plots.
    series: dict[str, Any] = field(default_factory=dict)
    fit: Fit | None = None  # only if every parameter is finite
    plan: Plan | None = None
