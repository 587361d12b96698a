"""A lower bound when every cell's phase is free. Its cost is linear in the cells.

For rows c_n, unit phases θ_n and any α_n > 0, ‖Σ θ_n c_n‖² ≤ λmax(Σ c_nᴴ c_n / α_n) · Σ α_n. That bounds each view
that is a Euclidean norm of something linear in the phases.
"""

import heapq
import math

import numpy as np

from irslib.problem import Problem
from irslib.solvers.proof.frames import DOUBLE_ERROR, MAX_ROTATED, extents, frame, row_norms
from irslib.solvers.proof.separation import lemma_floor

GRID = 48  # relative phases of two ERs
RANK, STEPS = 2, 6  # of the iterate V; and iterations between two looks at the bound
MAX_LOOKS = 60
SETTLED = 5e-4  # relative gain of a look below which α is good enough
MAX_WIDTH = 256  # of the rows, beyond which Frobenius views are taken one receiver at a time


class Envelope:
    """An upper bound on ‖Σ θ_n c_n‖ over all phases, for rows (n, width), which `improve` lowers."""

    def __init__(self, rows: np.ndarray, start: np.ndarray | None = None) -> None:
        self.rows, self.norm, self.settled = rows, float(row_norms(rows).sum()) * (1 + 1e-9), False
        self.vectors = start
        self._look(row_norms(rows if start is None else rows @ start))

    def _look(self, alpha: np.ndarray) -> None:
        alpha = alpha + 1e-4 * alpha.mean() + 1e-150
        values, vectors = np.linalg.eigh((self.rows.conj().T / alpha) @ self.rows)
        norm = math.sqrt((values[-1] + DOUBLE_ERROR * (len(alpha) + len(values)) * values.sum()) * alpha.sum())
        self.settled, self.norm = self.norm * (1 - SETTLED) < norm < self.norm * (1 + SETTLED), min(self.norm, norm)
        if self.vectors is None or self.vectors.shape[1] < min(RANK + 1, len(values)):
            self.vectors = vectors[:, -RANK - 1 :] * (values[-RANK - 1 :].clip(0) / (values[-1] + 1e-300)) ** 0.5

    def improve(self) -> None:
        """α_n = ‖c_n V‖ and V ← (Σ c_nᴴ c_n / α_n) V."""
        for _ in range(STEPS):
            images = self.rows @ self.vectors
            pulled = (images.conj().T / (row_norms(images) + 1e-150)) @ self.rows
            self.vectors = pulled.conj().T / (np.linalg.norm(pulled) + 1e-150)
        self._look(row_norms(self.rows @ self.vectors))

    def settle(self, looks: int = MAX_LOOKS // 4) -> "Envelope":
        for _ in range(looks):
            if not self.settled:
                self.improve()
        return self


def _cell_rows(cells: Problem, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The receivers' rows (cell + 1, receiver, rank) over their extents; those; and more than a row's error.

    The direct link is one more cell, since a common phase changes nothing.
    """
    direct, tiles = cells.direct[chosen], cells.tiles[:, :, chosen]
    extent = extents(direct, tiles)
    reduced = frame(direct / extent[:, None], tiles / extent[:, None], DOUBLE_ERROR * cells.n_tiles)
    values, vectors = np.linalg.eigh(reduced.outside)
    used = values > 0
    beyond = vectors[:, used] * np.sqrt(values[used])
    rows = np.zeros((cells.n_tiles + 1, len(chosen), reduced.direct.shape[1] + beyond.shape[1]), complex)
    rows[:-1, :, : reduced.direct.shape[1]], rows[-1] = reduced.tiles[:, 0], np.hstack([reduced.direct, beyond])
    return rows, extent, reduced.rounding + 1e-7 * math.sqrt(max(values[-1], 0))


def _over_phases(first: np.ndarray, second: np.ndarray) -> tuple[float, np.ndarray]:
    """At least max ‖Σ θ_n (first_n + exp(jφ) second_n)‖, and how much each of the two adds to it."""
    turns = np.exp(2j * np.pi * np.arange(GRID) / GRID)
    lengths = row_norms(first) ** 2 + row_norms(second) ** 2
    overlaps = np.einsum("nw,nw->n", first.conj(), second)
    # Only the highest bound matters, so only that one is ever improved. The first of each is the triangle inequality.
    heap = [
        (-np.sqrt(np.abs(lengths + 2 * (turn * overlaps).real) + 1e-15 * lengths).sum(), i)
        for i, turn in enumerate(turns)
    ]
    heapq.heapify(heap)
    envelopes: dict[int, Envelope] = {}
    vectors = None
    for _ in range(GRID + 2 * MAX_LOOKS):
        place = heap[0][1]
        if place not in envelopes:
            envelopes[place] = Envelope(first + turns[place] * second, vectors)
        elif envelopes[place].settled:
            break
        else:
            envelopes[place].improve()
            vectors = envelopes[place].vectors
        heapq.heapreplace(heap, (max(heap[0][0], -envelopes[place].norm), place))
    place = heap[0][1]
    top = envelopes.get(place) or Envelope(first + turns[place] * second)
    images = top.rows @ top.vectors
    phases = images.conj() / (row_norms(images)[:, None] + 1e-150)
    parts = np.array([np.sum(rows @ top.vectors * phases).real for rows in (first, turns[place] * second)])
    return -heap[0][0] * (1 + 1e-9) / math.cos(np.pi / (2 * GRID)), parts


def pair_bound_w(cells: Problem, pair: np.ndarray, need: np.ndarray, weights: np.ndarray) -> float:
    """The receivers' view of two ERs, or of an IR and an ER, that need these amplitudes (in √W at the receiver)."""
    rows, extent, error = _cell_rows(cells, pair)
    need, b, best_w, step = need / extent, weights * extent, 0.0, 1.0
    for _ in range(4):
        b = b / b.sum()
        norm, parts = _over_phases(b[0] * rows[:, 0], b[1] * rows[:, 1])
        bound_w = (b @ need / (norm + error)) ** 2
        if bound_w < best_w * (1 + SETTLED):
            step /= 3
        best_w = max(best_w, bound_w)
        surplus = np.clip(
            parts / max(norm, 1e-300) / (b * need / (b @ need)), 0.5, 2
        )  # over each one's share of the need
        if np.ptp(surplus) < 0.01:
            break
        b = b * surplus**-step
    return float(best_w)


def _frobenius_norm(rows: np.ndarray) -> tuple[float, np.ndarray]:
    """At least max ‖Σ θ_n rows_n‖ for rows (n, row, rank), and the sums (RANK + 1, row, rank) that nearly reach it."""
    envelope = Envelope(rows.reshape(len(rows), -1)).settle()
    vectors = np.asarray(envelope.vectors)
    return envelope.norm, (envelope.norm * vectors.conj().T / (np.linalg.norm(vectors) + 1e-150)).reshape(
        -1, *rows.shape[1:]
    )


def strength_bound_w(cells: Problem, chosen: np.ndarray, need: np.ndarray, separate: bool) -> float:
    """From Σ b² ‖h‖². IRs are `separate`: each takes power of its own. ERs may all share one beam."""
    rows, extent, error = _cell_rows(cells, chosen)
    need = need / extent
    b, best_w = need / need.max(), 0.0
    for turn in range(6 if len(chosen) > 1 else 1):
        norm, sums = _frobenius_norm(rows * b[:, None])
        amplitude = b @ need if separate else math.sqrt(b**2 @ need**2)
        best_w = max(best_w, (amplitude / (norm + error * b.sum())) ** 2)
        lengths = np.sqrt(np.sum(np.abs(sums) ** 2, axis=(0, 2))) / b + 1e-12
        wanted = need / (b * lengths**2) if separate else need / lengths
        b = b * np.clip(wanted / np.average(wanted, weights=(b * lengths) ** 2), 0.25, 4) ** (0.5 / (1 + turn / 2))
        b /= b.max()
    return float(best_w)


def separation_bound_w(cells: Problem, info: np.ndarray) -> float:
    """From the separation lemma: P ≥ (Σ r)² / ‖Θ^(-1/2) H R‖², over the K smallest singular values r of R."""
    k, floor = len(info), lemma_floor(cells.sinr[info]) * np.sqrt(cells.floor_w[info])
    rows, extent, error = _cell_rows(cells, info)
    width, best_w = rows.shape[2], 0.0
    if not floor.all() or width < k:
        return 0.0
    scales = extent / floor
    rows, discount, basis = rows * (scales / scales.max())[:, None], np.ones(width), np.eye(width)
    shared = np.zeros((width, width), complex)
    for _ in range(6):
        norm, sums = _frobenius_norm(rows @ (basis * discount))
        best_w = max(best_w, (np.sort(discount)[:k].sum() / (scales.max() * (norm + k * error))) ** 2 * (1 - 1e-9))
        reached = (sums / discount @ basis.conj().T).reshape(-1, width)
        shared += reached.conj().T @ reached
        strengths, basis = np.linalg.eigh(shared)
        rest = max(strengths[: width - k + 1].sum(), 1e-9 * strengths[-1], 1e-300)
        discount = np.concatenate([np.ones(width - k + 1), rest / np.maximum(strengths[width - k + 1 :], rest)])
    return float(best_w)


def free_phase_bound_w(cells: Problem, dual: np.ndarray) -> float:
    """No phases of the cells (S = 1) need less power. `dual`, of any design, says which receivers to look at."""
    if cells.n_antennas > MAX_ROTATED * 8:
        return _alone_w(cells)
    k, need = cells.n_info, np.sqrt(cells.floor_w * np.concatenate([cells.sinr, np.ones(cells.n_energy)]))
    shares = dual * cells.floor_w + 1e-300
    ranked = np.argsort(-shares, kind="stable")
    ranked = ranked[shares[ranked] > 1e-3 * shares.max()][: max(MAX_WIDTH // cells.n_antennas, 1)][:8]
    info, energy, bounds = ranked[ranked < k], ranked[ranked >= k], [_alone_w(cells)]
    if len(ranked) > 1 and len(energy):
        pair = np.array([energy[0], ranked[ranked != energy[0]][0]])
        bounds.append(pair_bound_w(cells, pair, need[pair], shares[pair] / need[pair]))
    if len(energy) > 2 or len(energy) == len(ranked) == 1:
        bounds.append(strength_bound_w(cells, energy, need[energy], separate=False))
    if len(info):
        bounds.append(strength_bound_w(cells, info, need[info], separate=True))
    if len(info) > 1:
        bounds.append(separation_bound_w(cells, info))
    return max(bounds)


def _alone_w(cells: Problem) -> float:
    """The neediest receiver alone, with every cell in phase."""
    needs_w = cells.floor_w * np.concatenate([cells.sinr, np.ones(cells.n_energy)])
    return float(np.max(needs_w / extents(cells.direct, cells.tiles) ** 2) * (1 - 1e-9))
