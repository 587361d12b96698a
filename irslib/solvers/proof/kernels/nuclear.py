"""The nuclear norm of a frame's rows, the sum of their singular values, from the Gram matrix."""

import numpy as np

from irslib.problem import Problem
from irslib.solvers.machine.compiler import inlined, inner
from irslib.solvers.machine.simd import SINGLE_EPSILON, WIDTH, load, maximum, splat, sqrt, store
from irslib.solvers.proof.bounds.views import NUCLEAR, Part, View, mixed_frame
from irslib.solvers.proof.kernels.gram import FACTOR, GRAM, cholesky, entry

MAX_GROUP = 4  # rows; the nuclear norm of more is at most the sum over groups
INFLATION, MINOR_ERROR = MAX_GROUP, MAX_GROUP + 1  # places in a part's terms, after each row's loading


def nuclear_view(
    problem: Problem, info: np.ndarray, left: np.ndarray, right: np.ndarray, loading: np.ndarray, amplitude: float
) -> View:
    """tr √G, where G is the Gram matrix of left · H[info] · right with its diagonal multiplied by `loading`."""
    parts = []
    for group in np.array_split(np.arange(len(info)), -(-len(info) // MAX_GROUP)):
        rows, scale = mixed_frame(problem, info, left[group], right)
        terms = np.zeros(MINOR_ERROR + 1)
        terms[: len(group)] = loading[group]
        terms[INFLATION], terms[MINOR_ERROR] = 2 * rows.gram_error + 4 * SINGLE_EPSILON, 16 * SINGLE_EPSILON
        margin = 2 * np.sqrt(loading[group]).sum() * (rows.row_error + 16 * SINGLE_EPSILON)
        parts.append(Part(rows, NUCLEAR, len(group), terms, margin, scale / amplitude))
    return parts


def hoelder_amplitude(products: np.ndarray) -> np.ndarray:
    """(Σ x^(2/3))^(3/2) over the last axis: the least Σ x σ with Σ 1/σ² = 1."""
    return np.sum(products ** (2 / 3), axis=-1) ** 1.5


@inlined
def nuclear_norm_of_two(terms: np.ndarray, scratch: np.ndarray) -> np.ndarray:
    """`nuclear_norm` for the usual case, without its loops."""
    first, second = splat(terms[0]) * load(scratch, GRAM), splat(terms[1]) * load(scratch, GRAM + 4 * WIDTH)
    a, b = load(scratch, GRAM + 2 * WIDTH), load(scratch, GRAM + 3 * WIDTH)
    inflation = splat(terms[INFLATION]) * (first + second) + splat(1e-12)
    first, second = first + inflation, second + inflation
    c1 = first + second
    return sqrt(c1 + splat(2) * sqrt(first * second - a * a - b * b + splat(terms[MINOR_ERROR]) * c1 * c1))


@inner
def nuclear_norm(count: int, terms: np.ndarray, scratch: np.ndarray) -> np.ndarray:
    """At least tr √G, from the sums c1 to c4 of the principal minors of the loaded Gram matrix G."""
    c1 = c2 = c3 = splat(0)
    for i in range(count):
        c1 = c1 + splat(terms[np.uint64(i)]) * load(scratch, GRAM + entry(i, i))
    inflation, c1 = splat(terms[INFLATION]) * c1 + splat(1e-12), splat(0)
    for i in range(count):
        ii = splat(terms[np.uint64(i)]) * load(scratch, GRAM + entry(i, i)) + inflation
        store(scratch, FACTOR + entry(i, i), ii)
        c1 = c1 + ii
        for j in range(i):
            jj, at = load(scratch, FACTOR + entry(j, j)), entry(i, j)
            a, b = load(scratch, GRAM + at), load(scratch, GRAM + at + WIDTH)
            store(scratch, FACTOR + at, a)
            store(scratch, FACTOR + at + WIDTH, b)
            minor = ii * jj - a * a - b * b
            c2 = c2 + minor
            for k in range(j):
                c, d = load(scratch, GRAM + entry(j, k)), load(scratch, GRAM + entry(j, k) + WIDTH)
                e, f = load(scratch, GRAM + entry(i, k)), load(scratch, GRAM + entry(i, k) + WIDTH)
                cycle = (a * c - b * d) * e + (a * d + b * c) * f
                c3 = c3 + minor * load(scratch, FACTOR + entry(k, k)) + cycle + cycle
                c3 = c3 - ii * (c * c + d * d) - jj * (e * e + f * f)
    error, two = splat(terms[MINOR_ERROR]) * c1 * c1, splat(2)
    c2, c3 = c2 + error, c3 + error * c1
    if count <= 2:
        return sqrt(c1 + two * sqrt(c2))
    # The singular values' elementary symmetric sums obey e1² = c1 + 2 e2, e2² = c2 + 2 e1 e3 - 2 e4 and
    # e3² = c3 + 2 e2 e4. Each right side rises with e1 to e3, so upper bounds give better upper bounds.
    e2, high, low = sqrt(splat(count * (count - 1) // 2) * c2), splat(0), splat(0)
    if count == MAX_GROUP:
        c4, error = cholesky(count, scratch), error * c1 * c1
        high, low = sqrt(c4 + error), sqrt(maximum(c4 - error, splat(0)))
    for _ in range(count - 2):
        e2 = sqrt(c2 - two * low + two * sqrt((c1 + two * e2) * (c3 + two * e2 * high)))
    return sqrt(c1 + two * e2)
