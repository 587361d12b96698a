"""The pairs of modes of problem (27), and the elimination of all that is private to a pair from Newton's system.

The kernels of `blocks.py` eliminate a pair's matrices Ŵ. This file then eliminates its β, which touches only two
weights b and the *shared* unknowns: the coordinates of each W, and the multipliers y of the targets.

Each inequality has a slack S and a multiplier Z; only in shapes does S count the modes. A matrix Ŵ is also called X.
A *pack* is `LANES` pairs, which the kernels treat side by side. For each beam, a kernel's sums lie along a *border*:
the r² coordinates of W's block (`size`), then β, and then y. Unlike in `lifting.py`, the coordinates are orthonormal.
"""

import threading
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from irslib.solvers.lifted import blocks
from irslib.solvers.lifted.blocks import CONES, Blocks, Scratch
from irslib.solvers.lifted.matrices import ROWS, coordinates, from_coordinates
from irslib.solvers.machine.lanes import LANES, zeros

# A kernel gets this much work at a time, counted as blocks times r⁶. That takes some milliseconds, which is long beside
# the call from Python and short beside a wait for Ctrl-C. It is fixed, so that no result depends on the threads.
CHUNK_WORK = 3e7
MAX_CHUNK = 128  # packs; for the smallest matrices, whose cost is not r⁶

Mapper = Callable[[Callable[[slice], Any], list[slice]], Iterable[Any]]  # like `map`; it may use threads, or raise


class Unknowns(NamedTuple):
    """The unknowns that are left in Newton's system, or a right-hand side for them."""

    shared: np.ndarray  # (M N² + K+J,): the coordinates of each beam's W, and then y
    b: np.ndarray  # (T S + 1,): the weights, and a spare entry for the padding, which stays at 1/S


class Step(NamedTuple):
    """What some pairs say of a step."""

    primal: float  # the longest step for the slacks
    dual: float  # and for the multipliers
    products: np.ndarray  # Σ dS · Z and Σ dS · dZ
    received: np.ndarray  # (K+J,): the change of each target's left-hand side


class Totals(NamedTuple):
    """What some pairs add to the targets and to the Lagrangian, which is linear in the variables."""

    received: np.ndarray  # (K+J,): the left-hand side of each target
    complementarity: float  # Σ S · Z
    constant: float  # the Lagrangian at zero, with each β at its least favourable value from 0 to 1
    w_gradient: np.ndarray  # (M, N²)
    b_gradient: np.ndarray  # (T S + 1,)
    x_gradients: float  # the sum of the norms of its gradients in the matrices Ŵ


def longest_step(values: np.ndarray, changes: np.ndarray, longest: float) -> float:
    """The longest step that keeps some numbers positive."""
    return 1 / max(float((-changes / values).max(initial=0)), 1 / longest)


