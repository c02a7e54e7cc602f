"""The memory that a life fit takes beyond its table, known before it starts."""

from cab_worker.families.life.lifetime import Lifetime
from cab_worker.memory import require_memory
from cab_worker.stats.observations import Tests, length

_FLOAT = 8  # bytes
_WORKSPACE = 200  # floats a row, for the rows in hand
_ROWS_IN_HAND = 200_000


def require_room(lifetime: Lifetime, tests: Tests) -> None:
    rows = length(tests)
    # The design matrix is held by the likelihood and by the test for extrapolation. Beside a jump, the test
    # of the stress law holds it a third time, with its squares.
    floats = (4 if lifetime.jumps else 2) * lifetime.covariates + 10
    require_memory(
        _FLOAT * (rows * floats + min(rows, _ROWS_IN_HAND) * _WORKSPACE),
        f"a fit of {lifetime.size:,} parameters to {rows:,} rows",
        "group equal rows with a count, use fewer factors or levels",
    )
