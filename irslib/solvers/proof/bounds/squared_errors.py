"""How large the nuclear norm of diag(l) · H · right must be, from the sum of the IRs' mean squared errors.

With r the smallest singular values of `right`, and ζ the squared singular values of the weighted uplink channel, it is
the least (Σ (r² ζ)^(1/3))^(3/2) under Σ 1 / (l² + ζ) ≤ Σ 1 / ((1 + Γ) l²).
"""

import numpy as np

from irslib.solvers.proof.kernels.nuclear import hoelder_amplitude

_ENDS = np.geomspace(1e-4, 1e4, 12_000)
_UPPER, _LOWER_ROOTS = np.append(_ENDS, np.inf), np.cbrt(np.append(0, _ENDS))  # of intervals that cover [0, ∞)


def _split(weights: np.ndarray, rising: np.ndarray, sinr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The constraint's right side, and nearly the best ζ."""
    total = np.sum(1 / ((1 + sinr) * weights**2), axis=-1, keepdims=True)
    shares, squares = np.sqrt(rising), np.sort(weights) ** 2
    return total, np.maximum(shares.sum(axis=-1, keepdims=True) / (shares * total) - squares, 1e-3 * squares)


def estimated_amplitude(weights: np.ndarray, rising: np.ndarray, sinr: np.ndarray) -> np.ndarray:
    """Smooth and quick, for tuning the weights (..., K). It proves nothing."""
    return hoelder_amplitude(np.sqrt(_split(weights, rising, sinr)[1]) * rising)


def amplitude(weights: np.ndarray, rising: np.ndarray, sinr: np.ndarray) -> float:
    """A Lagrangian lower bound on that least value. Any multiplier gives one."""
    (total, guess), squares = _split(weights, rising, sinr), np.sort(weights) ** 2
    costs, errors = np.cbrt(rising**2 * guess), 1 / (squares[:, None] + guess[:, None] * _UPPER)
    slope = np.mean(costs * (squares + guess) ** 2 / guess) / 3
    bounds = [
        (costs[:, None] * _LOWER_ROOTS + multiplier * errors).min(axis=1).sum() * (1 - 1e-9) - multiplier * total[0]
        for multiplier in slope * np.array([0.3, 0.6, 0.85, 1.0, 1.15])
    ]
    return float(max(0, *bounds) ** 1.5)
