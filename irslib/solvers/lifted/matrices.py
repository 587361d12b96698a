"""Small Hermitian matrices, sixteen at a time: every number here has one value in each lane (`machine/lanes.py`).

A Hermitian r × r matrix X is stored as its r² real *coordinates*, the entries of Re X + Im X row by row. The real part
is symmetric and the imaginary part is antisymmetric, so nothing is lost, and Tr(X Y) is the dot product of two such
vectors. For products, a matrix is unpacked into a complex array.
"""

import numpy as np

from irslib.solvers.machine.compiler import inlined, inner
from irslib.solvers.machine.lanes import all_positive, conj, filled, imag, larger, real, sqrt

BACKTRACK = 0.97  # a step that leaves the cone is shortened by this factor, until it no longer does
SHORTEST_STEP = 1e-9  # a shorter step is as good as none, and a matrix with a NaN allows no step at all
SMALLEST_PIVOT = 1e-15  # relative to its diagonal entry; a smaller pivot of Cholesky's method is only rounding error
ROWS = 4  # rows that are worked on together, so that each entry that is loaded serves four products


def coordinates(matrices: np.ndarray) -> np.ndarray:
    """Return the coordinates (..., r²) of Hermitian matrices (..., r, r). This is for NumPy, without lanes."""
    return (matrices.real + matrices.imag).reshape(*matrices.shape[:-2], -1)


def from_coordinates(vectors: np.ndarray) -> np.ndarray:
    """The inverse of `coordinates`."""
    rank = round(vectors.shape[-1] ** 0.5)
    square = vectors.reshape(*vectors.shape[:-1], rank, rank)
    return ((1 + 1j) * square + (1 - 1j) * square.swapaxes(-1, -2)) / 2


@inlined
def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    total = filled(0.0)
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inlined
def trace(vector: np.ndarray, rank: int) -> np.ndarray:
    total = filled(0.0)
    for i in range(rank):
        total += vector[i * (rank + 1)]
    return total


@inner
def unpack(vector: np.ndarray, matrix: np.ndarray) -> None:
    """Write the matrix that has these coordinates."""
    rank = len(matrix)
    for i in range(rank):
        for j in range(i + 1):
            lower, upper = 0.5 * vector[i * rank + j], 0.5 * vector[j * rank + i]
            matrix[i, j] = complex(lower + upper, lower - upper)
            matrix[j, i] = complex(lower + upper, upper - lower)


@inner
def multiply(a: np.ndarray, b: np.ndarray, product: np.ndarray) -> None:
    """Write A B, for a Hermitian B."""
    rank = len(a)
    for i in range(rank):
        for j in range(rank):
            total = complex(filled(0.0), 0.0)
            for k in range(rank):
                total += a[i, k] * conj(b[j, k])
            product[i, j] = total


@inner
def add_hermitian_part(a: np.ndarray, b: np.ndarray, factor: float, vector: np.ndarray) -> None:
    """Add `factor` times the coordinates of the Hermitian part of A B, for a Hermitian B."""
    rank = len(a)
    for i in range(rank):
        for j in range(i):
            total = complex(filled(0.0), 0.0)
            for k in range(rank):
                total += a[i, k] * conj(b[j, k])
                total += conj(a[j, k]) * b[i, k]
            vector[i * rank + j] += 0.5 * factor * (real(total) + imag(total))
            vector[j * rank + i] += 0.5 * factor * (real(total) - imag(total))
        diagonal = filled(0.0)
        for k in range(rank):
            diagonal += real(a[i, k] * conj(b[i, k]))
        vector[i * (rank + 1)] += factor * diagonal


@inner
def _decompose(matrix: np.ndarray) -> bool:
    """Overwrite a matrix by its factors L D Lᴴ, and return whether it is positive definite in every lane.

    Only the lower triangle is read. It then holds L D, the diagonal holds 1 / D, and the upper triangle holds Lᴴ.
    """
    is_definite = True
    for i in range(len(matrix)):
        pivot = real(matrix[i, i])
        for j in range(i):
            entry = matrix[i, j]
            for k in range(j):
                entry -= matrix[i, k] * matrix[k, j]
            scaled = conj(entry) * real(matrix[j, j])
            matrix[i, j], matrix[j, i] = entry, scaled
            pivot -= real(entry * scaled)
        is_definite &= all_positive(pivot)
        matrix[i, i] = complex(1.0 / pivot, 0.0)
    return is_definite


