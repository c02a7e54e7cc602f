"""The memory that a life fit takes beyond its table, known before it starts."""

from cab_worker.families.life.lifetime import Lifetime
from cab_worker.memory import require_memory
from cab_worker.stats.observations import Tests, length

_FLOAT = 8  # bytes
_WORKSPACE = 200  # floats a row, for the rows in hand
_ROWS_IN_HAND = 200_000


def require_room(lifetime: Lifetime, tests: Tests) -> None:
    """The likelihood holds the design matrix, and so does the test for extrapolation."""
    _require(2 * lifetime.covariates + 10, lifetime, length(tests))


def require_design_matrix(lifetime: Lifetime, rows: int) -> None:
    """For a wider model, which a check fits to the same rows."""
    _require(lifetime.covariates, lifetime, rows)


def _require(floats_a_row: int, lifetime: Lifetime, rows: int) -> None:
    require_memory(
        _FLOAT * (rows * floats_a_row + min(rows, _ROWS_IN_HAND) * _WORKSPACE),
        f"a fit of {lifetime.size:,} parameters to {rows:,} rows",
        "group equal rows with a count, use fewer factors or levels",
    )
