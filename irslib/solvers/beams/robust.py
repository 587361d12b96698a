"""Beams for a fixed channel that meet every target under every error of relative size ε (docs/bounds.md, section 8).

Clarabel solves the semidefinite relaxation of this problem (`robust_sdp.py`), but its answer is not trusted. The beams
that are recovered from it must pass the exact worst case of `worst_case.py`, and the lower bound comes from a dual
point that irslib checks itself. Under an error the relaxation can have a gap, so several recoveries are tried.

A channel has the shape (K+J, N), with the K information receivers (IRs) first and then the J energy receivers (ERs).
"""

import math
from collections.abc import Iterator

import numpy as np

from irslib.problem import Problem
from irslib.solvers.beams.compiled import BeamSolution, solve_beams
from irslib.solvers.beams.robust_sdp import RobustSdp
from irslib.solvers.machine import interrupts
from irslib.solvers.machine.clock import Clock
from irslib.worst_case import worst_case

# Beams within this share of the lower bound (0.0004 dB) are good enough, and no further program is solved for them.
CLOSE_ENOUGH = 1e-4
# The shares by which the SINR targets are raised in the program, to cover Clarabel's inaccuracy. Where interference
# limits an SINR, more power could not mend a shortfall afterwards. The second is used only if the first gives no beams.
RESERVES = (1e-5, 1e-3)
# The rising penalties on power outside a covariance's strongest direction. They are tuned: each costs one program, and
# the mild ones come first because they move the solution least.
PENALTIES = (0.5, 2.0, 8.0, 32.0)
# The relative margin for rounding in the test for an error that no channel survives (docs/bounds.md, section 9).
ERROR_LIMIT_MARGIN = 1e-9

# Beams that miss a target are strengthened a little more than they fall short, since that raises the interference too.
# This overshoot starts at a negligible share, and is tripled in each round. In the last it is 0.2 %, or 0.008 dB.
FIRST_OVERSHOOT = 1e-8
OVERSHOOT_GROWTH = 3
MAX_STRENGTHENINGS = 12
HOPELESS_RATIO = 1e-6  # beams that miss a target by 60 dB are not worth strengthening


def robust_solution(power_w: float, bound_w: float, beams: np.ndarray) -> BeamSolution:
    """Make the BeamSolution of beams under a channel error, which has no dual variables and counts no steps."""
    return BeamSolution(power_w, bound_w, beams, np.zeros(len(beams)), 0)


def bound_under_error_w(problem: Problem, bound_w: float, error: float) -> float:
    """Turn a lower bound for the exact channel into one under the relative error ε.

    One possible error weakens every channel vector by the factor 1 - ε. The bound is infinite for "an error that no
    channel survives" (docs/bounds.md, section 8), which can erase a channel vector or turn it to another IR's beam.
    """
    if error >= 1:
        return math.inf
    if problem.n_info > 1:
        mean_target = math.sqrt(np.prod(np.sort(problem.sinr)[-2:]))  # g, the geometric mean of the two highest
        if mean_target >= 1 and error**2 * (1 + mean_target) >= 1 + ERROR_LIMIT_MARGIN:
            return math.inf
    return bound_w / (1 - error) ** 2


