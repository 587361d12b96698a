"""The choice of the leading view for a hard problem. Any choice gives a valid bound; a good one, a far smaller tree.

Each family of views is tuned so that its strongest designs are weak. The families and their mixtures are then
compared by the estimated size of their trees.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from irslib.solvers.proof.bounds import separation, squared_errors
from irslib.solvers.proof.bounds.interference import interference_view
from irslib.solvers.proof.bounds.loaded_gram import loaded_view
from irslib.solvers.proof.bounds.views import MAX_ROTATED, View, channels
from irslib.solvers.proof.kernels.nuclear import hoelder_amplitude
from irslib.solvers.proof.kernels.table import Layout
from irslib.solvers.proof.walks.incumbent import STARTS, Search
from irslib.solvers.proof.walks.tree import Tree

ROUNDS, NEW_PEAKS, ITERATIONS, STRIDE = 6, 24, 15, 1.0
SHARPNESS = 30.0  # of the soft maximum over the designs' log norms
NOMINAL_WORK = 5e8  # the views are compared at the highest target that this work can reach
SMALL_WORK = 5e6  # of a tree that is not worth improving on

Loss = Callable[[np.ndarray, np.ndarray], float | tuple[float, np.ndarray]]  # of the parameters and a pool of channels


class Tuned(NamedTuple):
    view: View
    parameters: np.ndarray
    work: float  # of its tree


def _lay_out(state: Search, view: View) -> Layout:
    return state.lay_out(view, state.checks())


def _soft_maximum(norms: np.ndarray) -> float:
    largest = norms.max() + 1e-300
    return math.log(largest) + math.log(np.sum((norms / largest) ** SHARPNESS) + 1e-300) / SHARPNESS


def _tune(
    state: Search, build: Callable[[np.ndarray], View | None], loss: Loss, x: np.ndarray, jac: bool
) -> Tuned | None:
    """Alternate between finding the view's strongest designs, and parameters that make all found so far weak."""
    best, pool = None, channels(state.problem, state.modes[None])
    for turn in range(ROUNDS if len(x) > 1 else 1):
        if turn and not state.clock.expired:
            limits = [(value - STRIDE, value + STRIDE) for value in x]
            x = minimize(loss, x, (pool,), "L-BFGS-B", jac, bounds=limits, options={"maxiter": ITERATIONS}).x
        if state.clock.expired or (view := build(x)) is None:
            break
        layout = _lay_out(state, view)
        _, slots = state.peaks(layout, state.fresh(layout, STARTS), checked=False)
        pool = np.concatenate([pool, channels(state.problem, layout.modes(slots[:NEW_PEAKS]))])
        work = _tree_work(state, layout, state.goal_w)
        if best is None or work < best.work:
            best = Tuned(view, x, work)
    return best


def tune_receivers(state: Search) -> Tuned | None:
    """Leaves the weights in `state`."""
    receivers, start = state.receivers, state.weights / state.weights.sum()

    def loss(x: np.ndarray, pool: np.ndarray) -> float:
        return _soft_maximum(receivers.norms(receivers.forms(pool), start * np.exp(x)))

    tuned = _tune(state, lambda x: receivers.view(start * np.exp(x)), loss, np.zeros(len(start)), False)
    if tuned is not None:
        state.weights = start * np.exp(tuned.parameters)
    return tuned


def lowest_peak(state: Search) -> tuple[np.ndarray, float]:
    """For one or two rows: the weights whose strongest design is weakest, and about the power that they can prove."""
    receivers, weights, forms = state.receivers, state.weights, []
    options = state.weights * np.exp(np.outer(np.linspace(-1.5, 1.5, 301), [1, -1][: len(weights)]))
    for _ in range(ROUNDS if len(weights) > 1 else 1):
        layout = state.lay_out(receivers.view(weights))
        _, slots = state.peaks(layout, state.fresh(layout, 4 * STARTS), checked=False)
        _, slots = state.offspring(layout, slots[:NEW_PEAKS], 4 * STARTS)
        forms.append(receivers.forms(channels(state.problem, layout.modes(slots[:NEW_PEAKS]))))
        peaks = [receivers.norms(np.concatenate(forms), one).max() for one in options]
        weights = options[np.argmin(peaks)]
    return weights, float(min(peaks) ** -2)


def _tune_loaded(state: Search, info: np.ndarray) -> Tuned | None:
    problem, k = state.problem, len(info)
    sinr, start = problem.sinr[info], state.receivers.need[:k] / state.receivers.need[:k].max()

    def loss(x: np.ndarray, pool: np.ndarray) -> float:
        weights = start * np.exp(x)
        rows = pool[:, info] * (weights / np.sqrt((1 + sinr) * problem.floor_w[info]))[:, None]
        values = np.linalg.eigvalsh(rows @ rows.conj().swapaxes(1, 2) * (1 + np.diag(1 / sinr)))
        return _soft_maximum(np.sqrt(np.maximum(values, 0)).sum(axis=1) / hoelder_amplitude(weights))

    return _tune(state, lambda x: loaded_view(problem, info, start * np.exp(x)), loss, np.zeros(k), False)


