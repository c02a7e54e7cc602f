"""The most that a farm accepts. The client checks what it can before sending; the gateway checks it all."""

from cab_shared.errors import FarmError

CAMPAIGN_BYTES = 512 * 2**20
SPEC_BYTES = 4 * 2**20
ROWS = 10_000_000
COLUMNS = 1_000
UNFINISHED_JOBS = 10_000


def require_at_most(limit: int, amount: int, units: str, source: str) -> None:
    if amount > limit:
        raise FarmError(
            f"{source} has {amount:,} {units}, and a farm takes at most {limit:,}; "
            "make it smaller, or run the job on this machine"
        )
