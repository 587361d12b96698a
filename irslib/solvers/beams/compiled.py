"""The compiled solver for the best beams on a fixed channel: problem (10) of the paper with the modes given.

A solve maximises the dual problem (`barrier.py`, and docs/bounds.md, section 1), which gives a lower bound on the
power. It then recovers beams that attain that bound (`recovery.py`). At the paper's size it takes some tens of
microseconds.

A channel has the shape (K+J, N), with the K information receivers (IRs) first and then the J energy receivers (ERs).
`sinr` (K,) holds the IRs' targets Γ as ratios. `floor_w` (K+J,) holds each IR's noise power, and then the RF power that
each ER needs. A *cutoff* is a power at which the caller loses interest: a solve whose lower bound reaches it is given
up, without beams.
"""

import math
from typing import NamedTuple

import numpy as np

from irslib.problem import Problem
from irslib.solvers.beams.barrier import (
    BOUND_MARGIN,
    INVERSE_T,
    POINT,
    block_signs,
    factor_blocks,
    overloaded,
    solve_dual,
)
from irslib.solvers.beams.linalg import dot, norm_squared, triangular_form
from irslib.solvers.beams.recovery import covariance_roots, rank_one_beams, rescale_to_targets
from irslib.solvers.machine.compiler import helper, inner, kernel
from irslib.solvers.machine.interrupts import call_kernel, is_overdue

# The relative duality gap at which a solve stops. It is a tenth of the shortfall that still counts as meeting a target.
GAP = 1e-7
# A solve that ends with a larger gap than this (0.0001 dB) has stalled. It is repeated in a better basis, to this gap.
STALLED_GAP = 2e-5
# A design is solved in full only if it may beat the best by this share. Being above GAP, it keeps a design of equal
# power from being solved to the end.
TIE = 3e-7
# The work of a Newton step from which a whole solve takes a tenth of a second. Ctrl-C can cut such a solve short.
LONG_STEP_WORK = 1e5

# The arguments `tiles`, `designs` and `modes` for a channel that is already summed: one assignment, of no tiles.
_NO_TILES = np.empty((0, 0, 0, 0), complex), np.empty((1, 0), np.int64), np.empty(0, np.int64)


class BeamSolution(NamedTuple):
    """The result of a solve for the beams."""

    power_w: float  # the power of the beams; inf if none were found
    bound_w: float  # a lower bound on the least power; inf if the targets provably cannot be met
    beams: np.ndarray  # (K+J, N), in √W
    dual: np.ndarray  # (K+J,), the dual variables y of C1 and C2; zero without beams
    steps: int  # the work done, in Newton steps

    @property
    def beams_if_any(self) -> np.ndarray | None:
        """The beams, or None if none were found."""
        return self.beams if self.power_w < math.inf else None


def solve_beams(channel: np.ndarray, sinr: np.ndarray, floor_w: np.ndarray, cutoff_w: float = math.inf) -> BeamSolution:
    """Find the beams that meet C1 and C2 on one channel with the least power."""
    return _solve(np.ascontiguousarray(channel), *_NO_TILES, sinr, floor_w, cutoff_w)


def solve_designs(problem: Problem, designs: np.ndarray, modes: np.ndarray, cutoff_w: float) -> BeamSolution:
    """Solve several assignments of modes (design, T). Return the best one's beams, and a lower bound on them all.

    The best assignment is written into `modes` (T,). A mode of -1 in `designs` stands for that tile's entry in `modes`
    at the time, and so for its mode in the best assignment so far.
    """
    designs = np.ascontiguousarray(designs, np.int64)
    return _solve(problem.direct, problem.tiles, designs, modes, problem.sinr, problem.floor_w, cutoff_w)


def best_beams(problem: Problem, channel: np.ndarray) -> np.ndarray | None:
    """Return the best beams (K+J, N), or None. This is the fast counterpart of `irslib.beamforming.best_beams`."""
    return solve_beams(channel, problem.sinr, problem.floor_w).beams_if_any


