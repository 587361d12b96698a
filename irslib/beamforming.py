"""The best beams for a fixed channel: problem (10) of the paper once every tile has its mode.

As in section IV of the paper, each beam w is replaced by its covariance matrix W = w wᴴ, and the condition that W has
rank one is dropped. This semidefinite relaxation (SDR) is a convex program, which CVXPY solves. For a fixed channel it
loses nothing, because beams of the same power can be recovered from any solution.

A channel has the shape (K+J, N), with the K information receivers (IRs) first and then the J energy receivers (ERs).
It holds the rows hᴴ, so the paper's hᴴ W h is `h @ W @ h.conj()` here. Beams have the same shape, one for each
receiver. `solvers/beams/` solves the same program about a hundred times faster.
"""

import math
from collections.abc import Callable, Sequence

import cvxpy as cp
import numpy as np

from irslib.convex_solver import Solver, solve_program
from irslib.evaluation import transmit_power_w
from irslib.problem import HEADROOM, UNUSED_SHARE, Problem

# Anything that gives the best beams for a problem's targets on a channel, or None if it finds none.
Beamformer = Callable[[Problem, np.ndarray], np.ndarray | None]

# Zero forcing needs independent channels. Below this singular value of the unit channel vectors, which is about the
# angle between two of them, it would cost 120 dB more power.
SMALLEST_SINGULAR_VALUE = 1e-6
# Where interference and not noise sets an SINR, more power mends no shortfall, however small. So the covariances are
# made to exceed each SINR target by this share, which is far more than rounding and costs next to nothing.
SINR_RESERVE = 1e-7
# A solution is accepted if its beams need at most this share more than its covariances, and if the solver was given a
# guess within this factor of their power.
TIGHT = 1e-5
NEAR = 100
MAX_GUESSES = 5  # nearly always the first will do


def best_beams(problem: Problem, channel: np.ndarray, solver: str | Solver = "clarabel") -> np.ndarray | None:
    """Find the beams that meet C1 and C2 on a fixed channel with the least power.

    Parameters
    ----------
    problem : Problem
        It supplies the targets. Its own channels and its power cap are not used.
    channel : ndarray, shape (K+J, N)
        The end-to-end channel, as from `Problem.channel`.
    solver : str or CVXPY solver
        "clarabel", "mosek", or "cvxpy" for MOSEK where it is licensed.

    Returns
    -------
    ndarray of shape (K+J, N), or None
        The beams in √W, or None if the solver found none.

    Examples
    --------
    One IR with the channel gain 25 needs 0.4 mW to see 10 dB over 1 mW of noise.

    >>> channel = np.array([[3, 4j]])
    >>> problem = Problem(direct=channel, n_info=1, sinr_db=10, noise_dbm=0)
    >>> print(f"{np.linalg.norm(best_beams(problem, channel)) ** 2:.6f} W")
    0.000400 W
    """
    covariances_w = relaxed_covariances(problem, channel, solver)
    return None if covariances_w is None else beams_from_covariances(problem, channel, covariances_w)


def target_constraints(
    problem: Problem, received: Sequence[Sequence[cp.Expression]], floor: np.ndarray
) -> list[cp.Constraint]:
    """State C1 and C2, where `received[i][m]` is the power that receiver i gets from beam m.

    `floor` (K+J,) holds each IR's noise power and the RF power that each ER needs, in the unit of `received`.
    """
    constraints = []
    for i, powers in enumerate(received):
        if i < problem.n_info:
            interference = sum(power for beam, power in enumerate(powers) if beam != i)
            constraints.append(powers[i] / problem.sinr[i] - interference >= floor[i])  # C1, with eq. (8)
        else:
            constraints.append(sum(powers) >= floor[i])  # C2, with eq. (9)
    return constraints


