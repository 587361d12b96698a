"""A primal-dual interior-point method for problem (27), with the HKM direction and Mehrotra's corrector.

It minimises Σ Tr W + slope · b. Every point lies strictly inside C3b to C7, so only the targets need an infeasible
start: each has a surplus s > 0 of its own, and the steps bring that into line with its left-hand side. The condition
b ≥ 0 needs no barrier, since 0 ≤ β ≤ b implies it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from irslib.solvers.lifted.matrices import from_coordinates
from irslib.solvers.lifted.pairs import Step, Totals, Unknowns, longest_step
from irslib.solvers.lifted.program import Program

# Halving or doubling any of the first four values changed the steps on six small programs by about a tenth.
FIRST_POWER = 0.1  # each W starts as this multiple of b · I, which is well inside C6
TO_BOUNDARY = 0.9  # a step goes this share of the way to the nearest boundary
LEAST_CENTRING = 0.05  # a step aims to keep at least this share of the complementarity
FULL_TRUST = 1 / 3  # the predictor's second-order term counts in full once the predictor can go this far
TARGET_SHARE = 0.01  # each target's first s · y is this share of the whole complementarity
MAX_STEPS = 200  # the paper's sizes take 20 to 80; this only ends a run that makes no headway
STALLED = 1e-4  # a shorter step shows that rounding has taken over


class Iterate(NamedTuple):
    """A point, and what is proven of it."""

    b: np.ndarray  # (T, S)
    covariances: np.ndarray  # (M, N, N)
    gap: float  # the relative duality gap, or the relative shortfall of a target if that is larger
    is_infeasible: bool  # whether the multipliers prove that the program has no feasible point


class _Direction(NamedTuple):
    dw: np.ndarray
    db: np.ndarray
    ds: np.ndarray
    dy: np.ndarray
    step: Step


class InteriorPoint:
    """One solve. The pairs hold their own variables, and this class holds W, b, and the targets' s and y."""

    def __init__(self, program: Program, slope: np.ndarray) -> None:
        self.program = program
        n_tiles, n_modes = program.shape
        # A tile's weights add up to 1, so this changes the objective by a constant. What is left is never negative,
        # and is the part that the program can influence. The duality gap is relative to it.
        self.slope = (slope - slope.min(axis=1, keepdims=True)).ravel()
        identity = np.eye(program.span.shape[1])
        self.traces = np.outer(program.copies, identity).ravel()
        self.tile_sums = np.kron(np.eye(n_tiles), np.ones(n_modes))  # C4

        self.b = np.full(n_tiles * n_modes, 1 / n_modes)
        self.w = np.tile(identity.ravel(), len(program.copies)) * FIRST_POWER / n_modes
        self.degree = sum(group.degree for group in program.groups) + len(program.floor)
        complementarity = self.slope @ self.b + 1
        for group in program.groups:
            group.start(1 / n_modes, FIRST_POWER / n_modes, complementarity / self.degree)
        self.y = np.zeros(len(program.floor))
        self._advance_pairs(0.0, 0.0)
        self.s = np.abs(self.received) + program.floor + 1 / n_modes
        self.y = TARGET_SHARE * complementarity / self.s

    def __iter__(self) -> Iterator[Iterate]:
        """Take Newton steps for as long as they make headway, and yield the point after each."""
        for _ in range(MAX_STEPS):
            if not self._factorise():
                return
            # The predictor aims straight at the optimum. How far it gets sets the μ at which the corrector aims.
            _, _, ds, dy, (primal, dual, (ds_z, ds_dz), _) = self._direction(0.0, 0.0, 0.0)
            now = self.totals.complementarity + self.s @ self.y
            # That is Σ (S + primal dS) · (Z + dual dZ), where the predictor has S · dZ = -S · Z - dS · Z.
            after = now + primal * ds_z - dual * (now + ds_z) + primal * dual * ds_dz
            mu = now / self.degree * float(np.clip(after / now, LEAST_CENTRING**0.5, 1)) ** 2
            trust = min(1.0, primal / FULL_TRUST, dual / FULL_TRUST)

            dw, db, ds, dy, step = self._direction(mu, trust, mu - trust * ds * dy)
            primal, dual = TO_BOUNDARY * step.primal, TO_BOUNDARY * step.dual
            if not max(primal, dual) > STALLED:
                return
            self.w, self.b, self.s = self.w + primal * dw, self.b + primal * db, self.s + primal * ds
            self.y = self.y + dual * dy
            self._advance_pairs(primal, dual)
            yield self._iterate()

    def _advance_pairs(self, primal: float, dual: float) -> None:
        by_group = [group.advance(primal, dual, self.y) for group in self.program.groups]
        self.totals = Totals._make(map(sum, zip(*by_group, strict=True)))
        self.received = self.program.direct_gains @ self.w + self.totals.received

    def _factorise(self) -> bool:
        """Factor Newton's matrix over W, y, b and the multipliers of C4. Return False if rounding has ruined it."""
        gains, n_weights = self.program.direct_gains, len(self.b)
        shared = np.block([[np.zeros((len(self.w), len(self.w))), -gains.T], [-gains, -np.diag(self.s / self.y)]])
        mixed, weights = np.zeros((n_weights + 1, len(shared))), np.zeros((n_weights + 1, n_weights + 1))
        for group in self.program.groups:
            group.eliminate(shared, mixed, weights)
        border = np.hstack([np.zeros((len(self.tile_sums), len(shared))), self.tile_sums])
        inside = np.block([[shared, mixed[:-1].T], [mixed[:-1], weights[:-1, :-1]]])
        matrix = np.block([[inside, border.T], [border, np.zeros((len(border), len(border)))]])
        if not np.isfinite(matrix).all():
            return False
        self.scales = np.abs(matrix).max(axis=1) ** -0.5  # its entries span many powers of ten
        lu, pivots, is_singular = linalg.lapack.dgetrf(matrix * self.scales * self.scales[:, None])
        self.factors = lu, pivots
        return not is_singular

    def _direction(self, mu: float, trust: float, target_aims: np.ndarray | float) -> _Direction:
        """Solve Newton's system for the aim μ, which is 0 for the predictor, and for these aims of each s · y.

        The unknowns hold the new multipliers y, and not their change. So the old ones drop out of the right-hand side,
        to which the pairs add only their aims.
        """
        groups, is_predictor = self.program.groups, mu == 0
        residual = self.received - self.program.floor - self.s
        right = Unknowns(np.r_[-self.traces, residual - target_aims / self.y], np.r_[-self.slope, 0.0])
        for group in [] if is_predictor else groups:
            group.take_aim(mu, trust, right)
        scaled = self.scales * np.r_[right.shared, right.b[:-1], 1 - self.tile_sums @ self.b]
        solved = self.scales * linalg.lu_solve(self.factors, scaled, check_finite=False)
        dw, y, db, _ = np.split(solved, np.cumsum([len(self.w), len(self.y), len(self.b)]))

        longest = 1.0 if is_predictor else 1 / TO_BOUNDARY
        steps = [group.find_step(Unknowns(np.r_[dw, y], np.r_[db, 0.0]), is_predictor, longest) for group in groups]
        received = self.program.direct_gains @ dw + sum(step.received for step in steps)
        ds, dy = received + residual, y - self.y
        primal = longest_step(self.s, ds, min(step.primal for step in steps))
        dual = longest_step(self.y, dy, min(step.dual for step in steps))
        products = sum(step.products for step in steps) + np.array([ds @ self.y, ds @ dy])
        return _Direction(dw, db, ds, dy, Step(primal, dual, products, received))

    def _lower_bound(self, most_power: float) -> float:
        """Bound the objective of every feasible point that has at most this power, by the Lagrangian's least value.

        The multipliers lie in their cones, so that holds even while the Lagrangian's gradient is not yet zero. Each b
        lies in its simplex and each β between 0 and 1, and no W or Ŵ has a larger trace than the power.
        """
        program, totals = self.program, self.totals
        w_gradient = (self.traces - self.y @ program.direct_gains).reshape(len(program.copies), -1) + totals.w_gradient
        # The most that the Lagrangian can fall for each unit of power, through the matrices Ŵ and W.
        steepest = totals.x_gradients - np.minimum(np.linalg.eigvalsh(from_coordinates(w_gradient))[:, 0], 0).sum()
        b_gradient, spare = (self.slope + totals.b_gradient[:-1]).reshape(program.shape), totals.b_gradient[-1]
        least_b = b_gradient.min(axis=1).sum() + spare / program.shape[1]
        return float(self.y @ program.floor + totals.constant + least_b - steepest * most_power)

    def _iterate(self) -> Iterate:
        program = self.program
        objective = float(self.traces @ self.w + self.slope @ self.b)
        most_power = float(program.copies.sum()) * program.span.shape[1]  # C6 implies W ⪯ I
        largest = most_power + float(self.slope.reshape(program.shape).max(axis=1).sum())
        gap = abs(1 - self._lower_bound(min(objective, most_power)) / objective)
        gap = max(gap, float(np.max(1 - self.received / program.floor)))
        covariances = from_coordinates(self.w.reshape(len(program.copies), -1))
        is_infeasible = self._lower_bound(most_power) > 2 * largest
        return Iterate(self.b.reshape(program.shape), covariances, gap if gap >= 0 else math.inf, is_infeasible)
