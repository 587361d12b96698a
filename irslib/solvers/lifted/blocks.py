"""The compiled passes over the *blocks* of problem (27). A block is one matrix X = Ŵ: one pair of modes, and one beam.

In units of Pmax, C6 says that four *slacks* of a block are positive semidefinite:

    S₀ = X        S₁ = β I - X        S₂ = W - X        S₃ = X - W + (1 - β) I

Each has a multiplier Z, and an inverse G. A Newton step towards S Z = μ I changes a multiplier to R - K(dS). The
*curvature* K(dS) is the Hermitian part of G dS Z, and the *aim* R is μ G less a correction of second order.

A block touches only its *border*: the r² coordinates of W, then β, then the multipliers y of the K+J targets. So its
equation is H dX + C · (dW, dβ, y) = R₀ - R₁ - R₂ + R₃, with H = K₀ + K₁ + K₂ + K₃, and dX can be eliminated.

Every array has one pair in each lane of its last axis, and its first axis counts these *packs* of pairs. A kernel gets
a few packs, and adds what they contribute to sums over all pairs. `pairs.py` makes the arrays and calls the kernels.
"""

from typing import NamedTuple

import numpy as np

from irslib.solvers.lifted import matrices
from irslib.solvers.lifted.matrices import ROWS, add_hermitian_part, dot, multiply, trace, unpack
from irslib.solvers.machine.compiler import inner, lean_kernel
from irslib.solvers.machine.lanes import complex_lanes, filled, real_lanes, sqrt

CONES = 4


class Blocks(NamedTuple):
    """What is stored of the blocks. The shapes leave out the lanes, and M counts the beams."""

    gains: np.ndarray  # (pack, K+J, r²): a receiver gets the power `gains` · X from a block
    slacks: np.ndarray  # (pack, M, 4, r²)
    multipliers: np.ndarray  # (pack, M, 4, r²)
    inverses: np.ndarray  # (pack, M, 4, r²)
    changes: np.ndarray  # (pack, M, 4, r²): in turn the second-order correction, the aims R, and the step dZ
    factors: np.ndarray  # (pack, M, r² (r² + 1) / 2): the Cholesky factor of H
    beta_columns: np.ndarray  # (pack, M, r²): (K₁ + K₃)(I), which is minus the column of C for β
    steps: np.ndarray  # (pack, M, r²): the step dX, and before that its part that does not depend on the border


class Scratch(NamedTuple):
    """Working space, of which each thread has its own."""

    matrices: np.ndarray  # (3, 4, r, r), complex
    vectors: np.ndarray  # (4, r²)
    rows: np.ndarray  # (r² + border + ROWS, r²)
    square: np.ndarray  # (r², r²)


@inner
def _slack_steps(x: np.ndarray, w: np.ndarray, beta: np.ndarray, rank: int, steps: np.ndarray) -> None:
    """Write the four dS that follow from dX, dW and dβ."""
    for i in range(len(x)):
        steps[0, i], steps[1, i], steps[2, i], steps[3, i] = x[i], -1.0 * x[i], w[i] - x[i], x[i] - w[i]
    for i in range(rank):
        steps[1, i * (rank + 1)] += beta
        steps[3, i * (rank + 1)] -= beta


@inner
def _unpack_cones(inverses: np.ndarray, multipliers: np.ndarray, first: int, work: np.ndarray) -> None:
    """Unpack G into work[0] and Z into work[1], for the cones from `first` on."""
    for cone in range(first, CONES):
        unpack(inverses[cone], work[0, cone])
        unpack(multipliers[cone], work[1, cone])


@inner
def _add_beam_curvature(x: np.ndarray, work: np.ndarray, total: np.ndarray) -> None:
    """Add (K₂ + K₃)(X), the curvature of the cones that hold W. To compute it anew is faster than to store it."""
    unpack(x, work[2, 0])
    for cone in range(2, CONES):
        multiply(work[0, cone], work[2, 0], work[2, 1])
        add_hermitian_part(work[2, 1], work[1, cone], 1.0, total)


