"""A lower bound on the transmit power when every element's phase is free (docs/bounds.md, section 5).

Free phases cannot be searched as a tree. But some norm bounds P ≥ (c / ‖H‖)² use the Euclidean norm of a vector that is
linear in the channel matrix H, and `envelope.py` bounds such a norm over all phases at once. This file tunes three such
bounds, for the information receivers (IRs) and energy receivers (ERs) that matter most, and returns the highest.

The tuned values below affect only how tight the bound is and how long it takes. Any weights give a valid bound.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from irslib.problem import Problem
from irslib.solvers.machine.clock import Clock
from irslib.solvers.proof.bounds import separation
from irslib.solvers.proof.bounds.envelope import ROUNDING, STEPS, Envelope, as_terms, conjugate_phases, power_iteration
from irslib.solvers.proof.bounds.norms import (
    DOUBLE_ERROR,
    MAX_VECTORS,
    NEAR_ZERO,
    largest_norms,
    needed_amplitudes,
    reduce_channels,
)
from irslib.solvers.proof.bounds.weights import Weights

# The most receivers times antennas in one envelope. Its eigenvalue problem costs the cube of this.
MAX_WIDTH = 512
# A receiver with less than this share of the most important one's power is left out, as it adds cost and little else.
NEGLIGIBLE_SHARE = 1e-3
# The rank of the relaxation, for many channel vectors end to end and for the narrower sum of two. Both are tuned: too
# low a rank leaves the envelope loose, and the iteration's cost is in proportion to it.
RANK = 12
PAIR_RANK = 3
# The most rounds in which a bound's weights are tuned. Each round costs at least one settled envelope.
ROUNDS = 6
# An eigenvalue errs by up to DOUBLE_ERROR of the largest, so its square root errs by up to the root of that.
ROOT_ERROR = 1e-7

# The relative phase of two receivers starts in this many intervals, which are then cut in three.
FIRST_INTERVALS = 6
# An interval whose half width, in radians, is below this is not cut again. Two cuts reach it, and then lose 0.004 dB.
FINEST_HALF_WIDTH = 0.07
# Ends the work on the intervals where many of them have nearly the same bound.
MAX_INTERVAL_STEPS = 240
# Each of two receivers starts with at least this share of the weight, as a share of zero could never be scaled up.
LEAST_FIRST_SHARE = 0.02
# A new share stays this fraction of the bracket away from either end, so that the bracket shrinks in every round.
BRACKET_MARGIN = 0.1
# Two receivers have the best weights once the fractions of their needs that they get agree to 1.5 %. Tuned.
BALANCED = 0.015
# The largest imbalance that one round answers, for two receivers and for more. Tuned, to keep a step from overshooting.
MAX_PAIR_IMBALANCE = 2
MAX_IMBALANCE = 4
# Stands in for the norm of a channel vector that has cancelled, on a scale on which the largest norm is 1.
LEAST_NORM = 1e-12

# Evaluations in one round's descent on the separation weights. They are few, since each one runs the power iteration.
EVALUATIONS = 8
# The separation weights are tuned until a round raises the bound by less than this factor, which is 0.01 dB.
CONVERGED = 1.002


class _ElementChannels(NamedTuple):
    """Each element's channels to some receivers, each divided by that receiver's largest norm.

    The direct link comes last, as one more element. Giving it a free phase too changes nothing, because a phase that
    is common to all elements changes no norm.
    """

    channels: np.ndarray  # (element + 1, receiver, width)
    largest_norm: np.ndarray  # (receiver,)
    error: float  # exceeds the rounding error of a receiver's summed channel vector


def _element_channels(problem: Problem, receivers: np.ndarray) -> _ElementChannels:
    """Return the channels to the receivers with these indices, in as few coordinates as they need."""
    direct = problem.direct[receivers]
    tiles = problem.tiles[:, :, receivers]
    largest_norm = largest_norms(direct, tiles)
    rounding = DOUBLE_ERROR * problem.n_tiles
    reduced = reduce_channels(direct / largest_norm[:, None], tiles / largest_norm[:, None], rounding)

    # The direct link's part outside the elements' span is known by its Gram matrix. A square root of that matrix gives
    # it a few further coordinates, in which the elements are zero.
    eigenvalues, eigenvectors = np.linalg.eigh(reduced.outside)
    is_positive = eigenvalues > 0
    direct_outside = eigenvectors[:, is_positive] * np.sqrt(eigenvalues[is_positive])
    of_elements = np.pad(reduced.tiles[:, 0], ((0, 0), (0, 0), (0, direct_outside.shape[1])))
    of_direct_link = np.hstack([reduced.direct, direct_outside])

    error = reduced.rounding + ROOT_ERROR * math.sqrt(max(eigenvalues[-1], 0))
    return _ElementChannels(np.concatenate([of_elements, of_direct_link[None]]), largest_norm, error)


def _relaxed_channels(channels: np.ndarray, terms: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Sum `channels` (element, ...) under the relaxed phases that align an envelope's terms with its directions.

    The result is (rank, ...): a mixture of end-to-end channels, whose squared norms add up to the relaxation's.
    """
    phases = conjugate_phases(terms, directions).conj()
    return np.tensordot(phases, channels, (0, 0))


