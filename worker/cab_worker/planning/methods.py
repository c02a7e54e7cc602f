"""The sequential methods by name. Each model's spec says which of them suit it."""

from pkgutil import resolve_name

from cab_worker.models.interface import Experiment
from cab_worker.planning.method import Method
from cab_worker.run import Run

_METHODS = {
    "caboum": "cab_worker.planning.caboum:Caboum",
    "optimal": "cab_worker.planning.optimal:Optimal",
    "neyer": "cab_worker.planning.one_shot.neyer:Neyer",
}


def build_method(name: str, model: Experiment, run: Run) -> Method:
    method: Method = resolve_name(_METHODS[name])(model, run)
    return method
