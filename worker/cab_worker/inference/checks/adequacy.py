"""What a model's checks give."""

import math
from dataclasses import dataclass, field
from typing import Any

from cab_shared.notice import Notice
from cab_shared.results.document import Check

# A test whose p-value is under this brings a warning.
SIGNIFICANCE = 0.05
# The level of the checks that every fit gets unasked: together they must seldom cry wolf.
ALARM = 0.01


def verdict(p_value: float, level: float = ALARM) -> str:
    if math.isnan(p_value):
        return "untested"
    return "rejected" if p_value < level else "not rejected"


@dataclass
class Adequacy:
    checks: dict[str, Check] = field(default_factory=dict)  # the result's `adequacy`
    series: dict[str, Any] = field(default_factory=dict)  # to plot, kept in result.arrow only
    notices: list[Notice] = field(default_factory=list)
