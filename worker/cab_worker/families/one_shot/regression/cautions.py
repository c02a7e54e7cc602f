"""What the user should know about an estimate that allows for duds."""

from collections.abc import Iterator

import numpy as np

from cab_shared.notice import Notice
from cab_shared.spec.one_shot import DUD_RATE
from cab_worker.arrays import Floats
from cab_worker.families.one_shot.regression.solver import RegressionSolver
from cab_worker.model.solver import CLOSE_RIVAL, SAME


def dud_cautions(solver: RegressionSolver, point: Floats, unreached: str) -> Iterator[Notice]:
    parameters, maxima = solver.parameters, solver.maxima
    rate = parameters.named(point)[DUD_RATE]
    if unreached:
        yield Notice(
            "never_reached",
            f"With {100 * rate:.3g}% of duds, no level makes more than {100 * (1 - rate):.6g}% of the parts "
            f"respond, so there is no estimate of {unreached}: it is never reached.",
        )
    if rate == 0 and DUD_RATE not in parameters.fixed:
        yield Notice(
            "no_dud_seen",
            "No non-response needs a dud to explain it, so the dud rate is estimated at 0. That does not "
            "show that there is none: quote its recommended upper bound, and no Wald interval.",
        )
    gaps = maxima.values[0, 0] - maxima.values[0]
    if len(rivals := np.flatnonzero((gaps > SAME) & (gaps < CLOSE_RIVAL))):
        rival = parameters.named(solver.coding.points(maxima.coefficients[0, rivals[:1]])[0])
        sigma = (
            f"sigma = {rival['sigma']:.3g}" if maxima.finite[0, rivals[0]] else "a sigma that they do not fix"
        )
        yield Notice(
            "rival_maxima",
            f"The tests cannot tell duds from a wide spread: {100 * rival[DUD_RATE]:.3g}% of duds with "
            f"{sigma} fits about as well as the estimate. The recommended and profile intervals allow for "
            "both, and Wald's do not. Shots at a level where every sound part responds would settle it.",
        )
