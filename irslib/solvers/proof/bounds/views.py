"""What all bounds that are norms have in common (docs/bounds.md, section 2).

A *frame* is a few rows that are linear in the channel. A *view* is a norm of frames' rows, with the amplitude c that
any design must give it: the power is at least (c / norm)².
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from irslib.problem import Problem
from irslib.solvers.machine.simd import SINGLE_EPSILON

MAX_ROWS = 8
DOUBLE_ERROR = 1e-14  # per term of a sum in double precision, with ample room
WEAK = 1e-12  # a direction with this share of the strongest one's power is left to the margin
MAX_ROTATED = 64  # antennas, above which finding the tiles' span costs more than it saves

PAIRS, NUCLEAR, UPLINK = range(3)  # the ways from a frame's Gram matrix to a norm


@cache
def lower_triangle(count: int) -> tuple[np.ndarray, ...]:
    return np.tril_indices(count)


def row_norms(rows: np.ndarray) -> np.ndarray:
    parts = np.ascontiguousarray(rows).view(float)
    return np.sqrt(np.einsum("...n,...n->...", parts, parts))


def extents(direct: np.ndarray, tiles: np.ndarray) -> np.ndarray:
    """No assignment makes a row longer than this: (row,)."""
    return row_norms(direct) + row_norms(tiles).max(axis=1).sum(axis=0)


def channels(problem: Problem, designs: np.ndarray) -> np.ndarray:
    """The rows (design, K+J, N) of designs (design, T)."""
    return problem.direct + problem.tiles[np.arange(problem.n_tiles), designs].sum(axis=1)


@dataclass(frozen=True, eq=False)
class Frame:
    """Rows in a basis of the tiles' span, which is often far smaller than N. No row's sum can exceed norm 1."""

    direct: np.ndarray  # (row, rank)
    tiles: np.ndarray  # (T, S, row, rank)
    outside: np.ndarray  # (row, row): the Gram matrix of the direct link's part outside that span
    rounding: float  # more than a row's error in double precision, and than the part of the tiles that was dropped

    @property
    def n_rows(self) -> int:
        return len(self.direct)

    @property
    def row_error(self) -> float:
        """More than the error of a row that is summed in single precision."""
        return SINGLE_EPSILON * (len(self.tiles) + 8) + self.rounding

    @property
    def gram_error(self) -> float:
        """More than the error of an entry of the Gram matrix, over the norms of its two rows."""
        return SINGLE_EPSILON * (self.direct.shape[1] + 4)

    @cached_property
    def single(self) -> np.ndarray:
        """The modes as real numbers in single precision, with the direct link shared out: (T, S, 2·row·rank)."""
        rows = (self.tiles + self.direct / len(self.tiles)).astype(np.complex64, order="C")
        return rows.reshape(*rows.shape[:2], -1).view(np.float32)


def frame(direct: np.ndarray, tiles: np.ndarray, rounding: float) -> Frame:
    """From rows (row, N) and (T, S, row, N) whose sums stay within norm 1."""
    n_tiles, n = len(tiles), direct.shape[1]
    if n > MAX_ROTATED:
        return Frame(direct, tiles, np.zeros((len(direct),) * 2, complex), rounding)
    flat = tiles.reshape(-1, n)
    strengths, basis = np.linalg.eigh(flat.conj().T @ flat)
    rank = max(1, int(np.count_nonzero(strengths > WEAK * strengths[-1])))
    inside, rest = np.ascontiguousarray(basis[:, : -rank - 1 : -1]), np.ascontiguousarray(basis[:, : n - rank])
    dropped, beyond = flat @ rest, direct @ rest
    rounding += DOUBLE_ERROR * n + np.sqrt(n_tiles * np.vdot(dropped, dropped).real)
    return Frame(direct @ inside, (flat @ inside).reshape(*tiles.shape[:3], rank), beyond @ beyond.conj().T, rounding)


def mixed_frame(problem: Problem, rows: np.ndarray, left: np.ndarray, right: np.ndarray) -> tuple[Frame, float]:
    """The frame left · H[rows] · right / scale, for ‖right‖ ≤ 1, and that scale."""
    direct, tiles = problem.direct[rows], problem.tiles[:, :, rows]
    unmixed = (np.abs(left) @ extents(direct, tiles)).max()
    direct, tiles = left @ direct @ right, np.moveaxis(np.tensordot(left, tiles, (1, 2)), 0, 2) @ right
    scale = float(max(extents(direct, tiles).max(), DOUBLE_ERROR * unmixed))
    terms = problem.n_tiles + len(rows) + problem.n_antennas
    return frame(direct / scale, tiles / scale, DOUBLE_ERROR * terms * unmixed / scale), scale


@dataclass(frozen=True, eq=False)
class Part:
    """One term of a view's norm, as the kernels compute it from `n_rows` rows of the frame."""

    frame: Frame
    kind: int
    n_rows: int
    terms: np.ndarray  # the kind's own numbers
    margin: float  # more than the rounding error of the result
    weight: float  # in 1/√W: the weighted parts of a view add up to at least 1/√P
    first_row: int = 0
    n_separate: int = 0  # leading rows whose terms with any later row add up as a Euclidean norm


View = list[Part]


def pairs_views(rows: Frame, weights: np.ndarray, n_info: int, amplitudes: np.ndarray) -> list[View]:
    """For each row b of weights, the root of Σ b_i b_j |z_i z_jᴴ|, which must reach amplitude / √P.

    The first `n_info` rows are separate: their terms with each other are left out, and those with a later row add up
    as a Euclidean norm.
    """
    count, (i, j), totals = rows.n_rows, lower_triangle(rows.n_rows), weights.sum(axis=1)
    b = weights / totals[:, None]
    terms = b[:, i] * b[:, j] * np.where(i == j, 1, 2 * (i >= n_info))
    margin = rows.row_error + 2 * count * rows.gram_error + SINGLE_EPSILON * (len(i) + 16)
    separate = n_info if 1 < n_info < count else 0
    scales = (totals / amplitudes).tolist()
    return [
        [Part(rows, PAIRS, count, one, margin, scale, 0, separate)] for one, scale in zip(terms, scales, strict=True)
    ]