def _end_to_end(channels: np.ndarray, is_real: bool) -> np.ndarray:
    """Return the terms whose envelope bounds the Frobenius norm of a sum of `channels` (element, receiver, width)."""
    return as_terms(channels.reshape(len(channels), -1), is_real)


class _Interval(NamedTuple):
    """An interval of the relative phase φ, in radians. In a heap, the one with the highest bound comes first."""

    negated_bound: float
    centre: float
    half_width: float
    envelope: Envelope  # at the centre


def _largest_pair_norm(first: np.ndarray, second: np.ndarray, clock: Clock) -> tuple[float, np.ndarray]:
    """Bound ‖Σ θ_n (first_n + exp(jφ) second_n)‖ over all θ and φ, for two receivers' channels (element, width).

    Return the bound, and what each of the two receivers contributes to it, as an array (2,). An interval of φ is
    bounded from its centre, and only the interval with the highest bound is worked on.
    """
    heap: list[_Interval] = []

    def push(centre: float, half_width: float, envelope: Envelope) -> None:
        # The angle ψ of section 4 is φ / 2, so its uncertainty Δ is half of the half width.
        bound = envelope.norm / math.cos(half_width / 2)
        heapq.heappush(heap, _Interval(-bound, centre, half_width, envelope))

    def envelope_at(centre: float, start: np.ndarray | None) -> Envelope:
        return Envelope(first + np.exp(1j * centre) * second, PAIR_RANK, start)

    for centre in 2 * np.pi * np.arange(FIRST_INTERVALS) / FIRST_INTERVALS:
        push(centre, np.pi / FIRST_INTERVALS, envelope_at(centre, None))

    for _ in range(MAX_INTERVAL_STEPS):
        _, centre, half_width, envelope = heap[0]
        if clock.expired or (envelope.is_settled and half_width < FINEST_HALF_WIDTH):
            break
        heapq.heappop(heap)
        clock.spend(envelope.work)
        if envelope.is_settled:
            # Cut the interval in three, so that the middle part keeps its centre and its envelope.
            half_width /= 3
            for new_centre in (centre - 2 * half_width, centre + 2 * half_width):
                push(new_centre, half_width, envelope_at(new_centre, envelope.directions))
        else:
            envelope.improve()
        push(centre, half_width, envelope)

    highest = heap[0]
    both = np.stack([first, np.exp(1j * highest.centre) * second], axis=1)
    relaxed = _relaxed_channels(both, highest.envelope.terms, highest.envelope.directions)
    contributions = np.einsum("rpw,wr->p", relaxed, highest.envelope.directions).real
    return -highest.negated_bound * (1 + ROUNDING), contributions


