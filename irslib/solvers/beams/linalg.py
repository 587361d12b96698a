"""Dense algebra for matrices so small that a LAPACK call would cost more than the work."""

import math

import numpy as np

from irslib.solvers.machine.compiler import helper, inner

RANK_TOLERANCE = 1e-12  # a unit row this close to the span of others counts as lying in it


@inner
def square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inner
def norm_squared(vector: np.ndarray) -> float:
    total = 0.0
    for z in vector:
        total += square(z)
    return total


@inner
def dot_conjugate(a: np.ndarray, b: np.ndarray) -> complex:
    """Σ a conj(b)."""
    total = 0j
    for i in range(len(a)):
        total += a[i] * b[i].conjugate()
    return total


@inner
def cholesky(matrix: np.ndarray) -> float:
    """Overwrite the lower triangle with L, its diagonal inverted. Returns log det, or -inf if not definite."""
    product, logarithm = 1.0, 0.0
    for j in range(len(matrix)):
        pivot = matrix[j, j].real
        for k in range(j):
            pivot -= square(matrix[j, k])
        if not pivot > 0:
            return -math.inf
        product *= pivot
        if not 1e-100 < product < 1e100:
            product, logarithm = 1.0, logarithm + math.log(product)
        inverse = 1 / math.sqrt(pivot)
        matrix[j, j] = inverse
        for i in range(j + 1, len(matrix)):
            entry = matrix[i, j]
            for k in range(j):
                entry -= matrix[i, k] * matrix[j, k].conjugate()
            matrix[i, j] = entry * inverse
    return logarithm + math.log(product)


@inner
def solve_lower(factor: np.ndarray, vector: np.ndarray) -> None:
    """vector ← L⁻¹ vector, for a factor from `cholesky`."""
    for i in range(len(vector)):
        entry = vector[i]
        for k in range(i):
            entry -= factor[i, k] * vector[k]
        vector[i] = entry * factor[i, i].real


@inner
def solve_upper(factor: np.ndarray, vector: np.ndarray) -> None:
    """vector ← L⁻ᴴ vector."""
    for i in range(len(vector) - 1, -1, -1):
        entry = vector[i]
        for k in range(i + 1, len(vector)):
            entry -= factor[k, i].conjugate() * vector[k]
        vector[i] = entry * factor[i, i].real


@inner
def _remove(rest: np.ndarray, axis: np.ndarray) -> complex:
    """Take the part along the unit vector `axis` out of `rest`, and return its coefficient."""
    part = dot_conjugate(rest, axis)
    for n in range(len(rest)):
        rest[n] -= part * axis[n]
    return part


@inner
def _normalise(vector: np.ndarray) -> float:
    length = math.sqrt(norm_squared(vector))
    if length > 0:
        for n in range(len(vector)):
            vector[n] *= 1 / length
    return length


@helper
def triangular_form(
    rows: np.ndarray, first: int, priority: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """rows = lengths · (coordinates @ basis), by pivoted Gram-Schmidt that spans rows[:first] first.

    Returns the lengths, the coordinates, the orthonormal basis and the rank of rows[:first].
    Pivots are weighted by `priority`. Nearly parallel rows that come first differ in a coordinate
    of their own, which keeps Cholesky accurate.
    """
    count, width = rows.shape
    rest, lengths = rows.copy(), np.empty(count)
    for i in range(count):
        lengths[i] = _normalise(rest[i])
    coordinates = np.zeros((count, min(count, width)), np.complex128)
    basis = np.zeros((min(count, width), width), np.complex128)
    rank = first_rank = 0
    for end in (first, count):
        first_rank = rank
        while rank < len(basis):
            pivot, heaviest = -1, 0.0
            for i in range(end):
                left = norm_squared(rest[i])
                if left > RANK_TOLERANCE**2 and left * priority[i] > heaviest:
                    pivot, heaviest = i, left * priority[i]
            if pivot < 0:
                break
            for n in range(width):
                basis[rank, n] = rest[pivot, n]
            if norm_squared(rest[pivot]) < 0.01:  # cancellation has cost orthogonality: a second pass restores it
                for k in range(rank):
                    _remove(basis[rank], basis[k])
            _normalise(basis[rank])
            for i in range(count):
                if norm_squared(rest[i]) > RANK_TOLERANCE**2:
                    coordinates[i, rank] = _remove(rest[i], basis[rank])
            rank += 1
    return lengths, coordinates[:, :rank].copy(), basis[:rank], first_rank
