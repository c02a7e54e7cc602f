"""Which methods each island runs."""

from cab_shared.spec.search import Method, SearchSettings
from cab_worker.search.problem import Problem

Mix = tuple[Method, ...]

_CONTINUOUS: tuple[Mix, ...] = (("simplex", "local-cma"), ("de",), ("cma",), ("local-cma", "ga", "local-cma"))
# Agreement needs many independent descents, and the simplex gives them at the least cost.
_POLLING: tuple[Mix, ...] = (("simplex", "local-cma"), ("simplex", "de"), ("cma",), ("simplex", "ga"))
_MANY_GENES: tuple[Mix, ...] = (("local-cma", "ga"), ("de",), ("cma",), ("ga", "local-cma"))
_DISCRETE: tuple[Mix, ...] = (("simplex", "ga"), ("de",), ("ga", "de"), ("cma", "ga", "local-cma"))
# A local search that knows the problem beats any blind method, so it gets most of the budget.
_IMPROVED: tuple[Mix, ...] = (("simplex",), ("simplex", "ga"), ("simplex", "ga"), ("simplex", "de", "cma"))
_SIMPLEX_REACH = 20  # with more real genes than this, a simplex from a random start crawls


def deal_mixes(problem: Problem, settings: SearchSettings, islands: int) -> list[Mix]:
    """A mix for each island. Extra islands repeat the list; too few take several mixes each."""
    allowed = settings.methods
    mixes = [
        tuple(m for m in mix if m in allowed) or allowed
        for mix in settings.mix or _default(problem, settings)
    ]
    return [sum(mixes[number % len(mixes) :: islands], ()) for number in range(islands)]


def _default(problem: Problem, settings: SearchSettings) -> tuple[Mix, ...]:
    if problem.improve is not None:
        return _IMPROVED
    if problem.space.reals.size > _SIMPLEX_REACH:
        return _MANY_GENES
    if problem.space.discretes.size:
        return _DISCRETE
    return _CONTINUOUS if settings.agreement is None else _POLLING
