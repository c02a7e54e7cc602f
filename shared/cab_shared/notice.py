"""A warning, as the campaign keeps it and the result lists it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Notice:
    code: str
    message: str
