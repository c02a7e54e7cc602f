"""`cab simulate`: a table of tests drawn from the spec's [evaluate.truth]."""

import numpy as np
import pyarrow as pa

from cab_shared.campaign import Campaign
from cab_shared.errors import InputError
from cab_worker.arrays import Floats
from cab_worker.evaluation.study import truth_of
from cab_worker.models import build_model
from cab_worker.models.interface import Experiment, Model
from cab_worker.planning.space import Space


@np.errstate(all="ignore")
def simulate(campaign: Campaign, size: int, seed: int) -> Campaign:
    spec = campaign.spec
    if not (spec.evaluate and spec.evaluate.truth):
        raise InputError("there is nothing to draw from: give every parameter under [evaluate.truth]")
    model, rng = build_model(spec, campaign.rows), np.random.default_rng(seed)
    if isinstance(model, Experiment) and (spec.evaluate.law or spec.evaluate.formula):
        model, truth = truth_of(spec, spec.evaluate)
    else:
        truth = model.point(spec.evaluate.truth, "evaluate.truth")
    columns = model.simulate(truth, _conditions(model, truth, size, rng), rng)
    table = pa.table({name: pa.array(cells, from_pandas=True) for name, cells in columns.items()})
    return Campaign(campaign.given_spec, table, source="the simulated tests")


def _conditions(model: Model, truth: Floats, size: int, rng: np.random.Generator) -> Floats:
    """Those of [[plan.given]], over and over; or else any that a plan may choose, with equal chances."""
    if not (isinstance(model, Experiment) and model.axes):
        return np.empty((size, 0))
    if model.spec.plan.given:
        units = model.given_units()
        return units[np.arange(size) % len(units)]
    shares = rng.random((1, size, len(model.axes)))
    for j, axis in enumerate(model.axes):
        if axis.levels:
            shares[..., j] = np.floor(shares[..., j] * len(axis.levels)) / max(len(axis.levels) - 1, 1)
    drawn: Floats = Space.of(model, truth[None]).at(shares)[0]
    return drawn
