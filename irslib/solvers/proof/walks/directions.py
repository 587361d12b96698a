"""Branching on the direction of the beam, for one or two receivers' rows. Its cost is linear in the tiles.

If a design reaches the norm τ in a direction within an angle δ of w, the support at w is at least τ cos δ. So a cone
whose centre falls short is empty, and the designs in any other obey one linear inequality (docs/bounds.md).
"""

import math

import numpy as np

from irslib.solvers.machine.simd import SINGLE_EPSILON, WIDTH
from irslib.solvers.proof.bounds.receivers import Receivers
from irslib.solvers.proof.kernels import cones
from irslib.solvers.proof.kernels.table import aligned

MAX_RANK, MAX_MODES = 6, 20_000  # beyond these the cones are too many, or take too much memory
SMALLEST = 2e-3  # radius at which a box is listed whatever it holds
DRIFT = 2e-5  # more than the rounding of a centre adds up to over all depths
TILTS = np.array([0.85, 1.15, 0.6, 1.4, 0.0, 2.0])  # of the first row's weight, in the views that check a design


def applies(receivers: Receivers, distinct: np.ndarray) -> bool:
    n_rows, rank = receivers.frame.direct.shape
    return n_rows <= 2 and receivers.n_info < 2 and rank <= MAX_RANK and distinct.sum() <= MAX_MODES


def _root_halves(reach: np.ndarray) -> np.ndarray:
    """(axis, d): on the face of each axis, how far a unit vector's coordinates can go, given their bounds `reach`.

    Coordinates are counted from that axis and divided by its own, which is the largest. That is at least `least`.
    """
    least = np.linspace(0, 1, 201)
    least = least[np.minimum(2 * least[:, None] ** 2, reach**2).sum(axis=1) < 1].max()
    limits, size = np.minimum(np.repeat(reach, 2) / least, 1), 2 * len(reach)
    return limits[(np.arange(size)[:, None] + np.arange(size)) % size] * (np.arange(size) > 0)


