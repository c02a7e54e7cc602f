"""Likelihood-ratio tests of a life model against a wider one, with Bartlett's (1937) correction."""

import numpy as np
from scipy.special import chdtrc

from cab_shared.results.document import Check
from cab_worker.arrays import Floats
from cab_worker.inference.checks.adequacy import verdict

# A ratio under this for each failure is a gap of about 1% in probability, or of 3% of the spread in life.
_NEGLIGIBLE = 1e-3
_INDEPENDENT = 1e-5  # the part of a column's length that the earlier ones must leave unexplained


def bartlett(failures: float, parameters: int, added: int) -> float:
    """What brings a ratio's mean back to χ²'s in normal regression, with `added` more `parameters`."""
    return (failures - parameters - added / 2) / failures


def p_value_of(ratio: float, freedom: int, correction: float) -> float:
    return float(chdtrc(freedom, max(ratio, 0) * correction))


def judged(ratio: float, freedom: int, p_value: float, failures: float, level: float) -> Check:
    """The test's entry in the result. A huge table can prove a gap that is too small to matter."""
    found = verdict(p_value, level)
    return {
        "likelihood_ratio": max(ratio, 0),
        "degrees_of_freedom": freedom,
        "p_value": p_value,
        "verdict": "negligible" if found == "rejected" and ratio < _NEGLIGIBLE * failures else found,
    }


def independent(columns: Floats) -> list[int]:
    """The places of the columns (n, k) that are not combinations of earlier ones, by Gram-Schmidt."""
    basis, kept = np.empty((len(columns), 0)), []
    for place, column in enumerate(columns.T):
        rest = column - basis @ (column @ basis)
        rest -= basis @ (rest @ basis)
        if (size := np.linalg.norm(rest)) > _INDEPENDENT * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / size])
            kept.append(place)
    return kept
