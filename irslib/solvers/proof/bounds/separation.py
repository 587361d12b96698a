"""The nuclear norm of left · H · right, over the IRs' rows in units of their noise. It sees parallel channels.

The right weight discounts the directions that all IRs share, since they need K directions in all.
"""

import numpy as np

from irslib.problem import Problem
from irslib.solvers.proof.bounds import squared_errors
from irslib.solvers.proof.bounds.views import DOUBLE_ERROR, View
from irslib.solvers.proof.kernels.nuclear import hoelder_amplitude, nuclear_view


def lemma_floor(sinr: np.ndarray) -> np.ndarray:
    """√Θ of the separation lemma, H F Fᴴ Hᴴ ⪰ Θ; zero where it says nothing."""
    return np.sqrt((1 + sinr) * max(1 - np.sum(1 / (1 + sinr)) - DOUBLE_ERROR * len(sinr), 0))


def _singular_values(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """Falling and rounded down, and the largest."""
    values = np.linalg.svd(matrix, compute_uv=False)
    return np.maximum(values - DOUBLE_ERROR * len(values) * values[0], 0), values[0]


def separation_view(problem: Problem, info: np.ndarray, left: np.ndarray, right: np.ndarray) -> View | None:
    """For the IRs numbered in `info`, and any left (K, K) and right (N, N). None if it would say nothing."""
    k, sinr, (values, largest) = len(info), problem.sinr[info], _singular_values(right)
    if k > problem.n_antennas or not (rising := values[::-1][:k] / largest).all():
        return None
    amplitude = float(hoelder_amplitude(_singular_values(left * lemma_floor(sinr))[0] * rising))
    if np.count_nonzero(left) == k == np.count_nonzero(left.diagonal()):
        amplitude = max(amplitude, squared_errors.amplitude(np.abs(left.diagonal()), rising, sinr))
    if amplitude == 0:
        return None
    return nuclear_view(problem, info, left / np.sqrt(problem.floor_w[info]), right / largest, np.ones(k), amplitude)
