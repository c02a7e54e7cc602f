"""The sequential methods by name. Each model's spec says which of them suit it."""

from pkgutil import resolve_name

from cab_worker.models.interface import Experiment
from cab_worker.planning.method import Method
from cab_worker.run import Run

# A model's own version of a method comes first, as "model/method".
_METHODS = {
    "caboum": "caboum:Caboum",
    "optimal": "optimal:Optimal",
    "random": "random:Random",
    "one-shot/caboum": "one_shot.caboum:ShotCaboum",
    "one-shot/neyer": "one_shot.neyer:Neyer",
    "one-shot/bayes": "one_shot.bayes:Bayes",
    "one-shot/bruceton": "one_shot.bruceton:Bruceton",
    "one-shot/langlie": "one_shot.classical:Langlie",
    "one-shot/probit": "one_shot.classical:Probit",
    "one-shot/3pod": "one_shot.three_pod:ThreePod",
}


def build_method(name: str, model: Experiment, run: Run) -> Method:
    place = _METHODS.get(f"{model.spec.model}/{name}") or _METHODS[name]
    method: Method = resolve_name(f"cab_worker.planning.{place}")(model, run)
    return method
