"""The weights L and R of the separation bound, tuned by descent. Any weights give a valid bound."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from irslib.solvers.proof.bounds.separation import Variant

STRIDE = 0.7  # the most that a descent moves a parameter. Under 1, so that the first keeps L invertible.
STEP = 1e-6  # of the differences that give the amplitude's gradient
DEEPEST = 0.1  # R begins with no singular value below this
SHALLOWEST = 0.1  # nor U with a squared one, since at zero it has no gradient

Channels = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from L and R to rows (design, K, N) in units of the noise


def soft_maximum(norms: np.ndarray, sharpness: float) -> float:
    """The log of the p-norm, with p = sharpness."""
    largest = norms.max() + 1e-300
    return math.log(largest) + math.log(np.sum((norms / largest) ** sharpness) + 1e-300) / sharpness


class Weights:
    """L = (I + X) diag(start) and R = (I + U Uᴴ)⁻¹, for X (K, K) and U (N, K - 1). `x` holds both as real numbers."""

    def __init__(self, variant: Variant, sinr: np.ndarray, start: np.ndarray, rows: np.ndarray) -> None:
        """`rows` (..., K, N) are typical ones, whose K strongest directions R first brings to one level."""
        self.variant, self.sinr, (k, n) = variant, sinr, rows.shape[-2:]
        # Without the lemma L stays I.
        self.start: np.ndarray = start / start.max() if variant.by_lemma else np.ones(k)
        self._free = float(variant.by_lemma)
        flat = (rows * self.start[:, None]).reshape(-1, n)
        _, strengths, directions = np.linalg.svd(np.linalg.qr(flat, mode="r"))
        strengths = np.pad(strengths, (0, k))[:k]
        ratios = strengths[:-1] / max(strengths[-1], DEEPEST * strengths[0], 1e-300)
        shared = directions[: k - 1].conj().T * np.sqrt(np.maximum(ratios - 1, SHALLOWEST))
        self.x = np.concatenate([np.zeros(k * k, complex), shared.ravel()]).view(float)
        self._shape = n, k - 1

    def _unpacked(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """L and U, for parameters (..., size)."""
        k, values = len(self.sinr), x.view(complex)
        mixing = values[..., : k * k].reshape(*x.shape[:-1], k, k)
        return (np.eye(k) + mixing * self._free) * self.start, values[..., k * k :].reshape(*x.shape[:-1], *self._shape)

    def matrices(self, x: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """L and R."""
        left, shared = self._unpacked(self.x if x is None else x)
        return left, np.linalg.inv(np.eye(len(shared)) + shared @ shared.conj().T)

    def _log_amplitude(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """And its gradient."""
        left, shared = self._unpacked(x + STEP * np.eye(len(x) + 1, len(x), -1))
        discounts = 1 / (1 + np.linalg.svd(shared, compute_uv=False) ** 2)
        rising = np.column_stack([discounts, np.ones(len(left))])
        logs = np.log(self.variant.amplitude(left, rising, self.sinr) + 1e-300)
        return logs[0], (logs[1:] - logs[0]) / STEP

    def _loss(self, x: np.ndarray, channels: Channels, sharpness: float) -> tuple[float, np.ndarray]:
        """The log of the channels' norm over the amplitude, and its gradient."""
        left, right = self.matrices(x)
        rows = channels(left, right)
        weighted = left @ rows @ right
        if self.variant.is_nuclear:
            u, values, vh = np.linalg.svd(weighted, full_matrices=False)
            norms, slopes = values.sum(axis=1) + 1e-300, u @ vh
        else:
            norms = np.linalg.norm(weighted, axis=(1, 2)) + 1e-300
            slopes = weighted / norms[:, None, None]
        shares = (norms / norms.max()) ** sharpness
        slopes *= (shares / shares.sum() / norms)[:, None, None]
        by_left = np.sum(slopes @ (rows @ right).conj().swapaxes(1, 2), axis=0) * self.start * self._free
        by_right = np.sum((left @ rows).conj().swapaxes(1, 2) @ slopes, axis=0)
        by_shared = -right @ (by_right + by_right.conj().T) @ right @ self._unpacked(x)[1]
        amplitude, by_amplitude = self._log_amplitude(x)
        gradient = np.concatenate([by_left.ravel(), by_shared.ravel()]).view(float)
        return soft_maximum(norms, sharpness) - amplitude, gradient - by_amplitude

    def descend(self, channels: Channels, sharpness: float, evaluations: int) -> None:
        """Lower the channels' largest norm, against the amplitude."""
        limits = np.column_stack([self.x - STRIDE, self.x + STRIDE])
        options = {"maxfun": evaluations, "maxiter": evaluations}
        self.x = minimize(self._loss, self.x, (channels, sharpness), "L-BFGS-B", True, bounds=limits, options=options).x
