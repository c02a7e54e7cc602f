"""Caboum: plan the next test, fit the tests made, evaluate a method.

>>> campaign = cab.Campaign.create("spec.toml", "tests.csv")
>>> cab.plan(campaign.record(level=4.2, response=1)).next_tests
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cab_shared.errors import CaboumError, CaboumWarning, FarmError, InputError, NoAnswerError

if TYPE_CHECKING:
    from cab.campaign import Campaign
    from cab.jobs import evaluate, fit, plan, simulate
    from cab.result import Result

__all__ = [
    "CaboumError",
    "CaboumWarning",
    "Campaign",
    "FarmError",
    "InputError",
    "NoAnswerError",
    "Result",
    "evaluate",
    "fit",
    "plan",
    "simulate",
]
_HOMES = {"Campaign": "cab.campaign", "Result": "cab.result"}


def __getattr__(name: str) -> Any:
    # Imported on first use: every command passes through this file, and `cab --help` needs none of them.
    if name not in __all__:
        raise AttributeError(f"module 'cab' has no attribute '{name}'")
    return getattr(import_module(_HOMES.get(name, "cab.jobs")), name)


def __dir__() -> list[str]:
    return list(__all__)
