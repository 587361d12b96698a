"""The semidefinite program (SDP) for beams under a channel error: "Fixed modes" in docs/bounds.md, section 8.

Each channel vector h_i may be wrong by up to ε times its norm. With unit h_i and B_i = [ε I, h_iᴴ], the S-lemma says
that receiver i is served under every such error if and only if, for some multiplier λ_i ≥ 0,

    B_iᴴ Q_i B_i + λ_i diag(I, -1) - w_i diag(0, 1) ⪰ 0.

Q_i is the sum of the beams' covariance matrices, with the signs that they have in that receiver's constraint C1 or C2.
There is one covariance for each of the K information receivers (IRs), and one for the beams of all J energy receivers
(ERs). w_i is an IR's noise power, or the RF power that an ER needs. The SDP minimises the covariances' total trace.

The SDP is handed to Clarabel directly, in its form: minimise cost · x, such that offset - matrix @ x lies in cones.
"""

import functools
import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress

import clarabel
import numpy as np
from cvxpy import SolverError
from scipy import sparse

from irslib import checks
from irslib.convex_solver import without_panic
from irslib.problem import Problem
from irslib.solvers.beams.compiled import BeamSolution
from irslib.solvers.machine import interrupts
from irslib.solvers.machine.clock import Clock

MAX_RANK = 16  # the largest rank of a channel that is accepted, since the SDP's time grows with its sixth power
GRACE_S = 1.0  # the time that an SDP gets however little is left, which is enough at the paper's size
# The relative margin of the lower bound for rounding (docs/bounds.md, section 9). It is some thousand rounding errors.
MARGIN = 1e-12
# What Clarabel adds to the diagonal of its linear systems. Tuned: it is ten times Clarabel's default.
REGULARISATION = 1e-7
# Stands in for a received power of zero, so that an empty covariance gives a zero beam rather than 0 / 0.
TINY_POWER = 1e-30
# The size (K+J) rank⁴ above which one iteration of Clarabel can take too long to wait for after Ctrl-C. It lies just
# above that of eight receivers and antennas, whose whole program ends in about a second.
LARGE_PROGRAM = 5e4

SdpSolution = tuple[np.ndarray, list[np.ndarray]]  # the covariances, and each receiver's dual matrix


def _hermitian_basis(size: int) -> np.ndarray:
    """Return matrices (size², size, size) whose real combinations are all the Hermitian matrices."""
    units = np.eye(size**2).reshape(-1, size, size)
    transposed = units.swapaxes(1, 2)
    return (units + transposed + 1j * (units - transposed)) / 2


def _packed(matrices: np.ndarray) -> np.ndarray:
    """Write each Hermitian matrix (count, n, n) as one column, in the form of Clarabel's real semidefinite cone.

    A + jB is positive semidefinite exactly if the real matrix [[A, -B], [B, A]] is. Clarabel takes one triangle of
    that, with the entries off the diagonal multiplied by √2.
    """
    real = np.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]])
    i, j = np.tril_indices(real.shape[1])
    return (real[:, i, j] * np.where(i == j, 1, math.sqrt(2))).T


def _unpacked(column: np.ndarray, size: int) -> np.ndarray:
    """Turn a dual vector in the form of `_packed` into a Hermitian matrix, with any negative eigenvalue set to zero."""
    real = np.zeros((2 * size, 2 * size))
    i, j = np.tril_indices(2 * size)
    real[i, j] = real[j, i] = column / np.where(i == j, 1, math.sqrt(2))
    real_part = real[:size, :size] + real[size:, size:]
    imaginary_part = real[size:, :size] - real[:size, size:]
    values, vectors = np.linalg.eigh(real_part + 1j * imaginary_part)
    return (vectors * np.maximum(values, 0)) @ vectors.conj().T


def _settings(clock: Clock) -> clarabel.DefaultSettings:
    settings = clarabel.DefaultSettings()
    settings.time_limit = max(clock.left_s, GRACE_S)
    settings.verbose = False
    settings.max_threads = 1
    settings.chordal_decomposition_enable = False  # the matrices are dense
    settings.equilibrate_enable = False  # the SDP comes scaled; with Clarabel's own scaling, one solve in eight stalls
    settings.static_regularization_constant = REGULARISATION
    return settings