def relaxed_covariances(problem: Problem, channel: np.ndarray, solver: str | Solver = "clarabel") -> np.ndarray | None:
    """Solve the SDR, and return the covariances W_k and V_j in watts, of shape (K+J, N, N), or None on failure."""
    n_receivers, n_antennas = channel.shape
    norms = np.linalg.norm(channel, axis=1)
    if n_receivers == 0:
        return np.zeros((0, n_antennas, n_antennas), complex)
    if not norms.all() or math.inf in problem.floor_w:
        return None  # a receiver has no channel, or asks for more than its harvester can ever give

    # The best beams lie in the span of the channels, so the program needs no more coordinates than receivers.
    span = np.linalg.qr((channel / norms[:, None]).conj().T).Q if n_antennas > n_receivers else np.eye(n_antennas)
    channel = channel @ span

    # A solver needs numbers near 1, and so a guess of the answer. Usually the most demanding receiver sets the power.
    # But where beams must nearly cancel at an IR, zero forcing is nearer, which leaves each IR only its noise.
    alone_w = np.max(problem.floor_w / norms**2 * np.concatenate([problem.sinr, np.ones(problem.n_energy)]))
    zero_forcing = np.linalg.pinv(channel[: problem.n_info]) * np.sqrt(problem.sinr * problem.noise_w)
    guesses = [(alone_w, np.full(problem.n_info, np.inf)), (alone_w + transmit_power_w(zero_forcing), problem.noise_w)]
    best, least_w = None, math.inf
    for _ in range(MAX_GUESSES):
        guess_w, disturbance_w = guesses.pop(0)
        covariances_w = _solve(problem, channel, guess_w, disturbance_w, solver)
        beams = None if covariances_w is None else beams_from_covariances(problem, channel, covariances_w)
        power_w = transmit_power_w(beams)
        if best is None or power_w < least_w:
            best, least_w = covariances_w, power_w
        if covariances_w is not None and beams is not None:
            is_tight = power_w <= (1 + TIGHT) * total_power(covariances_w)
            if is_tight and guess_w / NEAR < power_w < guess_w * NEAR:
                break
            signals_w = np.abs(np.sum(channel * beams, axis=1)[: problem.n_info]) ** 2
            guesses.insert(0, (power_w, signals_w / problem.sinr))  # this design is the next guess
        if not guesses:
            break
    return None if best is None else span @ best @ span.conj().T


def total_power(covariances: np.ndarray) -> float:
    """Return the transmit power of covariances (K+J, N, N), in their own unit."""
    return float(np.trace(covariances.sum(axis=0)).real)


def _solve(
    problem: Problem, channel: np.ndarray, power_w: float, disturbance_w: np.ndarray, solver: str | Solver
) -> np.ndarray | None:
    """Solve the SDR, given a guess of the power and of each IR's interference plus noise (K,).

    Each covariance is W = B X Bᴴ, where B Bᴴ = (I / power + Σ h hᴴ / allowed)⁻¹ over the IRs. An X near 1 then keeps
    near the guess in every direction.
    """
    n_info, size = problem.n_info, channel.shape[1]
    bases = []
    for beam in range(len(channel)):
        allowed_w = disturbance_w * np.where(np.arange(n_info) == beam, problem.sinr, 1)  # from this beam, at each IR
        limits = np.vstack([np.eye(size) / math.sqrt(power_w), channel[:n_info] / np.sqrt(allowed_w)[:, None]])
        bases.append(np.linalg.inv(np.linalg.qr(limits).R))
    amplitudes = channel @ np.array(bases)  # (beam, receiver, size)
    units = np.linalg.norm(amplitudes, axis=2).max(axis=0)  # one for each receiver's constraint
    amplitudes /= units[:, None]

    covariances = [cp.Variable((size, size), hermitian=size > 1) for _ in bases]
    by_beam = [
        cp.real(cp.sum(cp.multiply(rows @ covariance, rows.conj()), axis=1))  # hᴴ W h, for every receiver
        for rows, covariance in zip(amplitudes, covariances, strict=True)
    ]
    received = [[powers[i] for powers in by_beam] for i in range(len(channel))]
    constraints = [covariance >> 0 for covariance in covariances]
    constraints += target_constraints(problem, received, problem.floor_w / units**2)
    power = sum(
        cp.real(cp.trace(basis.conj().T @ basis / power_w @ covariance))
        for basis, covariance in zip(bases, covariances, strict=True)
    )
    if not solve_program(cp.Problem(cp.Minimize(power), constraints), solver, retry=True):
        return None
    return np.array(
        [basis @ one.value @ basis.conj().T for basis, one in zip(bases, covariances, strict=True)], complex
    )


def beams_from_covariances(problem: Problem, channel: np.ndarray, covariances_w: np.ndarray) -> np.ndarray | None:
    """Recover one beam per receiver from covariances (K+J, N, N) of any rank. Return None if no such beams will do.

    The beam w = W h / √(hᴴ W h) gives the receiver with the channel h all that W gave it, and what is left of W no
    longer reaches that receiver. Each IR takes its beam out of its own covariance, so no SINR changes. The ERs then
    take theirs in turn out of all that is left, so no ER receives less, and the total power does not rise.
    """
    candidates = [_topped_up(problem, channel, covariances_w), covariances_w]  # topping up can also cost too much
    return min((_split_into_beams(problem, channel, one) for one in candidates), key=transmit_power_w)


