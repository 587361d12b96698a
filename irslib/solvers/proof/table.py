"""Frames with their row weights, laid out for the kernels, and the thresholds that follow from them."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from irslib.problem import Problem
from irslib.solvers.machine.simd import WIDTH
from irslib.solvers.proof.norms import Frame
from irslib.solvers.proof.scores import Table

TILTS = (0.15, 0.4, 1.0)  # each further view of a frame moves this share of the weight to one row
SINGLE_EPSILON = 2.0**-23

Weighted = tuple[Frame, np.ndarray]  # a frame and its row weights (view, row)


@dataclass(frozen=True, eq=False)
class Views:
    """In every view, power ≥ unit_w / q. The first view is the one whose shares the tree follows."""

    table: Table
    unit_w: float
    reach: np.ndarray  # (tile, view): √q of the tile's strongest mode
    margin: np.ndarray  # (view,): more than the rounding error of any √q

    def slots(self, modes: np.ndarray) -> np.ndarray:
        """The slots of distinct modes (..., T)."""
        return (self.table.modes == modes[..., None]).argmax(axis=-1)

    def modes(self, slots: np.ndarray) -> np.ndarray:
        return self.table.modes[np.arange(len(self.reach)), slots]

    def root_bound_w(self) -> float:
        """The triangle inequality over all tiles."""
        return float(self.unit_w / (self.reach.sum(axis=0) + self.margin).min() ** 2)

    def needed(self, target_w: float) -> np.ndarray:
        """(start, depth, view): the √q that a partial sum must reach to lead to a power below the target."""
        n_tiles = len(self.reach)
        total = np.sqrt(self.unit_w / target_w)
        done = self.reach[(np.arange(n_tiles)[:, None] + np.arange(n_tiles)) % n_tiles].cumsum(axis=1)
        needed = total - (done[:, -1:] - done)
        share = done[..., 0] / np.maximum(done[:, -1:, 0], np.finfo(float).tiny)
        needed[..., 0] = np.maximum(needed[..., 0], total * share)
        return np.clip(needed - self.margin, 0, 1e15).astype(np.float32)


def with_tilts(weights: np.ndarray) -> np.ndarray:
    """One view's weights, followed by views that lean towards each row."""
    b = weights[None] / weights.sum()
    tilts = TILTS if len(weights) > 1 else ()
    return np.vstack([b, *[(1 - tilt) * b + tilt * np.eye(len(weights)) for tilt in tilts]])


def _error(frame: Frame) -> float:
    """More than the rounding error of √q in single precision, per unit of Σb."""
    n_tiles, _, n_rows, n_antennas = frame.rows.shape
    return SINGLE_EPSILON * (n_tiles + 2 * n_rows * (n_antennas + 4) + len(frame.pairs) + 16) + frame.rounding


def _couples(frame: Frame, first_row: int, pairs: list[list[int]]) -> tuple[list, list]:
    """The two-user tests of a frame. Appends the features that they need to `pairs`."""
    where, terms = [], []
    sinr = np.empty(0) if frame.sinr is None else frame.sinr
    for i, j in itertools.combinations(range(len(sinr)), 2):
        one, other = first_row + i, first_row + j
        where.append([pairs.index([one, one]), pairs.index([other, other]), len(pairs)])
        pairs.append([one, other])
        gains = sinr[[i, j]] / frame.need[[i, j]] ** 2
        terms.append([*gains, sinr[i], sinr[j], 3 * _error(frame)])
    return where, terms


def _aligned(array: np.ndarray) -> np.ndarray:
    """A contiguous copy that starts on a cache line."""
    buffer = np.empty(array.size + WIDTH, np.float32)
    skip = -buffer.ctypes.data % 64 // 4
    result = buffer[skip : skip + array.size].reshape(array.shape)
    result[...] = array
    return result


def _pack(frames: list[Frame], order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Table.flat and Table.blocks."""
    n_tiles, n_modes = order.shape
    rows = np.concatenate([frame.single[np.arange(n_tiles)[:, None], order] for frame in frames], axis=2)
    flat = np.zeros((n_tiles, n_modes + -n_modes % WIDTH, rows.shape[2] + -rows.shape[2] % WIDTH), np.float32)
    flat[:, :n_modes, : rows.shape[2]] = rows
    return flat, _aligned(flat.reshape(n_tiles, -1, WIDTH, flat.shape[2]).swapaxes(2, 3))


def lay_out(parts: list[Weighted], distinct: np.ndarray) -> Views:
    """`distinct` (T, S) is False for a mode that repeats an earlier mode of its tile."""
    frames = [frame for frame, _ in parts]
    amplitude = parts[0][1][0] @ frames[0].need / parts[0][1][0].sum()
    first_rows = np.cumsum([0] + [len(frame.need) for frame in frames])[:-1].tolist()
    terms, norms, margins, pairs = [], [], [], []
    for (frame, weights), first_row in zip(parts, first_rows, strict=True):
        b = weights * (amplitude / (weights @ frame.need))[:, None]
        i, j = frame.pairs.T
        terms.append(b[:, i] * b[:, j] * np.where(i == j, 1, 2))
        norms.append(np.sqrt(frame.mode_features @ terms[-1].T))
        margins.append(_error(frame) * b.sum(axis=1))
        pairs += (frame.pairs + first_row).tolist()
    couples = [_couples(frame, first_row, pairs) for frame, first_row in zip(frames, first_rows, strict=True)]
    order = np.argsort(np.where(distinct, -norms[0][..., 0], 1.0), axis=1, kind="stable")
    row_size = 2 * frames[0].rows.shape[3]
    table = Table(
        *_pack(frames, order),
        reach=np.ascontiguousarray(np.take_along_axis(norms[0][..., 0], order[:, ::WIDTH], axis=1)),
        counts=distinct.sum(axis=1),
        modes=order,
        pairs=np.array(pairs) * row_size,
        weights=np.ascontiguousarray(block_diag(*terms) if len(terms) > 1 else terms[0], np.float32),
        row_size=row_size,
        first_features=len(frames[0].pairs),
        couples=np.array([one for where, _ in couples for one in where], np.int64).reshape(-1, 3),
        couple_terms=np.array([one for _, values in couples for one in values], float).reshape(-1, 5),
    )
    reach = np.hstack([norm.max(axis=1) for norm in norms])
    return Views(table, float(amplitude**2), reach, np.concatenate(margins))


def distinct_modes(problem: Problem) -> np.ndarray:
    """(T, S): False for a mode whose channel equals an earlier mode's on the same tile."""
    flat = problem.tiles.reshape(problem.n_tiles, problem.n_modes, -1)
    distinct = np.ones(flat.shape[:2], bool)
    sums = np.sort(flat.real.sum(axis=2), axis=1)
    for t in np.flatnonzero((sums[:, 1:] == sums[:, :-1]).any(axis=1)):
        first_seen: dict[bytes, int] = {}
        distinct[t] = [first_seen.setdefault((row + 0).tobytes(), s) == s for s, row in enumerate(flat[t])]
    return distinct