def block_bytes(rank: int, n_targets: int) -> int:
    """The memory that one pair needs for each beam, with its rows of Newton's matrix and their temporary copies."""
    size = rank**2
    return 8 * ((4 * CONES + 2) * size + size * (size + 1) // 2 + n_targets * size + 3 * (size + 1 + n_targets))


class Pairs:
    """Pairs of a mode with the direct link. That link is always on, so such a pair's β is its mode's weight.

    Parameters
    ----------
    channels : ndarray, shape (T S + 1, K+J, N)
        The channel of each mode, and last that of the direct link.
    first, second : ndarray, shape (P,)
        The two channels of each pair.
    span : ndarray, shape (N, r)
        Orthonormal columns that span these channels. Only that block of each Ŵ is kept.
    signs : ndarray, shape (K+J, M)
        How the power of each beam counts in each target.
    mapper : callable
        It runs a kernel on each chunk of the pairs.
    """

    def __init__(
        self,
        channels: np.ndarray,
        first: np.ndarray,
        second: np.ndarray,
        span: np.ndarray,
        signs: np.ndarray,
        mapper: Mapper,
    ) -> None:
        (n_targets, n_beams), (n_antennas, self.rank) = signs.shape, span.shape
        self.signs, self.mapper, self.size = signs, mapper, self.rank**2
        self.border = self.size + 1 + n_targets
        self.n_weights = len(channels)

        # The last pack is filled up with pairs that reach no receiver and have the spare weight, so they bind nothing.
        n_packs = -(-len(first) // LANES)
        padding = (0, n_packs * LANES - len(first))
        self.first, self.second = (np.pad(one, padding, constant_values=len(channels) - 1) for one in (first, second))
        orders = np.pad(np.where(first == second, 1.0, 2.0), padding)  # a pair stands for both of its orders

        per_block = (n_packs, n_beams)
        self.blocks = Blocks(
            gains=zeros(n_packs, n_targets, self.size),
            factors=zeros(*per_block, self.size * (self.size + 1) // 2),
            **{name: zeros(*per_block, CONES, self.size) for name in ("slacks", "multipliers", "inverses", "changes")},
            **{name: zeros(*per_block, self.size) for name in ("beta_columns", "steps")},
        )
        length = int(np.clip(CHUNK_WORK / (n_beams * LANES * self.rank**6), 1, MAX_CHUNK))
        self.chunks = [slice(start, start + length) for start in range(0, n_packs, length)]
        within = channels @ span
        for chunk in self.chunks:
            own = slice(chunk.start * LANES, chunk.stop * LANES)
            outer = within[self.second[own], :, :, None].conj() * within[self.first[own], :, None, :]
            gains = orders[own, None, None] / 2 * coordinates(outer + outer.conj().swapaxes(2, 3))
            self.blocks.gains[chunk] = np.moveaxis(gains.reshape(-1, LANES, n_targets, self.size), 1, 3)

        # This maps the shared unknowns to what these pairs see of them: the block of each W, and y.
        to_block = coordinates(span.conj().T @ from_coordinates(np.eye(n_antennas**2)) @ span).T
        self.seen = linalg.block_diag(*[to_block] * n_beams, np.eye(n_targets))
        self.n_w = n_beams * self.size
        self.beta_rows = zeros(*per_block, self.border)
        self.couplings = np.zeros((len(self.first), self.n_w + n_targets))  # of each β with what it sees
        self.curvatures = np.zeros(len(self.first))  # of each β with itself
        self.dbeta = np.zeros(len(self.first))
        self.dw = zeros(n_beams, self.size)
        self._local = threading.local()

    @property
    def degree(self) -> int:
        """The number of eigenvalues of all slacks, so that Σ S · Z is μ times this on the central path."""
        return len(self.first) * self.signs.shape[1] * CONES * self.rank

    def start(self, weight: float, power: float, mu: float) -> None:
        """Start on the central path's equations, with every b at `weight`, W = `power` · I, and Ŵ = W / 2."""
        beta = self._first_beta(weight, mu)
        # The slacks of C6d, C6a, C6c and C6b are Ŵ, β I - Ŵ, W - Ŵ and Ŵ - W + (1 - β) I.
        slacks = np.array([power / 2, beta - power / 2, power / 2, 1 - beta - power / 2])[:, None, None]
        identity = np.eye(self.rank).reshape(-1, 1)

        def fill(chunk: slice) -> None:
            self.blocks.slacks[chunk], self.blocks.multipliers[chunk] = slacks * identity, mu / slacks * identity
            self.blocks.changes[chunk] = self.blocks.steps[chunk] = 0

        list(self.mapper(fill, self.chunks))
        self.dbeta[:] = self.dw[:] = 0

    def eliminate(self, shared: np.ndarray, mixed: np.ndarray, weights: np.ndarray) -> None:
        """Add these pairs to the three parts of Newton's matrix: shared by shared, b by shared, and b by b."""
        size, n_beams = self.size, self.signs.shape[1]
        sums, _ = self._run(blocks.eliminate, (self.border + ROWS, self.border), [self.signs], [self.beta_rows])
        lower = np.tril(sums[:, : self.border])
        own = np.zeros((len(self.seen), len(self.seen)))
        couplings = self.couplings.reshape(-1, LANES, len(self.seen)).swapaxes(1, 2)
        for beam in range(n_beams):
            places = np.r_[beam * size : (beam + 1) * size, self.n_w : len(self.seen)]
            whole = np.delete(np.delete(lower[beam] + np.tril(lower[beam], -1).T, size, 0), size, 1)
            own[np.ix_(places, places)] += whole
            couplings[:, places[0] : places[0] + size] = self.beta_rows[:, beam, :size]
        couplings[:, self.n_w :] = self.beta_rows[:, :, size + 1 :].sum(axis=1)
        self.curvatures = self.beta_rows[:, :, size].sum(axis=1).ravel()
        mixed += self._eliminate_beta(own, weights) @ self.seen
        shared += self.seen.T @ own @ self.seen

    def take_aim(self, mu: float, trust: float, right: Unknowns) -> None:
        """Add the corrector's aims to the right-hand side of Newton's system."""
        betas = np.zeros(len(self.first))
        sums, _ = self._run(blocks.take_aim, (self.border,), [self.signs, mu, trust], [betas.reshape(-1, LANES)])
        own = np.r_[sums[:, : self.size].ravel(), sums[:, self.size + 1 :].sum(axis=0)]
        self._aim_beta(mu, trust, betas, own, right.b)
        right.shared[:] += own @ self.seen

    def find_step(self, step: Unknowns, is_predictor: bool, longest: float) -> Step:
        """Complete the solution of Newton's system with the steps of all that was eliminated."""
        seen = self.seen @ step.shared
        own = self._step_beta(seen, step.b, is_predictor, longest)
        self.dw[:] = seen[: self.n_w].reshape(*self.dw.shape[:2], 1)
        given = [self.signs * seen[self.n_w :, None], self.dw, is_predictor, own.primal, own.dual]
        sums, lengths = self._run(blocks.find_steps, (2 + len(self.signs),), given, [self.dbeta.reshape(-1, LANES)])
        primal, dual = np.min(lengths, axis=0)
        return Step(primal, dual, own.products + sums[:, :2].sum(axis=0), np.sum(self.signs * sums[:, 2:].T, axis=1))

    def advance(self, primal: float, dual: float, y: np.ndarray) -> Totals:
        """Go these lengths along the corrector's step, at whose end the targets have the multipliers y."""
        size, betas = self.size, np.zeros(len(self.first))
        given = [self.signs * y[:, None], self.dw, primal, dual]
        by_pack = [self.dbeta.reshape(-1, LANES), betas.reshape(-1, LANES)]
        # The sums are the gradient in W, three totals, and what each receiver gets.
        sums, _ = self._run(blocks.advance, (size + 3 + len(y),), given, by_pack)
        complementarity, constant, x_gradients = sums[:, size : size + 3].sum(axis=0)
        own_complementarity, own_constant, b_gradient = self._advance_beta(primal, dual, -betas)
        return Totals(
            received=np.sum(self.signs * sums[:, size + 3 :].T, axis=1),
            complementarity=complementarity + own_complementarity,
            constant=own_constant - constant,
            w_gradient=-(sums[:, :size].ravel() @ self.seen[: self.n_w, : -len(y)]).reshape(len(sums), -1),
            b_gradient=b_gradient,
            x_gradients=x_gradients,
        )

    def _run(
        self, kernel: Callable[..., Any], shape: tuple[int, ...], given: list[Any], by_pack: list[np.ndarray]
    ) -> tuple[np.ndarray, list[Any]]:
        """Call a kernel on every chunk. Return its sums, of shape (M, *shape), and what each call returned."""

        def call(chunk: slice) -> tuple[np.ndarray, Any]:
            own, sums = Blocks(*(array[chunk] for array in self.blocks)), zeros(self.signs.shape[1], *shape)
            returned = kernel(own, self._scratch(), *given, *(array[chunk] for array in by_pack), sums)
            return sums @ np.ones(LANES), returned

        total, results = np.zeros((self.signs.shape[1], *shape)), []
        for sums, returned in self.mapper(call, self.chunks):
            total += sums
            results.append(returned)
        return total, results

    def _scratch(self) -> Scratch:
        if not hasattr(self._local, "scratch"):
            rank, size = self.rank, self.size
            rows = zeros(size + self.border + ROWS, size)
            self._local.scratch = Scratch(zeros(3, CONES, rank, rank, 2), zeros(CONES, size), rows, zeros(size, size))
        return self._local.scratch

    def _on_weights(self, of_first: np.ndarray, of_second: np.ndarray) -> sparse.csr_array:
        """The matrix (P, T S + 1) that has these entries at each pair's two weights."""
        entries, columns = np.column_stack([of_first, of_second]), np.column_stack([self.first, self.second])
        starts = np.arange(0, entries.size + 1, 2)
        return sparse.csr_array((entries.ravel(), columns.ravel(), starts), (len(self.first), self.n_weights))

    def _sum_by_weight(self, of_first: np.ndarray, of_second: np.ndarray | None = None) -> np.ndarray:
        total = np.bincount(self.first, of_first, self.n_weights)
        return total if of_second is None else total + np.bincount(self.second, of_second, self.n_weights)

    # The steps that concern β. Here it is only another name for a weight.

    def _first_beta(self, weight: float, mu: float) -> float:
        return weight

    def _eliminate_beta(self, own: np.ndarray, weights: np.ndarray) -> np.ndarray:
        weights += np.diag(self._sum_by_weight(self.curvatures))
        return self._on_weights(np.ones(len(self.first)), np.zeros(len(self.first))).T @ self.couplings

    def _aim_beta(self, mu: float, trust: float, betas: np.ndarray, own: np.ndarray, b: np.ndarray) -> None:
        b += self._sum_by_weight(betas)

    def _step_beta(self, seen: np.ndarray, db: np.ndarray, is_predictor: bool, longest: float) -> Step:
        self.dbeta = db[self.first]
        return Step(longest, longest, np.zeros(2), np.zeros(0))

    def _advance_beta(self, primal: float, dual: float, gradients: np.ndarray) -> tuple[float, float, np.ndarray]:
        return 0.0, 0.0, self._sum_by_weight(gradients)


class TilePairs(Pairs):
    """Pairs of two modes, each with a β of its own.

    C5b to C5d give it three slacks: b - β, b' - β and β - b - b' + 1. C5a follows from these and C6.
    """

    BETA_SIGNS = np.array([-1.0, -1.0, 1.0])

    @property
    def degree(self) -> int:
        return super().degree + 3 * len(self.first)

    def _first_beta(self, weight: float, mu: float) -> float:
        beta = weight / 2
        self.slacks = np.repeat([[weight - beta], [weight - beta], [beta - 2 * weight + 1]], len(self.first), axis=1)
        self.multipliers = mu / self.slacks
        self.slack_steps = self.multiplier_steps = self.aims = np.zeros_like(self.slacks)
        return beta

    def _eliminate_beta(self, own: np.ndarray, weights: np.ndarray) -> np.ndarray:
        of_first, of_second, of_both = self.multipliers / self.slacks
        # From here on each β's row of Newton's matrix is divided by the root of its diagonal entry, as by Cholesky.
        self.scales = (np.maximum(self.curvatures, 0) + of_first + of_second + of_both) ** -0.5
        self.couplings *= self.scales[:, None]
        self.on_weights = self._on_weights(-(of_first + of_both) * self.scales, -(of_second + of_both) * self.scales)
        both = self._on_weights(of_both**0.5, of_both**0.5)
        weights += np.diag(self._sum_by_weight(of_first, of_second))
        weights += (both.T @ both - self.on_weights.T @ self.on_weights).toarray()
        own -= self.couplings.T @ self.couplings
        return -(self.on_weights.T @ self.couplings)

    def _aim_beta(self, mu: float, trust: float, betas: np.ndarray, own: np.ndarray, b: np.ndarray) -> None:
        aims = self.aims = (mu - trust * self.slack_steps * self.multiplier_steps) / self.slacks
        self.right = (betas + self.BETA_SIGNS @ aims) * self.scales
        b += self._sum_by_weight(aims[0] - aims[2], aims[1] - aims[2]) - self.right @ self.on_weights
        own -= self.right @ self.couplings

    def _step_beta(self, seen: np.ndarray, db: np.ndarray, is_predictor: bool, longest: float) -> Step:
        right, aims = (0.0, 0.0) if is_predictor else (self.right, self.aims)
        self.dbeta = (right - self.couplings @ seen - self.on_weights @ db) * self.scales
        first, second = db[self.first], db[self.second]
        ds = self.slack_steps = np.array([first - self.dbeta, second - self.dbeta, self.dbeta - first - second])
        dz = self.multiplier_steps = aims - self.multipliers * (1 + ds / self.slacks)
        products = np.array([np.vdot(ds, self.multipliers), np.vdot(ds, dz)])
        primal, dual = longest_step(self.slacks, ds, longest), longest_step(self.multipliers, dz, longest)
        return Step(primal, dual, products, np.zeros(0))

    def _advance_beta(self, primal: float, dual: float, gradients: np.ndarray) -> tuple[float, float, np.ndarray]:
        self.slacks = self.slacks + primal * self.slack_steps
        z = self.multipliers = self.multipliers + dual * self.multiplier_steps
        constant = np.minimum(gradients - self.BETA_SIGNS @ z, 0).sum() - z[2].sum()
        return float(np.vdot(self.slacks, z)), constant, self._sum_by_weight(z[2] - z[0], z[2] - z[1])