def _split_into_beams(problem: Problem, channel: np.ndarray, covariances_w: np.ndarray) -> np.ndarray | None:
    n_info = problem.n_info
    factors = list(_factors(covariances_w))
    beams = np.zeros(channel.shape, complex)
    for i in range(n_info):
        beams[i], factors[i] = _split_off_beam(factors[i], channel[i])
    if problem.n_energy:
        leftover = np.hstack(factors)
        for j in range(n_info, len(channel)):
            beams[j], leftover = _split_off_beam(leftover, channel[j])

        # An energy beam that carries only the solver's rounding error is switched off.
        shares = np.abs(channel[n_info:] @ beams[n_info:].T) ** 2 / problem.floor_w[n_info:, None]  # (ER, energy beam)
        beams[n_info:][shares.max(axis=0) < UNUSED_SHARE] = 0
    return scaled_to_targets(problem, channel, beams)


def constraint_matrix(channel: np.ndarray, beams: np.ndarray, sinr: np.ndarray) -> np.ndarray:
    """Return the matrix A for which C1 and C2 read A x ≥ `floor_w`, where x multiplies the power of each beam.

    An IR's row holds its signal over its target Γ, and the negated interference. An ER's row holds what it receives.
    """
    received = np.abs(channel @ beams.T) ** 2
    matrix = received.copy()
    for i, target in enumerate(sinr):
        matrix[i] = -received[i]
        matrix[i, i] = received[i, i] / target
    return matrix


def scaled_to_targets(problem: Problem, channel: np.ndarray, beams: np.ndarray) -> np.ndarray | None:
    """Rescale nearly feasible beams until C1 and C2 hold, one of them tightly. Return None if no scaling will do.

    A solver meets its constraints only to a tolerance, whereas a design must really meet them.
    """
    n_info = problem.n_info
    balance = constraint_matrix(channel, beams, problem.sinr * (1 + HEADROOM))

    # First raise the information beams by just enough to make good each IR's shortfall.
    shortfall_w = np.maximum(problem.floor_w[:n_info] - balance[:n_info].sum(axis=1), 0)
    try:
        inverse = np.linalg.inv(balance[:n_info, :n_info])
    except np.linalg.LinAlgError:
        return None
    if not np.all(inverse.sum(axis=1) > 0):
        # This is the feasibility test of power control: the powers that would meet the targets over unit noise must
        # all be positive. Otherwise the beams interfere so much that no powers will do.
        return None
    power_factors = np.ones(len(beams))
    power_factors[:n_info] += np.maximum(inverse @ shortfall_w, 0)

    # Then scale all beams together, until the receiver that is worst off is just served.
    achieved_w = balance @ power_factors
    achieved_w[:n_info] = np.maximum(
        achieved_w[:n_info], problem.floor_w[:n_info]
    )  # true by now, though rounding can hide it
    if not np.all(achieved_w > 0):
        return None
    power_factors *= np.max(problem.floor_w / achieved_w, initial=0) * (1 + HEADROOM)
    return beams * np.sqrt(power_factors)[:, None]


def _factors(covariances: np.ndarray) -> np.ndarray:
    """Factor each covariance as F Fᴴ, dropping the negative eigenvalues that a solver's tolerance leaves."""
    values, vectors = np.linalg.eigh(covariances)
    return vectors * np.sqrt(np.maximum(values, 0))[:, None, :]


def _split_off_beam(factor: np.ndarray, h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split the covariance F Fᴴ into a beam, and the factor of a remainder that does not reach the channel vector h."""
    amplitudes = h @ factor
    if not amplitudes.any():
        return np.zeros_like(h), factor
    amplitudes /= np.linalg.norm(amplitudes)
    beam = factor @ amplitudes.conj()
    return beam, factor - np.outer(beam, amplitudes)


def _topped_up(problem: Problem, channel: np.ndarray, covariances_w: np.ndarray) -> np.ndarray:
    """Make good each IR's shortfall along its zero-forcing direction, which disturbs no other IR.

    Beside an ER, an IR can need less power than the solver's tolerance. Its covariance is then mere rounding error.
    """
    n_info = problem.n_info
    factors = _factors(covariances_w)
    covariances_w = factors @ factors.conj().swapaxes(1, 2)
    norms = np.linalg.norm(channel[:n_info], axis=1)
    if n_info == 0 or not norms.all():
        return covariances_w
    directions = channel[:n_info] / norms[:, None]
    if np.linalg.matrix_rank(directions, tol=SMALLEST_SINGULAR_VALUE) < n_info:
        return covariances_w

    received_w = np.sum(np.abs(channel[:n_info] @ factors) ** 2, axis=2)  # (covariance, IR)
    is_own = np.eye(len(channel), n_info, dtype=bool)
    interference_w = received_w.sum(axis=0, where=~is_own)
    shortfall_w = np.maximum(
        problem.sinr * (1 + SINR_RESERVE) * (interference_w + problem.noise_w) - received_w[is_own], 0
    )
    additions = (np.linalg.pinv(directions) * np.sqrt(shortfall_w) / norms).T  # (IR, N)
    covariances_w[:n_info] += additions[:, :, None] * additions[:, None, :].conj()
    return covariances_w
