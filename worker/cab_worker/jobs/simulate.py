"""`cab simulate`: a table of tests drawn from the spec's [evaluate.truth]."""

import numpy as np
import pyarrow as pa

from cab_shared.campaign import Campaign
from cab_shared.errors import InputError
from cab_worker.models import build_model


def simulate(campaign: Campaign, size: int, seed: int) -> Campaign:
    spec = campaign.spec
    if not (spec.evaluate and spec.evaluate.truth):
        raise InputError("there is nothing to draw from: give every parameter under [evaluate.truth]")
    model = build_model(spec, campaign.rows)
    with np.errstate(all="ignore"):
        rows = model.simulated_rows(spec.evaluate.truth, size, np.random.default_rng(seed))
    return Campaign(campaign.given_spec, pa.table(dict(rows)), source="the simulated tests")
