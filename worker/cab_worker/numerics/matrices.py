"""Stacks of small symmetric matrices, whatever the units of their rows."""

import numpy as np

from cab_worker.arrays import Floats, Mask

# Under this, an eigenvalue of a matrix with a unit diagonal is rounding error.
SINGULAR = 1e-13


def equilibrate(matrices: Floats, kept: Mask | bool = True) -> tuple[Floats, Floats]:
    """Scale to a unit diagonal, the rows not `kept` becoming the identity's. With the scale (..., p)."""
    diagonal = np.abs(np.diagonal(matrices, axis1=-2, axis2=-1))
    scale = np.where(kept, 1 / np.sqrt(np.where(diagonal > 1e-300, diagonal, 1)), 0)
    pairs = scale[..., :, None] * scale[..., None, :]
    scaled = np.where(pairs != 0, matrices * pairs, np.eye(matrices.shape[-1]))
    # LAPACK would fail the whole stack for one NaN.
    return np.where(np.isfinite(scaled).all(axis=(-2, -1), keepdims=True), scaled, 0), scale


def inverse(matrices: Floats, kept: Mask | bool = True, floor: float | None = None) -> Floats:
    """Invert on the rows `kept`, with zeros elsewhere.

    A matrix that is not positive definite gives NaN, unless its scaled eigenvalues are raised to a `floor`.
    """
    scaled, scale = equilibrate(matrices, kept)
    values, vectors = np.linalg.eigh(scaled)
    values = np.maximum(values, floor) if floor else np.where(values[..., :1] > SINGULAR, values, np.nan)
    vectors = vectors * scale[..., :, None]
    result: Floats = (vectors / values[..., None, :]) @ vectors.swapaxes(-2, -1)
    return result


def log_determinant(matrices: Floats, kept: Mask | bool = True) -> Floats:
    """On the rows `kept`; minus infinity where not positive definite."""
    scaled, scale = equilibrate(matrices, kept)
    values = np.linalg.eigvalsh(scaled)
    total = np.log(np.maximum(values, SINGULAR)).sum(-1) - 2 * np.log(np.where(kept, scale, 1)).sum(-1)
    return np.where(values[..., 0] > SINGULAR, total, -np.inf)
