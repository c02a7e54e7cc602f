"""How groups of lives are compared: by the law's shapes, then by the rest."""

import numpy as np

from cab_shared.spec.life import LAWS
from cab_worker.arrays import Mask
from cab_worker.families.life.analysis import LifeAnalysis
from cab_worker.families.life.censoring import RIGHT
from cab_worker.model.roles import Measure, Roles
from cab_worker.stats.observations import Tests

_SPREADS = {"beta": "shape (beta)", "sigma": "spread (sigma)", "shape": "shape"}


def roles(model: LifeAnalysis) -> Roles:
    spread, measures = [], {}
    where = " at the reference conditions" if model.axes else ""
    for mode, law in zip(model.modes or [""], model.laws, strict=True):
        prefix, by = (f"{mode}.", f" by {mode}") if mode else ("", "")
        location, *others = LAWS[law]
        if law == "normal":
            measures[prefix + location] = Measure(f"mean life{by}{where}", False, "time")
        else:
            words = "failure rate" if location == "rate" else "life"
            measures[prefix + location] = Measure(words + by + where, True)
        for name in _SPREADS.keys() & others:
            spread.append(prefix + name)
            measures[prefix + name] = Measure(_SPREADS[name] + by, True)
    regular = not (model.has_mechanisms or any(law.terms for law in model.lifetime.laws))
    return Roles(spread=spread, measures=measures, show_spread=_have_failures, regular=regular)


def _have_failures(tests: Tests) -> Mask:
    return np.asarray(np.vecdot(tests["count"], tests["status"] != RIGHT) > 0)
