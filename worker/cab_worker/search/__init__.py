"""Global minimization by islands. It knows no statistics."""

from cab_worker.search.archipelago import search
from cab_worker.search.genes import Binary, Gene, Integer, Real
from cab_worker.search.problem import Optimum, Outcome, Problem

__all__ = ["Binary", "Gene", "Integer", "Optimum", "Outcome", "Problem", "Real", "search"]
