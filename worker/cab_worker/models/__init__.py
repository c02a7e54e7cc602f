"""The statistical models: likelihood, information and sampling. They know nothing of search."""

from pkgutil import resolve_name

from cab_shared.columns import Rows
from cab_shared.spec import Spec
from cab_worker.models.interface import Model

# Named, not imported: a job pays only for the model that it uses.
_MODELS = {
    "one-shot": "cab_worker.models.one_shot.model:OneShot",
    "life": "cab_worker.models.life.model:Life",
    "curve": "cab_worker.models.curve.model:Curve",
    "growth": "cab_worker.models.growth.model:Growth",
}


def build_model(spec: Spec, rows: Rows) -> Model:
    """The spec's model. It sees the rows because they can name parameters: a factor's categories, say."""
    model: Model = resolve_name(_MODELS[spec.model])(spec, rows)
    return model