@lean_kernel
def eliminate(blocks: Blocks, scratch: Scratch, signs: np.ndarray, beta_rows: np.ndarray, sums: np.ndarray) -> None:
    """Factor each H, and find the Schur complement: what is left of Newton's matrix on the border.

    `signs` (K+J, M) say how each beam's power counts in each target. The complement's lower triangle is added to `sums`
    (M, border + ROWS, border), and its row for β is written to `beta_rows` (pack, M, border).
    """
    work, rows, square = complex_lanes(scratch.matrices), real_lanes(scratch.rows), real_lanes(scratch.square)
    rank, size, border = work.shape[2], rows.shape[1], sums.shape[2]
    for pack in range(len(blocks.gains)):
        gains = real_lanes(blocks.gains[pack])
        for beam in range(signs.shape[1]):
            slacks, inverses = real_lanes(blocks.slacks[pack, beam]), real_lanes(blocks.inverses[pack, beam])
            for cone in range(CONES):
                matrices.invert(slacks[cone], inverses[cone], work[2, 0])
            _unpack_cones(inverses, real_lanes(blocks.multipliers[pack, beam]), 0, work)

            # `rows` gets H, and below it -Cᵀ. `square` keeps K₂ + K₃, and `coupling` keeps K₃(I).
            matrices.curvature(work[0, :2], work[1, :2], rows)
            matrices.curvature(work[0, 2:], work[1, 2:], square)
            beta_column, coupling = real_lanes(blocks.beta_columns[pack, beam]), real_lanes(scratch.vectors[0])
            for i in range(size):
                coupling[i] = beta_column[i] = filled(0.0)
                for j in range(size):
                    rows[i, j] += square[i, j]
                    rows[size + i, j] = square[i, j]
            add_hermitian_part(work[0, 3], work[1, 3], 1.0, coupling)
            add_hermitian_part(work[0, 1], work[1, 1], 1.0, beta_column)
            for i in range(size):
                rows[2 * size, i] = beta_column[i] = beta_column[i] + coupling[i]
            for target in range(len(gains)):
                for i in range(size):
                    rows[2 * size + 1 + target, i] = signs[target, beam] * gains[target, i]
            matrices.bordered_cholesky(rows, size + border, real_lanes(blocks.factors[pack, beam]))

            total, beta_row = real_lanes(sums[beam]), real_lanes(beta_rows[pack, beam])
            for first in range(0, border, ROWS):
                for j in range(min(border, first + ROWS)):
                    products = matrices.row_products(rows, size + first, size + j, size)
                    for i in range(ROWS):
                        own = square[first + i, j] if first + i < size and j < size else filled(0.0)
                        total[first + i, j] += own - products[i]
            for j in range(border):
                own = coupling[j] if j < size else trace(beta_column, rank) if j == size else filled(0.0)
                beta_row[j] = own - dot(rows[2 * size], rows[size + j])


@lean_kernel
def take_aim(
    blocks: Blocks, scratch: Scratch, signs: np.ndarray, mu: float, trust: float, betas: np.ndarray, sums: np.ndarray
) -> None:
    """Set R to μ G less `trust` times the correction, and find what is left of the right-hand side on the border.

    That is added to `sums` (M, border), except for its entry for β, which is added to `betas` (pack,).
    """
    work, size = complex_lanes(scratch.matrices), blocks.steps.shape[2]
    rank = work.shape[2]
    for pack in range(len(blocks.gains)):
        gains = real_lanes(blocks.gains[pack])
        for beam in range(signs.shape[1]):
            aims, inverses = real_lanes(blocks.changes[pack, beam]), real_lanes(blocks.inverses[pack, beam])
            x, total = real_lanes(blocks.steps[pack, beam]), real_lanes(sums[beam])
            for i in range(size):
                for cone in range(CONES):
                    aims[cone, i] = mu * inverses[cone, i] - trust * aims[cone, i]
                x[i] = aims[0, i] - aims[1, i] - aims[2, i] + aims[3, i]
                total[i] += aims[2, i] - aims[3, i]
            matrices.solve(real_lanes(blocks.factors[pack, beam]), x)

            _unpack_cones(inverses, real_lanes(blocks.multipliers[pack, beam]), 2, work)
            _add_beam_curvature(x, work, total)
            beta_column = real_lanes(blocks.beta_columns[pack, beam])
            real_lanes(betas)[pack] += trace(aims[1], rank) - trace(aims[3], rank) + dot(beta_column, x)
            for target in range(len(gains)):
                total[size + 1 + target] += signs[target, beam] * dot(gains[target], x)