def _unless_abandoned(run: Callable[[Callable[[], bool]], SdpSolution]) -> SdpSolution | None:
    """Call `run(must_stop)` in a second thread. Return its result, or None once it is overdue.

    Clarabel asks whether it must stop only between two iterations, which can be many seconds apart. So it is left
    behind, and its thread ends by itself after the current iteration.
    """
    is_abandoned = threading.Event()
    pool = ThreadPoolExecutor(1)
    try:
        call = pool.submit(run, is_abandoned.is_set)
        while wait([call], interrupts.POLL_S).not_done:
            if interrupts.is_overdue():
                return None
        return call.result()
    finally:
        is_abandoned.set()
        pool.shutdown(wait=False)


class RobustSdp:
    """The SDP for one channel (K+J, N) and the relative error ε. `exact` is the solution without any error.

    Vectors are expressed in an orthonormal basis of the channel's span, which has `rank` dimensions. Powers are in
    units of the exact solution's. Covariances come as an array (K+1, rank, rank), with that of the ERs last.
    """

    def __init__(self, problem: Problem, channel: np.ndarray, error: float, exact: BeamSolution, clock: Clock) -> None:
        n_info = problem.n_info
        n_receivers = len(channel)
        self.clock = clock
        self.n_info = n_info
        self.unit_w = exact.power_w

        norms = np.linalg.norm(channel, axis=1)
        self.basis, coordinates = np.linalg.qr((channel / norms[:, None]).conj().T)
        self.rank = len(coordinates)
        self.unit_vectors = coordinates.T  # (K+J, rank), the h_iᴴ
        if self.rank > MAX_RANK:
            raise checks.expected("channel_error_db", f"at most {MAX_RANK} receivers or antennas", channel.shape)

        # What an IR gets from other beams can be a billionth of the power. So its constraint is divided by the size of
        # its terms: the interference and noise of the exact solution, or what the error lets leak if that is more.
        signals = np.abs(np.sum(channel * exact.beams, axis=1) / norms)[:n_info] ** 2 / self.unit_w
        scales = np.ones(n_receivers)
        scales[:n_info] = np.maximum(signals / problem.sinr, error**2)
        error_parts = np.broadcast_to(error * np.eye(self.rank), (n_receivers, self.rank, self.rank))
        unscaled_maps = np.concatenate([error_parts, self.unit_vectors[..., None]], axis=2)
        # (K+J, rank, rank + 1), the B_i. With its error, h_iᴴ is B_i @ (δ, 1) for some ‖δ‖ ≤ 1.
        self.error_maps = unscaled_maps / np.sqrt(scales)[:, None, None]
        self.floor = problem.floor_w / norms**2 / self.unit_w / scales  # (K+J,), the w_i

        # signs[i, b] is the factor of covariance b in Q_i: 1/Γ for an IR's own, -1 for its others, and +1 for an ER.
        self.signs = np.ones((n_receivers, n_info + 1))
        self.signs[:n_info] = -1
        self.signs[range(n_info), range(n_info)] = 1 / problem.sinr
        self.n_covariances = n_info + 1 if problem.n_energy > 0 else n_info  # those that are in use

    def solve(
        self, reserve: float, directions: np.ndarray | None = None, penalties: np.ndarray | float = 0.0
    ) -> SdpSolution:
        """Solve the SDP. Return the covariances, and the dual matrix Z_i of each receiver's inequality.

        The SINR targets are raised by the share `reserve`. If `directions` (count, rank) are given, the first beams
        keep these directions, and only their powers are free. `penalties` (K+1, rank, rank) make each covariance W
        cost tr((I + penalty) W) in place of its power tr(W). If there is no solution, all results are zero.
        """
        if directions is None:
            directions = self.unit_vectors[:0]
        run = functools.partial(self._build_and_solve, reserve, directions, penalties)
        n_receivers = len(self.unit_vectors)
        solution = None
        with suppress(SolverError), without_panic():
            if n_receivers * self.rank**4 <= LARGE_PROGRAM:
                solution = run(interrupts.is_overdue)
            elif not interrupts.is_overdue():
                solution = _unless_abandoned(run)
        if solution is not None:
            return solution
        no_covariances = np.zeros((self.n_info + 1, self.rank, self.rank), complex)
        return no_covariances, [np.zeros((self.rank + 1, self.rank + 1), complex)] * n_receivers

    def _build_and_solve(
        self, reserve: float, directions: np.ndarray, penalties: np.ndarray | float, must_stop: Callable[[], bool]
    ) -> SdpSolution:
        """Do the work of `solve`. Clarabel calls `must_stop` after each of its iterations."""
        n_receivers = len(self.unit_vectors)
        n_fixed = len(directions)

        # The variables x are one real coefficient for each term of the covariances, and then the multipliers λ_i.
        terms, owners = self._terms(directions)
        variables = np.eye(len(terms) + n_receivers)  # variables[v] @ x is the variable v

        # Each block is the linear part of one constraint. First come the receivers' inequalities.
        blocks, constants = self._receiver_inequalities(terms, owners, reserve)
        cones = [clarabel.PSDTriangleConeT(2 * (self.rank + 1)) for _ in blocks]
        # Each covariance that is free must be positive semidefinite.
        packed_basis = _packed(_hermitian_basis(self.rank))
        for first in range(n_fixed, len(terms), self.rank**2):
            blocks.append(packed_basis @ variables[first : first + self.rank**2])
            cones.append(clarabel.PSDTriangleConeT(2 * self.rank))
        # The powers along the fixed directions, and the multipliers, must not be negative.
        blocks += [variables[:n_fixed], variables[len(terms) :]]
        cones.append(clarabel.NonnegativeConeT(n_fixed + n_receivers))

        matrix = sparse.csc_matrix(-np.vstack(blocks))
        offset = np.pad(constants, (0, matrix.shape[0] - len(constants)))
        prices = np.broadcast_to(np.eye(self.rank) + penalties, (self.n_info + 1, self.rank, self.rank))
        term_costs = np.einsum("pij,pji->p", prices[owners], terms).real  # the traces of price @ term
        cost = np.pad(term_costs, (0, n_receivers))
        no_quadratic_cost = sparse.csc_matrix(variables.shape)

        solver = clarabel.DefaultSolver(no_quadratic_cost, cost, matrix, offset, cones, _settings(self.clock))
        solver.set_termination_callback(lambda _: must_stop())
        found = solver.solve()

        coefficients = np.nan_to_num(found.x)[: len(terms)]
        is_owner = owners == np.arange(self.n_info + 1)[:, None]  # (K+1, term)
        covariances = np.tensordot(is_owner * coefficients, terms, 1)
        packed_duals = np.nan_to_num(found.z)[: len(constants)].reshape(n_receivers, -1)
        return covariances, [_unpacked(column, self.rank + 1) for column in packed_duals]

    def _terms(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the matrices (term, rank, rank) that make up the covariances, and the covariance that owns each.

        A beam with a fixed direction d has the single term d dᴴ. A free covariance has a whole basis of rank² terms.
        """
        n_fixed = len(directions)
        terms = [np.outer(direction, direction.conj())[None] for direction in directions]
        owners = [min(beam, self.n_info) for beam in range(n_fixed)]
        if n_fixed < len(self.unit_vectors):
            for owner in range(n_fixed, self.n_covariances):
                terms.append(self._scaled_basis(owner))
                owners += [owner] * self.rank**2
        return np.concatenate(terms), np.array(owners)

    def _scaled_basis(self, owner: int) -> np.ndarray:
        """Return a basis (rank², rank, rank) for one covariance, whose terms are of order 1 in every IR's constraint.

        The Hermitian basis is shrunk along the IRs' scaled channel vectors, which can be very long.
        """
        weights = np.sqrt(np.abs(self.signs[: self.n_info, owner, None]))
        weighted_vectors = self.error_maps[: self.n_info, :, -1] * weights
        _, values, vectors = np.linalg.svd(np.vstack([np.eye(self.rank), weighted_vectors.conj()]))
        return (vectors.conj().T / values) @ _hermitian_basis(self.rank) @ (vectors / values[:, None])

    def _receiver_inequalities(
        self, terms: np.ndarray, owners: np.ndarray, reserve: float
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Return each receiver's inequality as a packed matrix that multiplies x, and their constants end to end."""
        n_receivers = len(self.unit_vectors)
        size = self.rank + 1
        signs = self.signs.copy()
        signs[range(self.n_info), range(self.n_info)] /= 1 + reserve

        corner = np.zeros((1, size, size), complex)  # diag(0, 1)
        corner[0, -1, -1] = 1
        multiplier_column = _packed(np.eye(size) - 2 * corner)  # diag(I, -1)
        blocks = []
        for i, error_map in enumerate(self.error_maps):
            by_terms = _packed(error_map.conj().T @ terms @ error_map) * signs[i, owners]
            by_multipliers = multiplier_column * (np.arange(n_receivers) == i)
            blocks.append(np.hstack([by_terms, by_multipliers]))
        return blocks, -np.outer(self.floor, _packed(corner)).ravel()

    def bound_w(self, duals: list[np.ndarray]) -> float:
        """Return the lower bound P ≥ Σ c_i w_i / max λmax(C_b), which holds for any positive semidefinite `duals` Z_i.

        The symbols are those of docs/bounds.md, section 8.
        """
        # The last diagonal entry c_i of each Z_i must be at least the sum of the others.
        matrices = np.array(duals)
        other_entries = np.trace(matrices[:, :-1, :-1], axis1=1, axis2=2).real
        matrices[:, -1, -1] = np.maximum(matrices[:, -1, -1].real, other_entries) * (1 + MARGIN)
        needed = self.floor @ matrices[:, -1, -1].real  # Σ c_i w_i

        grams = self.error_maps @ matrices @ self.error_maps.conj().swapaxes(1, 2)  # G_i
        signs = self.signs[:, list(range(self.n_covariances))].T
        signed_sums = np.tensordot(signs, grams, 1)  # C_b
        rounding = MARGIN * np.abs(signs) @ np.trace(grams, axis1=1, axis2=2).real
        largest_eigenvalue = np.max(np.linalg.eigvalsh(signed_sums)[:, -1] + rounding)
        if not needed > 0:
            return 0.0
        if largest_eigenvalue <= 0:
            return math.inf
        return float(self.unit_w * needed / largest_eigenvalue)

    def beams(self, covariances: np.ndarray) -> np.ndarray:
        """Turn covariances into beams (K+J, rank).

        An IR's beam W hᴴ / √(h W hᴴ) keeps all that the IR gets from its covariance W without an error. The energy
        beams are the strongest eigenvectors of what is then left of all the covariances.
        """
        beams = np.zeros(self.unit_vectors.shape, complex)
        for k in range(self.n_info):
            direction = covariances[k] @ self.unit_vectors[k]
            received = np.vdot(self.unit_vectors[k], direction).real
            beams[k] = direction / math.sqrt(max(received, TINY_POWER))

        remainder = covariances.sum(axis=0) - beams.T @ beams.conj()
        values, vectors = np.linalg.eigh(remainder)
        strongest_first = (vectors * np.sqrt(np.maximum(values, 0))).T[::-1]
        n_energy_beams = min(len(beams) - self.n_info, self.rank)
        beams[self.n_info : self.n_info + n_energy_beams] = strongest_first[:n_energy_beams]
        return beams

    def at_antennas(self, beams: np.ndarray) -> np.ndarray:
        """Convert beams (K+J, rank) in the SDP's basis and unit to beams (K+J, N) in √W."""
        return math.sqrt(self.unit_w) * beams @ self.basis.T