def solve_robust(
    problem: Problem, channel: np.ndarray, error: float, clock: Clock, cutoff_w: float = math.inf
) -> BeamSolution:
    """Find beams of little power that meet the targets under the relative `error`, and a lower bound on that power.

    The solve is given up, without beams, if the lower bound reaches `cutoff_w`.
    """
    exact = solve_beams(channel, problem.sinr, problem.floor_w)
    if len(channel) == 0:
        return robust_solution(0.0, 0.0, exact.beams)
    bound_w = bound_under_error_w(problem, exact.bound_w, error)
    if bound_w >= cutoff_w or exact.power_w == math.inf:
        return robust_solution(math.inf, bound_w, exact.beams)

    program = RobustSdp(problem, channel, error, exact, clock)
    best = robust_solution(math.inf, 0.0, exact.beams)
    for reserve in RESERVES:
        if interrupts.is_overdue():
            break
        covariances, duals = program.solve(reserve)
        bound_w = max(bound_w, program.bound_w(duals))
        if bound_w >= cutoff_w:
            break
        for beams in _candidate_beams(program, covariances, reserve):
            found = _strengthened(problem, channel, program.at_antennas(beams), error, best.power_w)
            if found.power_w < best.power_w:
                best = found
            if best.power_w <= bound_w * (1 + CLOSE_ENOUGH) or clock.left_s <= 0:
                break
        if best.power_w < math.inf or clock.left_s <= 0:
            break
    if best.power_w == math.inf and bound_w < cutoff_w and clock.left_s <= 0:
        # The program was cut short. Under a small error, the exact channel's beams will do once they are stronger.
        best = _strengthened(problem, channel, exact.beams, error, math.inf)
    return best._replace(bound_w=bound_w)


def _candidate_beams(program: RobustSdp, covariances: np.ndarray, reserve: float) -> Iterator[np.ndarray]:
    """Yield beams (K+J, rank) to try, the cheapest to compute first.

    The first are optimal unless the covariances' ranks are too high, as happens near the largest tolerable error.
    """
    yield program.beams(covariances)

    beams = program.beams(_towards_rank_one(program, covariances, reserve))
    if 0 < program.n_info < len(beams):
        # Keep the directions of the IRs' beams, and solve again for their powers and for the ERs' covariance.
        covariances, _ = program.solve(reserve, directions=beams[: program.n_info])
        beams = program.beams(covariances)
        yield beams

    # Keep all directions, and solve for the powers alone.
    covariances, _ = program.solve(reserve, directions=beams)
    yield program.beams(covariances)


def _towards_rank_one(program: RobustSdp, covariances: np.ndarray, reserve: float) -> np.ndarray:
    """Solve again with rising penalties on the power outside each IR's strongest direction, until little is left."""
    for penalty in PENALTIES:
        values, vectors = np.linalg.eigh(covariances)  # the strongest comes last
        power_outside = np.sum(values[: program.n_info, :-1])
        if power_outside <= CLOSE_ENOUGH * np.sum(values) or program.clock.left_s <= 0:
            break
        weaker = vectors[..., :-1]
        penalties = penalty * weaker @ weaker.conj().swapaxes(1, 2)
        penalties[program.n_info] = 0  # the ERs' covariance has several beams, so its rank may be higher
        covariances, _ = program.solve(reserve, penalties=penalties)
    return covariances


def _strengthened(
    problem: Problem, channel: np.ndarray, beams: np.ndarray, error: float, cutoff_w: float
) -> BeamSolution:
    """Strengthen beams until they pass the exact worst case. The power is inf if that fails or takes `cutoff_w`."""
    n_info = problem.n_info
    targets = np.concatenate([problem.sinr, problem.floor_w[n_info:]])
    for step in range(MAX_STRENGTHENINGS):
        power_w = float(np.vdot(beams, beams).real)
        if not power_w < cutoff_w:
            break
        ratios = worst_case(channel, beams, problem.floor_w[:n_info], error) / targets
        if ratios.min() >= 1:
            return robust_solution(power_w, 0.0, beams)
        if ratios.min() < HOPELESS_RATIO:
            break

        # An IR that falls short gets more power in its own beam. If an ER does, all beams get more.
        overshoot = FIRST_OVERSHOOT * OVERSHOOT_GROWTH**step
        factors = np.where(ratios < 1, (1 + overshoot) / ratios, 1)
        own_factors = np.append(factors[:n_info], np.ones(len(channel) - n_info))
        common_factor = factors[n_info:].max(initial=1)
        beams = beams * np.sqrt(common_factor * own_factors)[:, None]
    return robust_solution(math.inf, 0.0, beams)