@lean_kernel
def find_steps(
    blocks: Blocks,
    scratch: Scratch,
    prices: np.ndarray,
    dw: np.ndarray,
    is_predictor: bool,
    primal: float,
    dual: float,
    dbetas: np.ndarray,
    sums: np.ndarray,
) -> tuple[float, float]:
    """Find dX and dZ from the border's step, and return how far the slacks and the multipliers can go along them.

    `prices` (K+J, M) are the signs times the new y. The predictor has the aims R = 0, and leaves its second-order term
    in `changes`. `sums` (2 + K+J,) gets Σ dS · Z, Σ dS · dZ, and the change of each target's left-hand side per sign.
    """
    work, vectors, size = complex_lanes(scratch.matrices), real_lanes(scratch.vectors), blocks.steps.shape[2]
    rank, total, dz, ds = work.shape[2], real_lanes(sums), real_lanes(scratch.square)[0], vectors
    for pack in range(len(blocks.gains)):
        gains, dbeta = real_lanes(blocks.gains[pack]), real_lanes(dbetas)[pack]
        for beam in range(prices.shape[1]):
            slacks, multipliers = real_lanes(blocks.slacks[pack, beam]), real_lanes(blocks.multipliers[pack, beam])
            changes, x = real_lanes(blocks.changes[pack, beam]), real_lanes(blocks.steps[pack, beam])
            beta_column, w = real_lanes(blocks.beta_columns[pack, beam]), real_lanes(dw[beam])
            _unpack_cones(real_lanes(blocks.inverses[pack, beam]), multipliers, 0, work)

            pull = vectors[0]  # -C · (dW, dβ, y)
            for i in range(size):
                entry = beta_column[i] * dbeta
                for target in range(len(gains)):
                    entry += prices[target, beam] * gains[target, i]
                pull[i] = entry
            _add_beam_curvature(w, work, pull)
            matrices.solve(real_lanes(blocks.factors[pack, beam]), pull)
            for i in range(size):
                x[i] = pull[i] if is_predictor else x[i] + pull[i]
            for target in range(len(gains)):
                total[beam, 2 + target] += dot(gains[target], x)

            _slack_steps(x, w, dbeta, rank, ds)
            for cone in range(CONES):
                change, z = changes[cone], multipliers[cone]
                for i in range(size):
                    dz[i] = -1.0 * z[i] if is_predictor else change[i] - z[i]
                unpack(ds[cone], work[2, 0])
                multiply(work[0, cone], work[2, 0], work[2, 1])
                add_hermitian_part(work[2, 1], work[1, cone], -1.0, dz)
                for i in range(size):
                    change[i] = filled(0.0) if is_predictor else dz[i]
                if is_predictor:
                    total[beam, 0] += dot(ds[cone], z)
                    total[beam, 1] += dot(ds[cone], dz)
                    unpack(dz, work[2, 0])
                    add_hermitian_part(work[2, 1], work[2, 0], 1.0, change)
                primal = matrices.longest_step(slacks[cone], ds[cone], primal, work[2, 0])
                dual = matrices.longest_step(z, dz, dual, work[2, 0])
    return primal, dual


@lean_kernel
def advance(
    blocks: Blocks,
    scratch: Scratch,
    prices: np.ndarray,
    dw: np.ndarray,
    primal: float,
    dual: float,
    dbetas: np.ndarray,
    betas: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Go these lengths along the step, and sum up the new point.

    `sums` (M, r² + 3 + K+J) gets Z₂ - Z₃, then Σ S · Z, Tr Z₃, the norm of the Lagrangian's gradient in X, and the
    power at each receiver. `betas` (pack,) gets Tr(Z₁ - Z₃).
    """
    ds, size, rank = real_lanes(scratch.vectors), blocks.steps.shape[2], scratch.matrices.shape[2]
    for pack in range(len(blocks.gains)):
        gains = real_lanes(blocks.gains[pack])
        for beam in range(prices.shape[1]):
            slacks, z = real_lanes(blocks.slacks[pack, beam]), real_lanes(blocks.multipliers[pack, beam])
            dz, total = real_lanes(blocks.changes[pack, beam]), real_lanes(sums[beam])
            _slack_steps(real_lanes(blocks.steps[pack, beam]), real_lanes(dw[beam]), real_lanes(dbetas)[pack], rank, ds)
            for cone in range(CONES):
                for i in range(size):
                    slacks[cone, i] += primal * ds[cone, i]
                    z[cone, i] += dual * dz[cone, i]
                total[size] += dot(slacks[cone], z[cone])

            squares = filled(0.0)
            for i in range(size):
                total[i] += z[2, i] - z[3, i]
                gradient = z[0, i] - z[1, i] - z[2, i] + z[3, i]
                for target in range(len(gains)):
                    gradient += prices[target, beam] * gains[target, i]
                squares += gradient * gradient
            total[size + 1] += trace(z[3], rank)
            total[size + 2] += sqrt(squares)
            for target in range(len(gains)):
                total[size + 3 + target] += dot(gains[target], slacks[0])
            real_lanes(betas)[pack] += trace(z[1], rank) - trace(z[3], rank)