def _log_gradient(function: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> tuple[float, np.ndarray]:
    """The log of a function of positive values (..., n), and its gradient by differences."""
    logs = np.log(function(values * (1 + 1e-6 * np.eye(len(values) + 1, len(values), -1))) + 1e-300)
    return logs[0], (logs[1:] - logs[0]) / (1e-6 * values)


def _tune_separation(state: Search, info: np.ndarray, by_lemma: bool) -> Tuned | None:
    """Tunes the left weight, diagonal unless `by_lemma`, and U (N, K - 1) in the right weight (I + U Uᴴ)⁻¹."""
    problem, k, n = state.problem, len(info), state.problem.n_antennas
    sinr, noise = problem.sinr[info], np.sqrt(problem.floor_w[info])[:, None]
    floor = separation.lemma_floor(sinr) if by_lemma else np.ones(k)
    if not k <= n <= MAX_ROTATED or not floor.all():
        return None
    free = np.ones((k, k)) if by_lemma else np.eye(k)

    def unpack(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        left, shared = x.view(complex)[: k * k].reshape(k, k), x.view(complex)[k * k :].reshape(n, k - 1)
        return left * free, np.linalg.inv(np.eye(n) + shared @ shared.conj().T), shared

    def amplitude(values: np.ndarray) -> np.ndarray:
        if by_lemma:
            return hoelder_amplitude(values[:, :k] * values[:, k:])
        return squared_errors.estimated_amplitude(values[:, :k], values[:, k:], sinr)

    def loss(x: np.ndarray, pool: np.ndarray) -> tuple[float, np.ndarray]:
        (left, right, shared), rows = unpack(x), pool[:, info] / (noise * floor[:, None])
        u, values, vh = np.linalg.svd(left @ rows @ right, full_matrices=False)
        norms = values.sum(axis=1) + 1e-300
        shares = (norms / norms.max()) ** SHARPNESS
        pull = u @ vh * (shares / shares.sum() / norms)[:, None, None]
        by_left = (pull @ (rows @ right).conj().swapaxes(1, 2)).sum(axis=0)
        by_right = ((left @ rows).conj().swapaxes(1, 2) @ pull).sum(axis=0)
        diagonal = np.diag(np.exp(1j * np.angle(left.diagonal()))), np.abs(left.diagonal()), np.eye(k)
        (u, outer, vh), (rising, basis) = np.linalg.svd(left) if by_lemma else diagonal, np.linalg.eigh(right)
        constant, slopes = _log_gradient(amplitude, np.concatenate([outer, rising[:k]]) + 1e-12)
        by_left -= u * slopes[:k] @ vh
        by_right -= basis[:, :k] * slopes[k:] @ basis[:, :k].conj().T
        by_shared = -right @ (by_right + by_right.conj().T) @ right @ shared
        gradient = np.concatenate([(by_left * free).ravel(), by_shared.ravel()]).view(float)
        return _soft_maximum(norms) - constant, gradient

    def build(x: np.ndarray) -> View | None:
        left, right, _ = unpack(x)
        return separation.separation_view(problem, info, left / floor, right)

    rows = ((problem.direct[info] + problem.tiles[:, :, info] * problem.n_tiles) / noise).reshape(-1, n)
    strongest = np.linalg.eigh(rows.conj().T @ rows)[1][:, : n - k : -1]
    weights = np.sqrt(state.receivers.need[:k] / state.receivers.need[:k].max())
    x = np.concatenate([np.diag(weights).ravel(), (strongest * 0.7 ** np.arange(1, k)).ravel()]).view(float)
    return _tune(state, build, loss, x, True)


def _interference_views(state: Search) -> list[Tuned | None]:
    info, fixed = state.receivers.kept[: state.receivers.n_info], np.zeros(1)
    tangent = _tune(state, lambda _: interference_view(state.problem, info, state.modes), lambda *_: 0.0, fixed, False)
    return [
        tangent,
        _tune_loaded(state, info),
        _tune_separation(state, info, False),
        _tune_separation(state, info, True),
    ]


def mixed(one: View, other: View, share: float) -> View:
    """A weighted mean of two views' norms is a view too."""
    pairs = ((one, 1 - share), (other, share))
    return [dataclasses.replace(part, weight=part.weight * factor) for view, factor in pairs for part in view]


def _tree_work(state: Search, layout: Layout, target_w: float) -> float:
    return Tree(layout, 1).estimate(target_w, 0)  # the leaves are the same in every view


def choose_view(state: Search) -> None:
    """Give `state` the layout with the smallest tree."""
    found = [tune_receivers(state), *(_interference_views(state) if state.receivers.n_info > 1 else [])]
    tuned = sorted((one for one in found if one is not None), key=lambda one: one.work)
    if not tuned:
        return
    state.layout = _lay_out(state, tuned[0].view)
    if len(tuned) == 1 or tuned[0].work < SMALL_WORK:
        return
    target_w = Tree(state.layout, 1).reachable_w(state.bound_w, state.goal_w, NOMINAL_WORK, 0)
    least, pairs = _tree_work(state, state.layout, target_w), itertools.combinations(tuned[:3], 2)
    mixtures = [mixed(one.view, other.view, share) for one, other in pairs for share in (0.25, 0.5, 0.75)]
    for view in [one.view for one in tuned[1:3]] + mixtures:
        if not state.clock.expired and (work := _tree_work(state, layout := _lay_out(state, view), target_w)) < least:
            state.layout, least = layout, work
