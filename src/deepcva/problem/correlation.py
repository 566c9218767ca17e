"""Correlation: one number for all pairs, or a matrix."""

from typing import Any

import numpy as np

from deepcva.errors import InputError
from deepcva.problem import checks

KEY = "market.correlation"
ROUNDING = 1e-9
Correlation = float | np.ndarray


def validated(value: Any, d: int) -> Correlation:
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        rho = checks.number(KEY, value, -1, 1)
        if 1 + (d - 1) * rho < -ROUNDING:
            raise InputError(KEY, f"{d} assets cannot all have correlation {rho:g}. Give at least {-1 / (d - 1):.4g}.")
        return rho
    try:
        matrix = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(KEY, f"give one number, a file, or {d} rows of {d} numbers.") from None
    if matrix.shape != (d, d):
        raise InputError(KEY, f"the matrix has shape {matrix.shape}, for {d} assets. Give {d} rows of {d} numbers.")
    symmetric = np.allclose(matrix, matrix.T, rtol=0, atol=1e-8)
    if not (symmetric and np.allclose(matrix.diagonal(), 1) and np.abs(matrix).max() <= 1 + ROUNDING):
        raise InputError(KEY, "the matrix must be symmetric, with 1 on the diagonal and entries from -1 to 1.")
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -ROUNDING * d:
        raise InputError(
            KEY,
            f"the matrix is not positive semi-definite: its smallest eigenvalue is {smallest:.4g}. Correct it, or set "
            "market.repair_correlation=true to clip the negative eigenvalues of a correlation file.",
        )
    matrix.flags.writeable = False
    return matrix


def repaired(matrix: np.ndarray) -> np.ndarray:
    """Clip negative eigenvalues to zero, then rescale to a unit diagonal."""
    values, vectors = np.linalg.eigh(matrix)
    clipped = (vectors * values.clip(min=0)) @ vectors.T
    scale = np.sqrt(clipped.diagonal())
    return clipped / np.outer(scale, scale)


def root(matrix: np.ndarray) -> np.ndarray:
    """The symmetric square root, which unlike Cholesky's exists for singular matrices."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.where(values > ROUNDING, values, 0))) @ vectors.T


def variances(correlation: Correlation, loadings: np.ndarray) -> np.ndarray:
    """uᵀCu for each column u of `loadings`."""
    if isinstance(correlation, np.ndarray):
        return ((correlation @ loadings) * loadings).sum(0).clip(min=0)
    return ((1 - correlation) * (loadings**2).sum(0) + correlation * loadings.sum(0) ** 2).clip(min=0)


def loading(correlation: Correlation, d: int, rho: float, key: str) -> np.ndarray:
    """Weights b on the independent motions W such that b·W + √(1−|b|²)·W⊥ has correlation ρ with each asset."""
    if rho == 0:
        return np.zeros(d)
    if isinstance(correlation, np.ndarray):
        factor = root(correlation)
        unit = np.linalg.lstsq(factor, np.ones(d), rcond=1e-7)[0]
        most = 1 / float(np.linalg.norm(unit)) if np.allclose(factor @ unit, 1, atol=1e-6) else 0.0
    else:
        top = max(1 + (d - 1) * correlation, 0)
        unit, most = np.full(d, max(top, ROUNDING) ** -0.5), (top / d) ** 0.5
    if abs(rho) > most + ROUNDING:
        raise InputError(
            key,
            f"no hazard can have correlation {rho:g} with each of these {d} assets. Give at most "
            f"{np.floor(most * 1e4) / 1e4:g} in size, or raise market.correlation.",
        )
    return rho * unit
