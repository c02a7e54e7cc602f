"""What a model's checks give."""

from dataclasses import dataclass, field
from typing import Any

from cab_worker.models.interface import Notice

# A test whose p-value is under this brings a warning.
SIGNIFICANCE = 0.05


@dataclass
class Adequacy:
    checks: dict[str, Any] = field(default_factory=dict)  # the result's `adequacy`
    series: dict[str, Any] = field(default_factory=dict)  # to plot, kept in result.arrow only
    notices: list[Notice] = field(default_factory=list)