def power_gradient(channel: np.ndarray, sinr: np.ndarray, beams: np.ndarray, dual: np.ndarray) -> np.ndarray:
    """Return the gradient D (K+J, N) of the least power in the channel, so that d(power) = Re Σ D · d(channel).

    By the envelope theorem, it is the gradient of the Lagrangian at the optimal `beams` and `dual` variables.
    """
    gradient = np.zeros(channel.shape, complex)
    _add_gradient(channel, sinr, beams, dual, gradient)
    return gradient


def step_cost(problem: Problem) -> int:
    """Return the work of one Newton step, with its part of summing the tiles' channels, in units of the work budget."""
    summing = problem.n_tiles * problem.direct.size // 200  # the divisor is tuned, like those below
    return newton_step_work(problem.n_info, *problem.direct.shape) + summing


def newton_step_work(n_info: int, n_receivers: int, n_antennas: int) -> int:
    """Count the operations of one Newton step. The numbers are tuned so that a unit takes as long here as elsewhere."""
    rank = min(n_receivers, n_antennas)
    for_blocks = max(n_info, 1) * rank * (n_receivers + rank)
    for_hessian = n_receivers * n_receivers // 4
    return 20 + n_receivers * (for_blocks + for_hessian + n_antennas) // 6


def _solve(
    direct: np.ndarray,
    tiles: np.ndarray,
    designs: np.ndarray,
    modes: np.ndarray,
    sinr: np.ndarray,
    floor_w: np.ndarray,
    cutoff_w: float,
) -> BeamSolution:
    """Call the kernel. It fills arrays that are made here, and returns only numbers.

    To return an array, Numba calls back into Python. A Ctrl-C that raises in there crashes the process.
    """
    beams = np.zeros(direct.shape, complex)
    dual = np.zeros(len(direct))
    is_long = newton_step_work(len(sinr), *direct.shape) > LONG_STEP_WORK
    arguments = direct, tiles, designs, modes, sinr, floor_w, float(cutoff_w), beams, dual
    power_w, bound_w, steps = call_kernel(_solve_designs, *arguments, is_long=is_long)
    if is_long and power_w == cutoff_w == math.inf and bound_w < math.inf and is_overdue():
        # The solve was cut short before it had any beams. Simple ones for its first design are better than none.
        modes[:] = np.where(designs[0] < 0, modes, designs[0])
        channel = direct + sum(tile[mode] for tile, mode in zip(tiles, modes, strict=True))
        beams = _zero_forcing(channel, sinr, floor_w)
        power_w = rescale_to_targets(channel, beams, sinr, floor_w)
    return BeamSolution(power_w, bound_w, beams, dual, steps)


def _zero_forcing(channel: np.ndarray, sinr: np.ndarray, floor_w: np.ndarray) -> np.ndarray:
    """Return beams (K+J, N) that no IR hears but their own, at about the strength that each receiver needs."""
    info, energy = np.split(channel, [len(sinr)])
    noise_w, thresholds_w = np.split(floor_w, [len(sinr)])
    inverse = np.linalg.pinv(info)
    info_beams = inverse * np.sqrt(sinr * noise_w)
    matched = energy.conj().T * np.sqrt(thresholds_w) / np.linalg.norm(energy, axis=1) ** 2
    energy_beams = matched - inverse @ (info @ matched)
    return np.ascontiguousarray(np.hstack([info_beams, energy_beams]).T)


# The rest is compiled. It copies arrays in loops, which Numba compiles faster than assignments to slices.


