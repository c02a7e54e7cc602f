"""The keys under which a result's entry holds the user's own variables, beside its figures.

A variable keeps its name, unless the entry needs that key: `se` is then found under `at.se`.
"""

from collections.abc import Container, Mapping
from typing import Any

# What the entry of any estimated quantity may hold.
ESTIMATE_KEYS = (
    "quantity",
    "estimate",
    "se",
    "extrapolated",
    "wald",
    "profile",
    "bootstrap",
    "bootstrap_method",
    "recommended",
    "recommended_method",
)


def keyed(variables: Mapping[str, Any], taken: Container[str]) -> dict[str, Any]:
    """The variables, under keys that are not `taken`."""
    return {f"at.{name}" if name in taken else name: value for name, value in variables.items()}


def merged(variables: Mapping[str, Any], figures: Mapping[str, Any]) -> dict[str, Any]:
    """One entry that holds both."""
    return {**keyed(variables, figures), **figures}


def key_of(name: str, entry: Container[str]) -> str:
    """Where that entry holds the variable."""
    return f"at.{name}" if f"at.{name}" in entry else name
