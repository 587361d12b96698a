"""Lower bounds on the power that are norms of the channel. docs/bounds.md proves each.

A frame is a set of rows, linear in the channel, and the amplitude that each needs.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from irslib.problem import Problem
from irslib.solvers.beams.barrier import BOUND_MARGIN
from irslib.solvers.beams.compiled import solve_rows

MAX_ROWS = 8
NEGLIGIBLE = 0.01  # a receiver that needs this share of the neediest one's amplitude is left to the leaves
DOUBLE_ERROR = 1e-14  # per term of a sum in double precision, with ample room


@dataclass(frozen=True, eq=False)
class Frame:
    """Any design has power ≥ (b·need)² / q_b(sum of its rows), for row weights b ≥ 0."""

    rows: np.ndarray  # (T, S, row, N), the direct link shared out; no row's sum can exceed norm 1
    need: np.ndarray  # (row,)
    coupled: np.ndarray  # (row, row): 1 for the pairs that count in q
    rounding: float  # of a row's sum in double precision
    sinr: np.ndarray | None = None  # targets of the leading rows, if rows are receivers; else b must be equal

    @cached_property
    def pairs(self) -> np.ndarray:
        return np.argwhere(np.triu(self.coupled))

    @cached_property
    def mode_features(self) -> np.ndarray:
        """|z_i z_jᴴ| of every mode alone: (T, S, pair)."""
        products = [np.vecdot(self.rows[:, :, i], self.rows[:, :, j]) for i, j in self.pairs]
        return np.abs(np.stack(products, axis=-1))

    @cached_property
    def single(self) -> np.ndarray:
        """The rows as real numbers in single precision: (T, S, 2·row·N)."""
        return self.rows.view(float).reshape(*self.rows.shape[:2], -1).astype(np.float32)

    def forms(self, modes: np.ndarray) -> np.ndarray:
        """The matrices F with q_b = bᵀ F b, for designs (design, T)."""
        rows = self.rows[np.arange(len(self.rows)), modes].sum(axis=1)
        return np.abs(rows @ rows.conj().swapaxes(1, 2)) * self.coupled


def _row_norms(rows: np.ndarray) -> np.ndarray:
    parts = np.ascontiguousarray(rows).view(float)
    return np.sqrt(np.einsum("...n,...n->...", parts, parts))


def extents(problem: Problem) -> np.ndarray:
    """No assignment gives a receiver a row longer than this: (K+J,)."""
    return _row_norms(problem.direct) + _row_norms(problem.tiles).max(axis=1).sum(axis=0)


def _shared_out(problem: Problem, receivers: np.ndarray | slice) -> np.ndarray:
    return problem.tiles[:, :, receivers] + problem.direct[receivers] / problem.n_tiles


def receiver_frame(problem: Problem) -> Frame:
    """The neediest receivers' own rows. Interference is left out."""
    extent = extents(problem)
    need = np.sqrt(problem.floor_w * np.concatenate([problem.sinr, np.ones(problem.n_energy)])) / extent
    kept = np.argsort(-need, kind="stable")[:MAX_ROWS]
    kept = np.sort(kept[need[kept] >= NEGLIGIBLE * need.max()])
    rows = np.ascontiguousarray(_shared_out(problem, kept) / extent[kept, None])
    info = kept < problem.n_info
    coupled = np.where(info[:, None] & info, np.eye(len(kept)), 1.0)
    return Frame(rows, need[kept], coupled, DOUBLE_ERROR * problem.n_tiles, problem.sinr[kept[info]])


def _mixed_frame(problem: Problem, left: np.ndarray, right: np.ndarray, amplitude: float) -> Frame:
    """The bound power ≥ amplitude² / ‖left H right‖², for the IRs' rows H and ‖right‖ ≤ 1."""
    k = problem.n_info
    rows = np.ascontiguousarray(left @ _shared_out(problem, slice(k)) @ right)
    extent = _row_norms(rows).max(axis=1).sum(axis=0).max()
    terms = problem.n_tiles + k + problem.n_antennas
    rounding = DOUBLE_ERROR * terms * (np.abs(left) @ extents(problem)[:k]).max() / extent
    return Frame(rows / extent, np.full(k, amplitude / (k * extent)), np.eye(k), rounding)


def interference_frame(problem: Problem, modes: np.ndarray) -> Frame | None:
    """Exact for the IRs' power at `modes`; strong where the surface changes their channels little."""
    k = problem.n_info
    channel, sigma = problem.channel(modes)[:k], np.sqrt(problem.floor_w[:k])
    power, _, beams, dual, _ = solve_rows(channel, problem.sinr, problem.floor_w[:k], np.inf)
    if power == np.inf:
        return None
    heard = channel @ beams.T
    leaked = heard * np.exp(-1j * np.angle(heard.diagonal())) * (1 - np.eye(k))
    disturbance = np.hypot(np.linalg.norm(leaked, axis=1), sigma)
    mixing = np.diag(dual * disturbance / np.sqrt(problem.sinr)) - dual[:, None] * leaked.conj()
    return _mixed_frame(problem, mixing.T, np.eye(problem.n_antennas), dual @ sigma**2)


def separation_frame(problem: Problem, channels: np.ndarray) -> Frame | None:
    """Discounts the K - 1 directions that the IRs share in `channels` (design, K, N): they need K in all."""
    k, n = problem.n_info, problem.n_antennas
    spare = 1 - np.sum(1 / (1 + problem.sinr)) - DOUBLE_ERROR * k
    if spare <= 0 or k > n:
        return None
    left = np.diag(((1 + problem.sinr) * spare * problem.floor_w[:k]) ** -0.5)
    stacked = (left @ channels).reshape(-1, n)
    strengths, directions = np.linalg.eigh(stacked.conj().T @ stacked)
    rest = strengths[: n - k + 1].sum()
    if rest <= 1e-9 * strengths[-1]:
        return None
    discount = np.concatenate([np.ones(n - k + 1), rest / np.maximum(strengths[n - k + 1 :], rest)])
    return _mixed_frame(problem, left, directions * discount, discount[n - k :].sum())


def neighbourhood_bound_w(problem: Problem, modes: np.ndarray) -> float:
    """The dual bound at `modes`, widened to cover every assignment. Tight where the surface hardly matters."""
    rows = problem.channel(modes)
    dual = solve_rows(rows, problem.sinr, problem.floor_w, np.inf)[3]
    chosen = problem.tiles[np.arange(problem.n_tiles), modes]
    radius = _row_norms(problem.tiles - chosen[:, None]).max(axis=1).sum(axis=0)
    radius += DOUBLE_ERROR * problem.n_tiles * extents(problem)
    weight = dual * np.concatenate([np.maximum(1, 1 / problem.sinr), np.ones(problem.n_energy)])
    growth = weight @ (radius * (2 * _row_norms(rows) + radius))
    return float(dual @ problem.floor_w / (1 + growth) * (1 - BOUND_MARGIN))
