"""How groups of repairable systems are compared: by beta, then by the rest."""

from functools import partial

import numpy as np

from cab_worker.arrays import Floats, Mask
from cab_worker.families.growth.histories import failure_counts
from cab_worker.families.growth.model import Growth
from cab_worker.families.growth.risks import Risk
from cab_worker.model.roles import Measure, Roles
from cab_worker.stats.observations import Tests


def roles(model: Growth) -> Roles:
    spread, measures = [], {}
    for risk in model.risks:
        names, by = dict(zip(risk.roles, risk.names, strict=True)), f" by {risk.mode}" if risk.mode else ""
        when = "test time" if model.variant.pooled else "age"
        words = f"MTBF{by} at equal {when}" + (" in version 1" if "theta" in names else "")
        spread.append(names["beta"])
        measures[names["beta"]] = Measure(f"shape (beta){by}", True)
        measures[names["eta"]] = Measure(words, True, function=partial(_log_mtbf, risk))
    return Roles(spread=spread, measures=measures, show_spread=_have_failures)


def _log_mtbf(risk: Risk, points: Floats) -> Floats:
    """Less the terms that groups of one beta share."""
    values = risk.values(points)
    return values.beta * values.log_eta


def _have_failures(tests: Tests) -> Mask:
    return np.asarray(failure_counts(tests).sum(axis=-1) > 0)
