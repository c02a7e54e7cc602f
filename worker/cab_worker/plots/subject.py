"""What there is to plot once a job is done."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cab_shared.campaign import Campaign
from cab_worker.arrays import Floats
from cab_worker.inference.fit import Fit
from cab_worker.inference.summary import tail_probability
from cab_worker.models.interface import Model
from cab_worker.models.observations import Tests
from cab_worker.planning.plan import Plan
from cab_worker.plots.figure import Kind, Layer, layer

_STEP = 1e-4  # in standard errors


@dataclass(frozen=True)
class Subject:
    campaign: Campaign
    model: Model
    tests: Tests
    answers: Mapping[str, Any]  # the result's document
    series: Mapping[str, Any]  # from the checks of adequacy
    fit: Fit | None
    plan: Plan | None

    @cached_property
    def point(self) -> Floats | None:
        """The estimate from the real tests; failing that, the one with the prior."""
        if self.fit:
            return self.fit.point
        for key in ("estimate", "with_prior"):
            entries = (self.answers[key] or {}).get("parameters", {})
            if entries and all(entry["estimate"] is not None for entry in entries.values()):
                return self.model.parameters.point(
                    {n: entry["estimate"] for n, entry in entries.items()}, key
                )
        return None

    @property
    def basis(self) -> str:
        """For a caption."""
        if self.fit or not self.answers["with_prior"]:
            return ""
        return "The tests alone give no estimate yet: this is the planning method's own, with no band."

    def heading(self, column: str) -> str:
        """With the unit that the user's table stated."""
        schema = self.campaign.table.schema
        unit = (schema.field(column).metadata or {}).get(b"unit") if column in schema.names else None
        return f"{column} ({unit.decode()})" if unit else column

    def interval_name(self, kind: str = "Wald") -> str:
        spec = self.model.spec
        return f"{100 * spec.confidence:.10g}% {kind} " + (
            "interval" if spec.sided == "two" else "one-sided bounds"
        )

    def wald(
        self,
        kind: Kind,
        curve: Callable[[Floats], Floats],
        natural: Callable[[Floats], Floats] = np.asarray,
        **along: Floats,
    ) -> Iterator[Layer]:
        """The delta method's band or bars, if there is a fit, for a `curve` of points (m, p) -> (m, n)."""
        if not (fit := self.fit):
            return
        steps = _STEP * np.minimum(np.sqrt(np.diagonal(fit.covariance)), fit.model.parameters.box.stride)
        moves, free = np.diag(steps)[steps > 0], np.flatnonzero(steps > 0)
        if not len(free):
            return
        slopes = (curve(fit.point + moves) - curve(fit.point - moves)) / (2 * steps[free, None])
        errors = np.sqrt(np.einsum("pn,pq,qn->n", slopes, fit.covariance[np.ix_(free, free)], slopes))
        reach = fit.likelihood.wald_radius(tail_probability(self.model.spec)) * errors
        if np.isfinite(reach).any():
            values = curve(fit.point[None])[0]
            low, high = natural(values - reach), natural(values + reach)
            yield layer(kind, self.interval_name(), low=low, high=high, **along)