def pair_bound_w(problem: Problem, pair: np.ndarray, need: np.ndarray, weights: np.ndarray, clock: Clock) -> float:
    """Return the receivers' bound (see `receivers.py`) for two ERs, or for an IR and an ER.

    `need` (2,) holds the amplitudes in √W that must reach them, and `weights` (2,) a first guess of their weights.

    The norm is convex in the first receiver's share of the weight. So the best share lies between the last one that
    gave that receiver too little and the last one that gave it too much, near where the norm's tangents there cross.
    """
    channels, largest_norm, error = _element_channels(problem, pair)
    scaled_need = need / largest_norm  # in √W at the base station
    weights = weights * largest_norm
    share = float(np.clip(weights[0] / weights.sum(), LEAST_FIRST_SHARE, 1 - LEAST_FIRST_SHARE))
    low, high = 0.0, 1.0  # the bracket around the best share
    gradient_at_low = gradient_at_high = None  # of the norm, with respect to the two weights
    best_w = 0.0
    for _ in range(ROUNDS):
        weights = np.array([share, 1 - share])
        norm, contributions = _largest_pair_norm(weights[0] * channels[:, 0], weights[1] * channels[:, 1], clock)
        best_w = max(best_w, (weights @ scaled_need / (norm + error)) ** 2)

        served = np.maximum(
            contributions / weights / scaled_need, NEAR_ZERO
        )  # each one's amplitude over its scaled_need
        if clock.expired or abs(math.log(served[0] / served[1])) < BALANCED:
            break
        if served[0] > served[1]:
            high = share
            gradient_at_high = served * scaled_need
        else:
            low = share
            gradient_at_low = served * scaled_need

        if gradient_at_low is None or gradient_at_high is None:
            imbalance = np.clip(served[1] / served[0], 1 / MAX_PAIR_IMBALANCE, MAX_PAIR_IMBALANCE)
            odds = share / (1 - share) * imbalance**0.5
        else:
            change = np.abs(gradient_at_high - gradient_at_low)
            odds = change[1] / (change[0] + NEAR_ZERO)  # where the two tangents cross
        least = (1 - BRACKET_MARGIN) * low + BRACKET_MARGIN * high
        most = BRACKET_MARGIN * low + (1 - BRACKET_MARGIN) * high
        share = float(np.clip(odds / (1 + odds), least, most))
    return float(best_w)


def strength_bound_w(problem: Problem, receivers: np.ndarray, need: np.ndarray, is_real: bool, clock: Clock) -> float:
    """Return the bound from the weighted channel gains Σ b² ‖h‖², for receivers that are all IRs or all ERs.

    `need` holds the amplitudes in √W that must reach them. Each IR takes power of its own, so P ≥ (Σ b need)² / Σ b²
    ‖h‖². ERs may all share one beam, so for them only P ≥ Σ b² need² / Σ b² ‖h‖² holds.
    """
    channels, largest_norm, error = _element_channels(problem, receivers)
    scaled_need = need / largest_norm  # in √W at the base station
    are_info = receivers[0] < problem.n_info
    weights = scaled_need / scaled_need.max()
    best_w = 0.0
    for round_index in range(ROUNDS if len(receivers) > 1 else 1):
        envelope = Envelope(_end_to_end(channels * weights[:, None], is_real), RANK).settle(clock)
        amplitude = weights @ scaled_need if are_info else math.sqrt(weights**2 @ scaled_need**2)
        best_w = max(best_w, (amplitude / (envelope.norm + error * weights.sum())) ** 2)
        if clock.expired:
            break

        # The bound is stationary in b where this shortfall is the same for all receivers. One with more than the mean
        # gets more weight.
        relaxed = _relaxed_channels(channels, envelope.terms, envelope.directions)
        norms = np.linalg.norm(relaxed, axis=(0, 2)) + LEAST_NORM
        shortfalls = scaled_need / (weights * norms**2) if are_info else scaled_need / norms
        mean_shortfall = np.average(shortfalls, weights=(weights * norms) ** 2)
        imbalances = np.clip(shortfalls / mean_shortfall, 1 / MAX_IMBALANCE, MAX_IMBALANCE)
        step_size = 1 / (2 + round_index)  # shrinks, so that the weights do not oscillate
        weights = weights * imbalances**step_size
        weights /= weights.max()
    return float(best_w)