def _splits(root: np.ndarray, two: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cones.offsets, halves and spans. Each depth halves a box four times, where that shrinks its radius most."""
    axes, half = np.arange(len(root)), np.column_stack([root, np.full(len(root), np.pi / 2 * two)])
    offsets, halves = list[np.ndarray](), list[np.ndarray]()
    while len(halves) <= cones.SPLIT_DEPTH or np.linalg.norm(half, axis=1).max() > SMALLEST:
        moved = np.zeros((*half.shape, WIDTH))
        for bit in range(4):
            gains = half**2 / (4 * np.linalg.norm(half[:, :-1], axis=1, keepdims=True))
            gains[:, -1] = half[:, -1] / 2
            which = axes, gains.argmax(axis=1)
            half[which] /= 2
            moved[which] += np.outer(half[which], (np.arange(WIDTH) >> bit & 1) * 2 - 1)
        offsets.append(np.concatenate([moved[:, :-1], np.cos(moved[:, -1:]), np.sin(moved[:, -1:])], axis=1))
        halves.append(half.copy())
    widths = np.stack(halves, axis=1)
    radii, angles = np.linalg.norm(widths[..., :-1], axis=2) + DRIFT, widths[..., -1] + DRIFT * two
    spans = np.stack([radii, np.cos(angles), np.sin(angles)], axis=2)
    return np.stack(offsets, axis=1).astype(np.float32), widths + DRIFT, spans.astype(np.float32)


class Directions:
    """Lists every design that the receivers' view with these weights cannot place at or above a target power."""

    def __init__(
        self, receivers: Receivers, weights: np.ndarray, distinct: np.ndarray, n_lanes: int, highest_w: float
    ) -> None:
        """No target may exceed `highest_w`."""
        frame, b = receivers.frame, weights / weights.sum()
        two, size = len(b) == 2, 2 * frame.direct.shape[1]
        self.n_lanes, self._amplitude = n_lanes, b @ receivers.need
        self._beyond = b @ np.sqrt(frame.outside.diagonal().real)
        tile, self._modes = np.nonzero(distinct)
        rows = (
            (frame.tiles[distinct] * b[:, None]).astype(np.complex64, order="C").reshape(len(tile), -1).view(np.float32)
        )
        direct = (frame.direct * b[:, None]).astype(np.complex64).ravel().view(np.float32)
        margin = 2 * frame.row_error + SINGLE_EPSILON * (4 * size + 64)
        self._error, outside = margin, frame.outside * np.outer(b, b)
        # Scaling the two weights by s and t gives another view of the same amplitude.
        shares = b * receivers.need / self._amplitude
        first = np.append(1, TILTS) if two else np.ones(1)
        scales = np.stack([first, 2 - first], axis=1)[:, : len(b)]
        scales /= (scales @ shares)[:, None]
        scales = scales[scales.max(axis=1) <= 4]
        s, t = scales[:, 0], scales[:, -1] * two
        checks = np.stack([s * s, t * t, 2 * s * t, s * s * outside[0, 0].real + t * t * outside[-1, -1].real], axis=1)
        crossing = np.array([outside[0, -1].real, outside[0, -1].imag]) * two
        self.aim(highest_w)
        reach = (b @ np.abs(frame.tiles)).max(axis=1).sum(axis=0) + b @ np.abs(frame.direct) + margin
        root = _root_halves(reach / max(self._norms[0], margin))
        few = 32 if distinct.shape[1] > 8 else 12  # the few modes of a cell lose less, so more of them combine
        rows = np.pad(rows, ((0, WIDTH), (0, 0)))
        self._cones = cones.Cones(rows, tile, direct, *_splits(root, two), checks, crossing, margin, few)
        self._lanes = [self._lane(len(distinct)) for _ in range(n_lanes)]

    def _lane(self, n_tiles: int) -> cones.Lane:
        size, depths = len(self._cones.halves), self._cones.halves.shape[1] + 1
        n_modes, row_size = len(self._modes), len(self._cones.direct)
        lane = cones.Lane(
            position=np.zeros(2 * WIDTH, np.int64),
            stack=np.zeros((depths + 4, 4), np.int64),
            centres=np.zeros((depths, size + 2), np.float32),
            active=np.zeros((depths, n_modes + 4), np.int32),
            fixed=aligned(depths, row_size),
            values=aligned(depths, n_modes + 4, WIDTH),
            tops=aligned(depths, n_tiles, WIDTH),
            slacks=aligned(depths, 2, WIDTH),
            chosen=np.zeros(n_tiles, np.int64),
            others=np.zeros(n_modes, np.int64),
            losses=np.zeros(n_modes, np.float32),
            picks=np.zeros(n_tiles + WIDTH, np.int64),
            sums=aligned(n_tiles + 2, row_size + -row_size % WIDTH),
            budgets=np.zeros(n_tiles + WIDTH),
            scratch=aligned(2 * size, WIDTH),
        )
        lane.centres[0, [0, size + (row_size > size)]] = 1  # the middle of a face, and ψ = π/2 or 0
        lane.active[0, :n_modes], lane.stack[0, cones.ACTIVE], lane.fixed[0] = (
            np.arange(n_modes),
            n_modes,
            self._cones.direct,
        )
        return lane

    def restart(self) -> None:
        for number, lane in enumerate(self._lanes):
            lane.position[: cones.PICKED + 1] = 0, 0, number, self.n_lanes, -1
            lane.stack[0, cones.WAITING] = -1

    def aim(self, target_w: float) -> None:
        """During a walk the target may only fall."""
        # The allowance comes off first: the difference of two close squares would magnify any error in them.
        whole = max(self._amplitude / math.sqrt(target_w) - 4 * self._error, 0.0)
        self._norms = math.sqrt(max(whole**2 - self._beyond**2, 0)) * (1 - SINGLE_EPSILON), whole

    def is_open(self, lane: int) -> bool:
        return bool(self._lanes[lane].position[cones.FACE] < 2 * len(self._cones.halves))

    def walk(self, lane: int, quantum: int, most: int) -> tuple[int, np.ndarray]:
        """The work done, and at most `most` designs (design, T)."""
        leaves = np.empty((most, len(self._lanes[lane].chosen)), np.int64)
        work, found = cones.walk(self._cones, self._lanes[lane], *self._norms, leaves, quantum)
        return work, np.unique(self._modes[leaves[:found]], axis=0) if found else leaves[:0]
