"""A fit's outcomes as a generalized linear model, to which a further covariate can be added."""

from dataclasses import dataclass
from typing import Literal

from cab_worker.arrays import Floats, Ints


@dataclass(frozen=True)
class Outcomes:
    """One entry a row. The link is the canonical one."""

    law: Literal["normal", "binomial", "poisson"]
    rows: Ints  # places among the campaign's valid rows
    observed: Floats  # by each unit of the row
    offset: Floats  # the fitted mean, on the link's scale
    units: Floats
    covariates: Floats  # (n, k): what the model already allows for