@helper
def _solve_in_one_basis(
    channel: np.ndarray,
    sinr: np.ndarray,
    floor_w: np.ndarray,
    cutoff_w: float,
    priority: np.ndarray,
    gap: float,
    stop: np.ndarray,
) -> tuple[float, float, np.ndarray, np.ndarray, int]:
    """Solve one channel to the relative `gap`, and return the fields of a BeamSolution.

    `priority` (K+J,) chooses the basis, as in `triangular_form`. It is overwritten with the last dual iterate.
    """
    n_receivers = len(channel)
    n_info = len(sinr)
    beams = np.zeros(channel.shape, np.complex128)
    dual = np.zeros(n_receivers)
    if n_receivers == 0:
        return 0.0, 0.0, beams, dual, 0

    # Work with unit channel vectors in their own span, and in a unit of power that makes the largest weight 1.
    norms, unit_channel, basis, info_rank = triangular_form(channel, n_info, priority)
    weights = np.empty(n_receivers)
    unit_w = 0.0
    for i in range(n_receivers):
        weights[i] = floor_w[i] / norms[i] ** 2
        unit_w = max(unit_w, weights[i])
    is_out_of_reach = unit_w == math.inf  # some receiver's channel vector is zero
    if is_out_of_reach or (info_rank < n_info and overloaded(channel, sinr)):
        return math.inf, math.inf, beams, dual, 1
    for i in range(n_receivers):
        weights[i] /= unit_w

    signs = block_signs(sinr, n_receivers)
    bound, y, centre, steps = solve_dual(unit_channel, signs, weights, sinr, cutoff_w / unit_w, gap, stop)
    bound_w = bound * unit_w
    for i in range(n_receivers):
        priority[i] = y[i]
        dual[i] = centre[POINT, i] / norms[i] ** 2
    if bound >= cutoff_w / unit_w:
        return math.inf, max(bound_w, cutoff_w), beams, dual, steps
    if centre[INVERSE_T, 0] == 0:  # without a centred point there are no beams
        return math.inf, bound_w, beams, dual, steps

    # Recover the beams in the span, and take them back to the antennas and to watts.
    roots = covariance_roots(unit_channel, signs, centre)
    beams_in_span = rank_one_beams(unit_channel, roots, n_info, weights)
    for i in range(n_receivers):
        for p in range(len(basis)):
            for n in range(channel.shape[1]):
                beams[i, n] += math.sqrt(unit_w) * beams_in_span[i, p] * basis[p, n].conjugate()
    power_w = rescale_to_targets(channel, beams, sinr, floor_w)
    return power_w, bound_w, beams, dual, steps


@inner
def _sum_channel(
    direct: np.ndarray, tiles: np.ndarray, design: np.ndarray, modes: np.ndarray, channel: np.ndarray
) -> None:
    """Fill in the end-to-end channel of the assignment `design`. Where that has -1, the mode is taken from `modes`."""
    for i in range(channel.shape[0]):
        for n in range(channel.shape[1]):
            channel[i, n] = direct[i, n]
    for t in range(len(modes)):
        mode = design[t] if design[t] >= 0 else modes[t]
        for i in range(channel.shape[0]):
            for n in range(channel.shape[1]):
                channel[i, n] += tiles[t, mode, i, n]


@inner
def _is_ruled_out(
    channel: np.ndarray,
    signs: np.ndarray,
    floor_w: np.ndarray,
    cutoff_w: float,
    last_dual: np.ndarray,
    trial: np.ndarray,
    factors: np.ndarray,
) -> bool:
    """Return whether another channel's dual point proves that this channel needs at least `cutoff_w`.

    `last_dual` is for unit channel vectors. It is scaled so that its bound just passes the cutoff, and is then tested
    for feasibility. `trial` and `factors` are scratch space.
    """
    bound_w = 0.0
    for i in range(len(channel)):
        trial[i] = last_dual[i] / norm_squared(channel[i])
        bound_w += trial[i] * floor_w[i]
    for i in range(len(channel)):
        trial[i] *= cutoff_w * (1 + 2 * BOUND_MARGIN) / bound_w
    return factor_blocks(channel, signs, trial, factors) > -math.inf


