"""The residuals of virtual failures, as normal scores. Planning solves for them, near those preferred."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri

from cab_worker.arrays import Floats
from cab_worker.families.life.laws.law import Law
from cab_worker.families.life.laws.location_scale import LocationScale

_PIECES = 20
_SPAN = 4.0  # normal scores, either way


@dataclass(frozen=True)
class VirtualResiduals:
    pieces: int  # rows that one virtual unit is spread over
    counts: Floats  # (rows,)
    preferred: Floats  # (d,)
    scores: Floats  # (rows,), at the preferred numbers
    basis: Floats  # (d, rows): how each free number moves them

    def hazards(self, free: Floats) -> Floats:
        """The cumulative hazard at which each row fails."""
        return -log_ndtr(-(self.scores + (free - self.preferred) @ self.basis))


def virtual_residuals(law: Law, covariates: Floats) -> VirtualResiduals:
    """Choose the virtual failures' residuals.

    For units at those covariates (c, n), which come sorted: neighbours get scores of opposite signs.

    A handful of failures cannot show the shape of a law with several terms or a threshold: their likelihood
    has maxima everywhere. Such a law's units are each spread in fractions over the whole life, as the nodes
    of a quadrature: their log-likelihood is then the expected one, whose highest maximum is the prior.
    """
    units = covariates.shape[1]
    if isinstance(law, LocationScale):
        scores = ndtri((np.arange(units) + 0.5) / units)
        scores = np.column_stack([scores, scores[::-1]]).ravel()[:units]
        return VirtualResiduals(1, np.ones(units), scores, scores, np.eye(units))
    table = np.linspace(-_SPAN, _SPAN, units * _PIECES).reshape(_PIECES, units).T
    shares = np.exp(-(table**2) / 2)
    counts, scores = (shares / shares.sum(axis=1, keepdims=True)).ravel(), table.ravel()
    knots = np.linspace(-2, 2, 2 * len(law.roles))
    curvatures = [np.interp(scores, knots, hat) for hat in np.eye(len(knots))]
    tilts = [np.repeat((x - x.mean()) / (np.ptp(x) or 1), _PIECES) for x in covariates]
    basis = np.array([*curvatures, *tilts])
    return VirtualResiduals(_PIECES, counts, np.zeros(len(basis)), scores, basis)
