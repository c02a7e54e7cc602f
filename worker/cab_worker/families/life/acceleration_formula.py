"""An acceleration factor written as a formula of the conditions, and of coefficients to be estimated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cab_shared.formula import Formula, Indicator, leaves, names_in
from cab_worker.arrays import Floats
from cab_worker.numerics.autodiff import Jet
from cab_worker.stats.design_matrix import BOLTZMANN, Regressor
from cab_worker.stats.expression import evaluate

# ln AF where the formula is 0, as for a unit that is switched off: nothing ages, and sums stay finite.
DORMANT = -600.0
_DIGITS = 13  # of a condition that is read back from its covariate


@dataclass(frozen=True)
class AccelerationFormula:
    tree: Formula
    regressors: tuple[Regressor, ...]  # of the whole design matrix

    @cached_property
    def coefficients(self) -> tuple[str, ...]:
        factors = {regressor.axis.name for regressor in self.regressors}
        return tuple(name for name in names_in(self.tree) if name not in factors)

    @np.errstate(all="ignore")
    def log_factor(self, coefficients: Sequence[Jet], covariates: Floats) -> Jet:
        """ln AF; NaN where the formula is negative or not finite, which rules those coefficients out."""
        values = self.conditions(covariates)
        values.update(zip(self.coefficients, coefficients, strict=True))
        factor = evaluate(self.tree, values)
        value = np.where(np.isfinite(factor.value), factor.value, np.nan)
        ageing = value > 1e-150
        inverse = np.where(ageing, 1 / value, 0)
        logs = np.where(ageing, np.log(value), np.where(value >= 0, DORMANT, np.nan))
        return factor.through(logs, lambda: (inverse, -inverse * inverse))

    def conditions(self, covariates: Floats) -> dict[str | Indicator, Any]:
        """The formula's variables, read back from the design matrix (..., c, n)."""
        used, first = set(leaves(self.tree)), 0
        values: dict[str | Indicator, Any] = {}
        for regressor in self.regressors:
            name, rows = regressor.axis.name, covariates[..., first : first + regressor.width, :]
            first += regressor.width
            if name in used:
                values[name] = _stress(regressor, rows[..., 0, :])
            for leaf in (leaf for leaf in used if isinstance(leaf, Indicator) and leaf.name == name):
                level = int(regressor.axis.coded(leaf.category))
                at_reference = level == regressor.reference
                row = level - (level > regressor.reference)
                values[leaf] = 1 - rows.sum(-2) if at_reference else rows[..., row, :]
        return values


def _stress(regressor: Regressor, covariate: Floats) -> Floats:
    """The inverse of `Regressor.covariates`. Rounded, so that `1 - on` is 0 and never just under."""
    reference, kelvin = regressor.reference, regressor.kelvin
    if (covariate == covariate[..., :1]).all():  # as under a profile: one evaluation serves every row
        covariate = covariate[..., :1]
    match regressor.relationship:
        case "arrhenius":
            stress = (1 / (1 / kelvin(reference) - BOLTZMANN * covariate) - kelvin(0)) / (
                kelvin(1) - kelvin(0)
            )
            return np.round(stress, _DIGITS - 3)
        case "power":
            stress = reference * np.exp(covariate)
        case "reciprocal":
            stress = 1 / (1 / reference - covariate)
        case _:
            stress = reference + covariate
    return np.round(stress, _DIGITS - math.ceil(math.log10(abs(reference)))) if reference else stress