def separation_bound_w(
    problem: Problem, info: np.ndarray, variant: separation.Variant, is_real: bool, clock: Clock
) -> float:
    """Return the separation bound (see `separation.py`) with the Frobenius norm, for the IRs with indices `info`."""
    channels, largest_norm, error = _element_channels(problem, info)
    if channels.shape[2] < len(info):  # the bound needs as many directions as IRs
        return 0.0
    sinr = problem.sinr[info]
    # The bound takes the channels in units of the noise. Their common factor, the largest gain, is set aside.
    gains = largest_norm / np.sqrt(problem.floor_w[info])
    relative_gains = gains / gains.max()
    channels = channels * relative_gains[:, None]
    weights = Weights(variant, sinr, 1 / relative_gains, channels)

    def weighted_terms(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return _end_to_end(left @ channels @ right, is_real)

    def strongest_channels(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Return the surface's best answer to these weights, after the steps of two calls of `Envelope.improve`."""
        terms = weighted_terms(left, right)
        if clock.left_s > 0:  # the descent cannot be left early, but without these steps it ends at once
            envelope.directions = power_iteration(terms, envelope.directions, 2 * STEPS)
        clock.spend(2 * envelope.work)
        return _relaxed_channels(channels, terms, envelope.directions)

    envelope = Envelope(weighted_terms(*weights.matrices()), RANK)
    best_w = 0.0
    for _ in range(ROUNDS):
        if not clock.expired:
            # The relaxation's norm is the 2-norm of its channels' norms, which is their soft maximum of sharpness 2.
            weights.descend(strongest_channels, sharpness=2, evaluations=EVALUATIONS)
        left, right = weights.matrices()
        envelope = Envelope(weighted_terms(left, right), RANK, envelope.directions).settle(clock)
        norm = envelope.norm + error * np.abs(left * relative_gains).sum()
        amplitude = variant.proven_amplitude(left, right, sinr)
        previous_w = best_w
        best_w = max(best_w, (amplitude / (gains.max() * norm)) ** 2)
        if clock.expired or best_w < CONVERGED * previous_w:
            break
    return float(best_w)


def free_phase_bound_w(cells: Problem, dual: np.ndarray, clock: Clock, is_real: bool = False) -> float:
    """Return a power in watts that every choice of the elements' phases needs at least.

    `cells` has one tile for each element, with a single mode. With `is_real` the bound covers only real coefficients
    between -1 and 1, and is higher. `dual` (K+J,) holds the dual variables of any design. It only helps to choose the
    receivers and their first weights.
    """
    need = needed_amplitudes(cells)
    alone_w = (need / largest_norms(cells.direct, cells.tiles)) ** 2  # for each receiver, with every element in phase
    bounds_w = [float(alone_w.max()) * (1 - ROUNDING)]

    # At a kink of the power the dual variables can leave out a receiver that matters, so its need alone counts too.
    dual_shares = dual * cells.floor_w / (dual @ cells.floor_w + NEAR_ZERO)
    shares = alone_w / alone_w.sum() + dual_shares
    ranked = np.argsort(-shares, kind="stable")
    ranked = ranked[shares[ranked] > NEGLIGIBLE_SHARE * shares.max()]
    ranked = ranked[: min(MAX_WIDTH // cells.n_antennas, MAX_VECTORS)]
    info = ranked[ranked < cells.n_info]
    energy = ranked[ranked >= cells.n_info]

    if len(ranked) > 1 and len(energy) > 0:
        others = ranked[ranked != energy[0]]
        pair = np.array([energy[0], others[0]])
        bounds_w.append(pair_bound_w(cells, pair, need[pair], shares[pair] / need[pair], clock))
    is_lone_energy_receiver = len(energy) == len(ranked) == 1
    if len(energy) > 2 or is_lone_energy_receiver:
        bounds_w.append(strength_bound_w(cells, energy, need[energy], is_real, clock))
    for variant in separation.variants(separation.FROBENIUS_LEMMA, cells.sinr[info], cells.n_antennas):
        bounds_w.append(separation_bound_w(cells, info, variant, is_real, clock))
    if len(info) == 1 or separation.has_low_targets(cells.sinr[info]):
        bounds_w.append(strength_bound_w(cells, info, need[info], is_real, clock))
    return max(bounds_w)