@inner
def invert(vector: np.ndarray, inverse: np.ndarray, scratch: np.ndarray) -> None:
    """Write the coordinates of the inverse of a positive definite matrix, which is L⁻ᴴ D⁻¹ L⁻¹."""
    rank = len(scratch)
    unpack(vector, scratch)
    _decompose(scratch)
    for j in range(rank):  # the lower triangle becomes L⁻¹
        for i in range(j + 1, rank):
            total = -1.0 * conj(scratch[j, i])
            for k in range(j + 1, i):
                total -= conj(scratch[k, i]) * scratch[k, j]
            scratch[i, j] = total
    for i in range(rank):
        for j in range(i + 1):
            total = scratch[i, i] if i == j else scratch[i, j] * real(scratch[i, i])
            for k in range(i + 1, rank):
                total += conj(scratch[k, i]) * scratch[k, j] * real(scratch[k, k])
            inverse[i * rank + j] = real(total) + imag(total)
            inverse[j * rank + i] = real(total) - imag(total)


@inner
def longest_step(vector: np.ndarray, direction: np.ndarray, step: float, scratch: np.ndarray) -> float:
    """Shorten a step until X + step · dX is positive definite in every lane."""
    rank = len(scratch)
    while step > SHORTEST_STEP:
        for i in range(rank):
            for j in range(i + 1):
                lower = vector[i * rank + j] + step * direction[i * rank + j]
                upper = vector[j * rank + i] + step * direction[j * rank + i]
                scratch[i, j] = complex(lower + upper, lower - upper)
        if _decompose(scratch):
            break
        step *= BACKTRACK
    return step


@inner
def curvature(g: np.ndarray, z: np.ndarray, matrix: np.ndarray) -> None:
    """Write the symmetric r² × r² matrix of the map from X to the Hermitian part of G₀ X Z₀ + G₁ X Z₁.

    `g` and `z` each hold two Hermitian matrices, and `matrix` may have further rows, which are left alone.
    """
    rank = g.shape[1]
    for i in range(rank):
        for j in range(i + 1):
            for k in range(i + 1):
                for m in range((j if k == i else k) + 1):
                    # These are the shares of X[k, m] and of X[m, k] in the entry (i, j) of G X Z + Z X G.
                    direct = crossed = complex(filled(0.0), 0.0)
                    for c in range(2):
                        direct += g[c, i, k] * z[c, m, j] + z[c, i, k] * g[c, m, j]
                        crossed += g[c, i, m] * z[c, k, j] + z[c, i, m] * g[c, k, j]
                    direct, crossed = 0.5 * direct, 0.5 * crossed
                    ij, ji, km, mk = i * rank + j, j * rank + i, k * rank + m, m * rank + k
                    matrix[ij, km] = matrix[km, ij] = real(direct) + imag(crossed)
                    matrix[ij, mk] = matrix[mk, ij] = real(crossed) + imag(direct)
                    matrix[ji, km] = matrix[km, ji] = real(crossed) - imag(direct)
                    matrix[ji, mk] = matrix[mk, ji] = real(direct) - imag(crossed)


@inlined
def row_products(rows: np.ndarray, first: int, other: int, length: int) -> tuple[np.ndarray, ...]:
    """Return the dot products of the `ROWS` rows from `first` with one other row, over their first columns."""
    a = b = c = d = filled(0.0)
    for k in range(length):
        shared = rows[other, k]
        a += rows[first, k] * shared
        b += rows[first + 1, k] * shared
        c += rows[first + 2, k] * shared
        d += rows[first + 3, k] * shared
    return a, b, c, d


@inner
def bordered_cholesky(rows: np.ndarray, n_rows: int, factor: np.ndarray) -> None:
    """Factor H = L Lᵀ, the square at the top of `rows`, and multiply each row below it by L⁻ᵀ.

    `factor` receives L row by row, with the reciprocals on its diagonal. `rows` needs `ROWS` - 1 spare rows at its end.
    """
    size = rows.shape[1]
    for first in range(0, n_rows, ROWS):
        for j in range(min(size, first + ROWS)):
            products = row_products(rows, first, j, j)
            if j >= first:
                pivot = larger(rows[j, j] - products[j - first], SMALLEST_PIVOT * rows[j, j])
                factor[j * (j + 3) // 2] = 1.0 / sqrt(pivot)
            reciprocal = factor[j * (j + 3) // 2]
            for i in range(ROWS):
                rows[first + i, j] = (rows[first + i, j] - products[i]) * reciprocal
    for i in range(size):
        for j in range(i):
            factor[i * (i + 1) // 2 + j] = rows[i, j]


@inner
def solve(factor: np.ndarray, vector: np.ndarray) -> None:
    """Overwrite v by H⁻¹ v, given the factor of `bordered_cholesky`."""
    size = len(vector)
    for i in range(size):
        start, total = i * (i + 1) // 2, vector[i]
        for j in range(i):
            total -= factor[start + j] * vector[j]
        vector[i] = total * factor[start + i]
    for i in range(size - 1, -1, -1):
        start = i * (i + 1) // 2
        known = vector[i] = vector[i] * factor[start + i]
        for j in range(i):
            vector[j] -= factor[start + j] * known
