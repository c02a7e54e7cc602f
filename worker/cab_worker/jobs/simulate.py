"""`cab simulate`: a table of tests drawn from the spec's [evaluate.truth]."""

import numpy as np
import pyarrow as pa

from cab_shared.campaign import Campaign
from cab_shared.errors import InputError
from cab_worker.arrays import Floats
from cab_worker.evaluation.study import truth_of
from cab_worker.model.family import build_model
from cab_worker.model.interface import Model
from cab_worker.model.plannable import Plannable
from cab_worker.planning.design_space import DesignSpace


@np.errstate(all="ignore")
def simulate(campaign: Campaign, size: int, seed: int) -> Campaign:
    spec = campaign.spec
    if not (spec.evaluate and spec.evaluate.truth):
        raise InputError("there is nothing to draw from: give every parameter under [evaluate.truth]")
    model, rng = build_model(spec, campaign.rows), np.random.default_rng(seed)
    if isinstance(model, Plannable) and (spec.evaluate.law or spec.evaluate.formula):
        model, truth = truth_of(spec, spec.evaluate)
    else:
        truth = model.point(spec.evaluate.truth, "evaluate.truth")
    columns = model.simulate(truth, _conditions(model, truth, size, rng), rng)
    table = pa.table({name: pa.array(cells, from_pandas=True) for name, cells in columns.items()})
    return Campaign(campaign.given_spec, table, source="the simulated tests")


def _conditions(model: Model, truth: Floats, size: int, rng: np.random.Generator) -> Floats:
    """Those of [[plan.given]], over and over; or else any that a plan may choose, with equal chances."""
    if not (isinstance(model, Plannable) and model.axes):
        return np.empty((size, 0))
    if model.spec.plan.given:
        units = model.given_units()
        return units[np.arange(size) % len(units)]
    coded = rng.random((1, size, len(model.axes)))
    for j, axis in enumerate(model.axes):
        if axis.levels:
            coded[..., j] = np.floor(coded[..., j] * len(axis.levels)) / max(len(axis.levels) - 1, 1)
    return DesignSpace.of(model, truth[None]).at(coded)[0]
