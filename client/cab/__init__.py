"""Caboum: plan the next test, fit the tests made, evaluate a method.

>>> campaign = cab.Campaign.create("spec.toml", "tests.csv")
>>> cab.plan(campaign.record(level=4.2, response=1)).to_dict()["next_tests"]
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cab.campaign import Campaign
    from cab.jobs import evaluate, fit, plan

__all__ = ["Campaign", "evaluate", "fit", "plan"]


def __getattr__(name: str) -> Any:
    # Imported on first use: every command passes through this file, and `cab --help` needs none of them.
    if name not in __all__:
        raise AttributeError(f"module 'cab' has no attribute '{name}'")
    return getattr(import_module("cab.campaign" if name == "Campaign" else "cab.jobs"), name)


def __dir__() -> list[str]:
    return list(__all__)
