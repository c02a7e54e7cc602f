"""Which methods each island runs."""

from cab_shared.spec.search import Method, SearchSettings
from cab_worker.search.problem import Problem

Mix = tuple[Method, ...]

_CONTINUOUS: tuple[Mix, ...] = (("simplex", "cma"), ("de",), ("cma",), ("cma", "ga", "cma"))
_DISCRETE: tuple[Mix, ...] = (("simplex", "ga"), ("de",), ("ga", "de"), ("cma", "ga", "de"))
# A local search that knows the problem beats any blind method, so it gets most of the budget.
_IMPROVED: tuple[Mix, ...] = (("simplex",), ("simplex", "de"), ("simplex",), ("simplex", "ga", "cma"))


def deal_mixes(problem: Problem, settings: SearchSettings, islands: int) -> list[Mix]:
    """A mix for each island. Extra islands repeat the list; too few take several mixes each."""
    default = _IMPROVED if problem.improve else _DISCRETE if problem.space.discretes.size else _CONTINUOUS
    allowed = settings.methods
    mixes = [tuple(m for m in mix if m in allowed) or allowed for mix in settings.mix or default]
    return [sum(mixes[number % len(mixes) :: islands], ()) for number in range(islands)]
