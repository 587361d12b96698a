"""A lower bound when every cell's phase is free. Its cost is linear in the cells.

For rows c_n, unit phases θ_n and any α_n > 0, ‖Σ θ_n c_n‖² ≤ λmax(Σ c_nᴴ c_n / α_n) · Σ α_n. That bounds each view
that is a Euclidean norm of something linear in the phases.
"""

import heapq
import math

import numpy as np

from irslib.problem import Problem
from irslib.solvers.proof.bounds.separation import lemma_floor
from irslib.solvers.proof.bounds.views import DOUBLE_ERROR, MAX_ROWS, extents, frame, row_norms

INTERVALS, FINEST = 6, 0.07  # of two ERs' relative phase: how many at first, and their last half width
RANK, STEPS = 2, 6  # of the iterate V; and iterations between two looks at the bound
MAX_LOOKS, WEIGHT_ROUNDS = 60, 6
SETTLED = 5e-4  # relative gain of a look below which α is good enough
MAX_WIDTH = 512  # receivers times antennas in one eigenvalue problem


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
    """At least max ‖Σ θ_n (first_n + exp(jφ) second_n)‖, and how much each of the two adds to it.

    An interval of φ is bounded from its centre. Only the interval with the highest bound is worked on.
    """
    heap: list[tuple[float, float, float, Envelope]] = []

    def push(centre: float, half: float, envelope: Envelope) -> None:
        heapq.heappush(heap, (-envelope.norm / math.cos(half / 2), centre, half, envelope))

    def at(centre: float, start: np.ndarray | None) -> Envelope:
        return Envelope(first + np.exp(1j * centre) * second, start)

    for centre in 2 * np.pi * np.arange(INTERVALS) / INTERVALS:
        push(centre, np.pi / INTERVALS, at(centre, None))
    for _ in range(4 * MAX_LOOKS):
        _, centre, half, envelope = heap[0]
        if envelope.settled and half < FINEST:
            break
        heapq.heappop(heap)
        if envelope.settled:
            half /= 3
            for side in (centre - 2 * half, centre + 2 * half):
                push(side, half, at(side, envelope.vectors))
        else:
            envelope.improve()
        push(centre, half, envelope)
    bound, centre, _, top = heap[0]
    images = top.rows @ top.vectors
    phases = images.conj() / (row_norms(images)[:, None] + 1e-150)
    parts = np.array([np.sum(rows @ top.vectors * phases).real for rows in (first, np.exp(1j * centre) * second)])
    return -bound * (1 + 1e-9), parts


def pair_bound_w(cells: Problem, pair: np.ndarray, need: np.ndarray, weights: np.ndarray) -> float:
    """The receivers' view of two ERs, or of an IR and an ER, that need these amplitudes (in √W at the receiver)."""
    rows, extent, error = _cell_rows(cells, pair)
    need, scaled = need / extent, weights * extent
    share, low, high, best_w = float(np.clip(scaled[0] / scaled.sum(), 0.02, 0.98)), 0.0, 1.0, 0.0
    # The norm is convex in the first row's share of the weight. So the best share lies between the last that gave that
    # row too little of the norm and the last that gave it too much, near where their two tangents cross.
    tangents: dict[bool, np.ndarray] = {}
    for _ in range(WEIGHT_ROUNDS):
        b = np.array([share, 1 - share])
        norm, parts = _over_phases(b[0] * rows[:, 0], b[1] * rows[:, 1])
        best_w, reached = max(best_w, (b @ need / (norm + error)) ** 2), np.maximum(parts / b / need, 1e-300)
        if abs(math.log(reached[0] / reached[1])) < 0.015:
            break
        is_over = bool(reached[0] > reached[1])
        low, high, tangents[is_over] = (low if is_over else share), (share if is_over else high), reached * need
        odds = share / (1 - share) * np.clip(reached[1] / reached[0], 0.5, 2) ** 0.5
        if len(tangents) == 2:
            first, second = tangents[True] - tangents[False]
            odds = abs(second) / (abs(first) + 1e-300)
        share = float(np.clip(odds / (1 + odds), 0.9 * low + 0.1 * high, 0.1 * low + 0.9 * high))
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
    """No phases of the cells (S = 1) need less power. `dual`, of any design, helps to choose the receivers."""
    k, need = cells.n_info, np.sqrt(cells.floor_w * np.concatenate([cells.sinr, np.ones(cells.n_energy)]))
    alone_w = (need / extents(cells.direct, cells.tiles)) ** 2  # with every cell in phase
    # At a kink of the power the dual can leave out a receiver that matters, so its need alone counts too.
    shares = alone_w / alone_w.sum() + dual * cells.floor_w / (dual @ cells.floor_w + 1e-300)
    ranked = np.argsort(-shares, kind="stable")
    ranked = ranked[shares[ranked] > 1e-3 * shares.max()][: min(MAX_WIDTH // cells.n_antennas, MAX_ROWS)]
    info, energy, bounds = ranked[ranked < k], ranked[ranked >= k], [float(alone_w.max()) * (1 - 1e-9)]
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
