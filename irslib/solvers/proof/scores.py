"""The quantity that every bound rests on, for 16 modes at a time.

For rows z_i and weights b, a view's score is q = Σ_ij b_i b_j |z_i z_jᴴ|, leaving out the pairs of two
different separate rows. The transmit power is at least const / q: see docs/bounds.md.
"""

import math
from typing import NamedTuple

import numpy as np

from irslib.solvers.machine.compiler import inner
from irslib.solvers.machine.simd import WIDTH, load, minimum, splat, sqrt, store


class Table(NamedTuple):
    """The tiles' rows in single precision. A mode's slot is its rank by the first view, strongest first."""

    flat: np.ndarray  # (tile, slot, D): rows, antennas, then real and imaginary parts, padded to 16
    blocks: np.ndarray  # (tile, block, D, 16): the same with 16 slots side by side
    reach: np.ndarray  # (tile, block): √q of the block's strongest mode, in the first view
    counts: np.ndarray  # (tile,): slots in use
    modes: np.ndarray  # (tile, slot): the mode in each slot
    pairs: np.ndarray  # (feature, 2): offsets into D of the two rows of each term of q
    weights: np.ndarray  # (view, feature); features past its width serve the couples alone
    row_size: int  # 2N
    first_features: int  # the first view uses only this many features
    couples: np.ndarray  # (couple, 3): for two IRs, the features that hold ‖z1‖², ‖z2‖² and |z1 z2ᴴ|
    couple_terms: np.ndarray  # (couple, 5): each one's gain over its noise, each one's Γ, the rounding error


@inner
def block_features(
    table: Table, tile: int, block: int, partial: np.ndarray, features: np.ndarray, begin: int, end: int
) -> None:
    """Features `begin` to `end`, each a |z_i z_jᴴ| of partial + mode, for the 16 modes of a block."""
    blocks = table.blocks
    start = (tile * blocks.shape[1] + block) * blocks.shape[2]
    for feature in range(begin, end):
        i, j = np.uint64(table.pairs[feature, 0]), np.uint64(table.pairs[feature, 1])
        rr = ii = ri = ir = splat(0)
        if i == j:
            for n in range(0, table.row_size, 2):
                p = np.int64(i) + n
                real = load(blocks, (start + p) * WIDTH) + splat(partial[np.uint64(p)])
                imaginary = load(blocks, (start + p + 1) * WIDTH) + splat(partial[np.uint64(p + 1)])
                rr, ii = rr + real * real, ii + imaginary * imaginary
            store(features, feature * WIDTH, rr + ii)
            continue
        for n in range(0, table.row_size, 2):
            p, q = np.int64(i) + n, np.int64(j) + n
            a = load(blocks, (start + p) * WIDTH) + splat(partial[np.uint64(p)])
            b = load(blocks, (start + p + 1) * WIDTH) + splat(partial[np.uint64(p + 1)])
            c = load(blocks, (start + q) * WIDTH) + splat(partial[np.uint64(q)])
            d = load(blocks, (start + q + 1) * WIDTH) + splat(partial[np.uint64(q + 1)])
            rr, ii, ri, ir = rr + a * c, ii + b * d, ri + a * d, ir + b * c
        real, imaginary = rr + ii, ir - ri
        store(features, feature * WIDTH, sqrt(real * real + imaginary * imaginary))


@inner
def view_score(table: Table, view: int, features: np.ndarray) -> np.ndarray:
    """q in one view, as a vector over the block's modes."""
    total = splat(0)
    for feature in range(table.weights.shape[1] if view else table.first_features):
        total = total + splat(table.weights[view, feature]) * load(features, feature * WIDTH)
    return total


@inner
def add_mode(table: Table, tile: int, slot: int, sign: float, partial: np.ndarray, result: np.ndarray) -> None:
    """result ← partial + sign · mode."""
    start = (tile * table.flat.shape[1] + slot) * len(partial)
    for p in range(0, len(partial), WIDTH):
        store(result, p, load(partial, p) + splat(sign) * load(table.flat, start + p))


@inner
def first_view_norm(table: Table, partial: np.ndarray) -> float:
    """√q of a partial sum in the first view."""
    total = 0.0
    for feature in range(table.first_features):
        i, j = table.pairs[feature, 0], table.pairs[feature, 1]
        real = imaginary = 0.0
        for n in range(0, table.row_size, 2):
            real += partial[i + n] * partial[j + n] + partial[i + n + 1] * partial[j + n + 1]
            imaginary += partial[i + n + 1] * partial[j + n] - partial[i + n] * partial[j + n + 1]
        total += table.weights[0, feature] * math.sqrt(real * real + imaginary * imaginary)
    return math.sqrt(total)


@inner
def worst_scores(
    table: Table, tile: int, block: int, partial: np.ndarray, features: np.ndarray, scores: np.ndarray
) -> None:
    """The least q over all views, which is the tightest bound, into the block's 16 places of `scores`."""
    block_features(table, tile, block, partial, features, 0, table.weights.shape[1])
    least = view_score(table, 0, features)
    for view in range(1, len(table.weights)):
        least = minimum(least, view_score(table, view, features))
    store(scores, block * WIDTH, least)


@inner
def couples_allow(table: Table, features: np.ndarray, place: int, power_w: float) -> bool:
    """False if `power_w` cannot serve some two IRs even alone: the exact two-user condition, rounded up."""
    for couple in range(len(table.couples)):
        terms, where = table.couple_terms[couple], table.couples[couple]
        first = features[where[0] * WIDTH + place] + terms[4]
        second = features[where[1] * WIDTH + place] + terms[4]
        overlap = max(features[where[2] * WIDTH + place] - terms[4], 0.0)
        sine_squared = 1 - overlap * overlap / (first * second)
        # Uplink SNRs x and y at the optimum obey (1 + x) / (1 + Γ1) = (1 + y) / (1 + Γ2).
        cost_x, cost_y = 1 / (first * terms[0] * power_w), 1 / (second * terms[1] * power_w)
        spread = (1 + terms[2]) * cost_x + (1 + terms[3]) * cost_y
        x = (1 + terms[2] + (terms[2] - terms[3]) * cost_y) / spread
        y = (1 + terms[3] + (terms[3] - terms[2]) * cost_x) / spread
        if x < 0 or y < 0 or x * (1 + y * sine_squared) < terms[2] * (1 + y):
            return False
    return True