@kernel
def _solve_designs(
    direct: np.ndarray,
    tiles: np.ndarray,
    designs: np.ndarray,
    modes: np.ndarray,
    sinr: np.ndarray,
    floor_w: np.ndarray,
    cutoff_w: float,
    best_beams: np.ndarray,
    best_dual: np.ndarray,
    stop: np.ndarray,
) -> tuple[float, float, int]:
    """Do the work of `solve_designs`. Return the best power, a lower bound on all the designs, and the steps taken.

    The best design is written into `modes`, `best_beams` and `best_dual`. Setting `stop[0]` ends the call early.
    """
    n_receivers, n_antennas = direct.shape
    channel = np.empty(direct.shape, np.complex128)
    priority = np.empty(n_receivers)

    # Successive designs are alike, so the dual point of the last one often rules out the next without a solve. That
    # test works on all N antennas, so it saves nothing if they are many more than the receivers.
    reuses_dual = len(designs) > 1 and n_antennas <= 2 * n_receivers
    block_size = n_antennas if reuses_dual else 0
    signs = block_signs(sinr, n_receivers)
    factors = np.empty((len(signs), block_size, block_size), np.complex128)
    last_dual = np.zeros(n_receivers)
    trial_dual = np.empty(n_receivers)

    best_w = math.inf
    least_bound_w = math.inf
    total_steps = 0
    for d in range(len(designs)):
        if d > 0 and stop[0]:
            return best_w, 0.0, total_steps  # nothing is known of the designs that are left
        _sum_channel(direct, tiles, designs[d], modes, channel)
        if reuses_dual and _is_ruled_out(channel, signs, floor_w, cutoff_w, last_dual, trial_dual, factors):
            least_bound_w = min(least_bound_w, cutoff_w)
            total_steps += 1
            continue

        # Nearly parallel channel vectors can stall a solve. Their dual variables are then large, and the first attempt
        # leaves those in `priority`. So the second attempt takes these vectors into its basis first.
        for i in range(n_receivers):
            priority[i] = 1
        design_bound_w = 0.0
        has_improved = False
        for gap in (GAP, STALLED_GAP):
            solved = _solve_in_one_basis(channel, sinr, floor_w, cutoff_w, priority, gap, stop)
            power_w, bound_w, beams, dual, steps = solved
            design_bound_w = max(design_bound_w, bound_w)
            total_steps += steps + 2  # the work before and after the Newton steps counts as two more
            if power_w < best_w:
                has_improved = True
                best_w = power_w
                for i in range(n_receivers):
                    best_dual[i] = dual[i]
                    for n in range(n_antennas):
                        best_beams[i, n] = beams[i, n]
            is_settled = design_bound_w >= cutoff_w or power_w <= design_bound_w * (1 + STALLED_GAP)
            if is_settled or stop[0]:
                break

        least_bound_w = min(least_bound_w, design_bound_w)
        for i in range(n_receivers):
            last_dual[i] = priority[i]
        if has_improved:
            cutoff_w = min(cutoff_w, best_w * (1 - TIE))
            for t in range(len(modes)):
                if designs[d, t] >= 0:
                    modes[t] = designs[d, t]
    return best_w, least_bound_w, total_steps


@kernel
def _add_gradient(
    channel: np.ndarray, sinr: np.ndarray, beams: np.ndarray, dual: np.ndarray, gradient: np.ndarray
) -> None:
    """Add the gradient of the Lagrangian's terms -y_i sign |h_i f_b|², for every receiver i and beam f_b."""
    for i in range(len(channel)):
        for b in range(len(channel)):
            if i >= len(sinr):
                sign = 1.0  # an ER harvests every beam
            elif i == b:
                sign = 1 / sinr[i]
            else:
                sign = -1.0
            weight = -2 * dual[i] * sign * dot(channel[i], beams[b]).conjugate()
            for n in range(channel.shape[1]):
                gradient[i, n] += weight * beams[b, n]
