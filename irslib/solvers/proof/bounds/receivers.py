"""The bound from each receiver's own need: P ≥ (b·need)² / Σ b_i b_j |h_i h_jᴴ|. It leaves interference out."""

from dataclasses import dataclass

import numpy as np

from irslib.problem import Problem
from irslib.solvers.proof.bounds.views import (
    DOUBLE_ERROR,
    MAX_ROWS,
    PAIRS,
    Frame,
    Part,
    View,
    extents,
    frame,
    pairs_views,
)

NEGLIGIBLE = 0.01  # a receiver that needs this share of the neediest one's amplitude is left to the leaves
TILTS = (0.4, 0.15)  # each further view moves this share of the weight to one row
SLIGHT = 0.12  # of the largest weight
_ONE = np.ones(1)


@dataclass(frozen=True, eq=False)
class Receivers:
    """The neediest receivers, information first, each with its row divided by its extent."""

    frame: Frame
    kept: np.ndarray  # their places in the problem
    extent: np.ndarray
    need: np.ndarray  # in √W: a unit row alone takes need² of power
    n_info: int

    def _views(self, weights: np.ndarray) -> list[View]:
        return pairs_views(self.frame, weights, self.n_info, weights @ self.need)

    def view(self, weights: np.ndarray) -> View:
        """For any weights ≥ 0. Of many rows, those of little weight cost more time than they save."""
        used = weights >= SLIGHT * weights.max()
        if len(weights) <= 4 or used.all():
            return self._views(weights[None])[0]
        whole = self.frame
        rows = Frame(whole.direct[used], whole.tiles[:, :, used], whole.outside[used][:, used], whole.rounding)
        n_info = int(used[: self.n_info].sum())
        return pairs_views(rows, weights[None, used], n_info, weights[used] @ self.need[used])[0]

    def tilted(self, weights: np.ndarray) -> list[View]:
        """Each row alone, and views that lean towards each row. They reject designs that neglect it."""
        if len(weights) == 1:
            return []
        leaning = self._views(_leaning(weights, np.array(TILTS if len(weights) <= 4 else TILTS[:1])))
        rows, margin = self.frame, leaning[0][0].margin
        alone = [[Part(rows, PAIRS, 1, _ONE, margin, 1 / self.need[i], i)] for i in np.argsort(-self.need).tolist()]
        return leaning + alone if len(weights) <= 4 else alone + leaning

    def forms(self, rows: np.ndarray) -> np.ndarray:
        """For channels (design, K+J, N), the |h_i h_jᴴ| of the kept rows over their extents."""
        scaled = rows[:, self.kept] / self.extent[:, None]
        return np.abs(scaled @ scaled.conj().swapaxes(1, 2))

    def norms(self, forms: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """In 1/√W: (design,)."""
        b, k = weights / (weights @ self.need), self.n_info
        terms = np.outer(b, b) * forms
        total = terms[..., k:, k:].sum(axis=(-1, -2))
        if k:
            total += np.trace(terms[..., :k, :k], 0, -1, -2) + 2 * np.linalg.norm(terms[..., k:, :k], axis=-1).sum(
                axis=-1
            )
        return np.sqrt(total)


def _leaning(weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    moved = shares[:, None, None]
    return ((1 - moved) * weights / weights.sum() + moved * np.eye(len(weights))).reshape(-1, len(weights))


def neediest(problem: Problem) -> Receivers:
    extent = extents(problem.direct, problem.tiles)
    need = np.sqrt(problem.floor_w * np.concatenate([problem.sinr, np.ones(problem.n_energy)])) / extent
    kept = np.argsort(-need, kind="stable")[:MAX_ROWS]
    kept = np.sort(kept[need[kept] >= NEGLIGIBLE * need.max()])
    scale = 1 / extent[kept, None]
    rows = frame(problem.direct[kept] * scale, problem.tiles.take(kept, axis=2) * scale, DOUBLE_ERROR * problem.n_tiles)
    return Receivers(rows, kept, extent[kept], need[kept], int(np.count_nonzero(kept < problem.n_info)))
