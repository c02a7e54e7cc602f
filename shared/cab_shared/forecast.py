"""A forecast of failures, in words."""

from cab_shared.phrase import amount
from cab_shared.results.records import Row


def forecast_name(about: Row, unit: str) -> str:
    start, length = float(about.get("after") or 0), float(about["time"] or 0)
    when = f"in the next {amount(length, unit)}"
    if start:
        when = f"between {amount(start)} and {amount(start + length, unit)} from now"
    return f"Failures{f' by {mode}' if (mode := about.get('mode')) else ''} {when}"
