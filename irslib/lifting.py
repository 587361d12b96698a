"""The convex program that Algorithm 1 solves in each iteration: problem (27), without the rank constraints C8 and C9.

The received powers, eqs. (8) and (9), contain products b b W of two mode weights and a beam's covariance. The paper
makes them linear by *lifting*: β stands for b b, by C5, and Ŵ for β W, by the big-M constraints C6 and C7.

We make three changes to the printed program. Each keeps it exact at a binary b, and can only tighten it elsewhere.

- The products (s,t; p,q) and (p,q; s,t) are one variable, so that Ĉ1 and Ĉ2 are real.
- Two modes of one tile are never on together, so their β is 0 and is left out. This also saves variables.
- The direct link is one more tile, whose only mode has b = 1.

Ĉ2 is stated as the threshold on the received RF power to which it is equivalent.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from irslib.beamforming import target_constraints
from irslib.convex_solver import Solver, solve_program
from irslib.problem import Problem

SOLVER_NOISE = 1e-7  # how far from 0 or 1 a solver leaves a weight that should be exactly 0 or 1
SLOPE_CAPS = (1e4, 1e6, math.inf)  # in units of Pmax; beyond the first, rounding begins to blur the power


class Intermediate(NamedTuple):
    """What the paper calls an intermediate solution: the optimum of problem (27), with powers in units of Pmax."""

    b: np.ndarray  # (T, S)
    covariances: np.ndarray  # (K+J, N, N)
    power: float
    work: float  # the program's variables times the solver's steps
    duality_gap: float | None = None  # relative, where the solver proves one
    is_accurate: bool = True  # whether that gap is as small as was asked


class NoSolution(Exception):
    """Problem (27) was not solved. The text says why, if that is known."""


def with_capped_slope(solve: Callable[[np.ndarray], Intermediate], slope: np.ndarray) -> Intermediate:
    """Solve problem (27) where χ may exceed the power by more digits than a solver can resolve.

    Only the differences within a tile's slope matter, and we cap them. That can only lower the objective. So if every
    mode with a capped slope still gets no weight, the result solves the real program too. If not, the cap is raised.
    """
    excess = slope - slope.min(axis=1, keepdims=True)
    for cap in SLOPE_CAPS:
        end = solve(np.minimum(excess, cap))
        if np.all(end.b[excess > cap] < SOLVER_NOISE):
            break
    return end


def hermitian_basis(n: int) -> np.ndarray:
    """Return n² matrices, of shape (n², n, n), whose combinations with real coordinates are the Hermitian matrices.

    The program has thousands of small matrices. With each one a row of real coordinates, CVXPY builds it in a fraction
    of a second, where as many matrix variables would take minutes.
    """
    units = np.eye(n * n).reshape(n, n, n, n)  # units[i, j] has a single 1, at (i, j)
    basis = units.astype(complex)
    for i, j in itertools.combinations(range(n), 2):
        basis[i, j] = units[i, j] + units[j, i]
        basis[j, i] = 1j * (units[j, i] - units[i, j])
    return basis.reshape(n * n, n, n)


def _semidefinite(coordinates: cp.Expression, basis: np.ndarray) -> cp.Constraint:
    """Require X ⪰ 0 of the Hermitian matrix X in each row of `coordinates`."""
    if len(basis) == 4:  # for two antennas this is a second-order cone, which solves several times faster
        first, real, imaginary, second = (coordinates[:, i] for i in range(4))
        return cp.SOC(first + second, cp.vstack([first - second, 2 * real, 2 * imaginary]), axis=0)
    # A complex X is semidefinite exactly if the real matrix [[Re X, -Im X], [Im X, Re X]] is.
    real_basis = np.block([[basis.real, -basis.imag], [basis.imag, basis.real]])
    flat = coordinates @ real_basis.reshape(len(basis), -1)
    return cp.PSD(cp.reshape(flat, (coordinates.shape[0], *real_basis.shape[1:]), order="C"))


class Lifted:
    """Problem (27) without C8 and C9, with all powers in units of the big-M constant Pmax.

    Parameters
    ----------
    problem : Problem
        The channels and the targets.
    big_m_w : float
        Pmax of C6 and C7, in watts.

    Attributes
    ----------
    program : cvxpy.Problem
        It minimises `power` + Σ `slope` · `b`.
    b : cvxpy.Variable, shape (T, S)
        The weight of each tile's modes, between 0 and 1.
    covariances : cvxpy.Variable, shape (K+J, N²)
        W_k and then V_j, as coordinates in `basis`.
    power : cvxpy.Expression
        The transmit power, which is the sum of their traces.
    slope : cvxpy.Parameter, shape (T, S)
        The gradient of the penalty at the last iterate. Set it before each solve.
    """

    def __init__(self, problem: Problem, big_m_w: float) -> None:
        n_tiles, n_modes, n_receivers, n_antennas = problem.tiles.shape
        self.basis = hermitian_basis(n_antennas)
        identity = np.eye(n_antennas).reshape(1, -1)  # its coordinates in that basis
        self.b = cp.Variable((n_tiles, n_modes))
        self.covariances = cp.Variable((n_receivers, n_antennas**2))
        self.slope = cp.Parameter((n_tiles, n_modes))

        # One list holds every mode of every tile, and then the direct link. A pair of its items, `first` and `second`,
        # stands for the paper's indices (s,t) and (p,q).
        channels = np.concatenate([problem.tiles.reshape(-1, n_receivers, n_antennas), problem.direct[None]])
        weights = cp.hstack([cp.vec(self.b, order="C"), np.ones(1)])
        tile_of = np.arange(len(channels)) // n_modes
        pairs = itertools.combinations_with_replacement(range(len(channels)), 2)
        first, second = np.array([(i, j) for i, j in pairs if i == j or tile_of[i] != tile_of[j]]).T
        n_pairs = len(first)

        beta = cp.Variable(n_pairs)
        constraints = [self.b >= 0, self.b <= 1, cp.sum(self.b, axis=1) == 1]  # C3b and C4
        constraints += [beta >= 0, beta <= 1, beta <= weights[first], beta <= weights[second]]  # C5a to C5c
        constraints += [beta >= weights[first] + weights[second] - 1]  # C5d

        # Ŵ = β W for every pair: C6 for an information beam, and C7 for an energy beam.
        hats = [cp.Variable((n_pairs, n_antennas**2)) for _ in range(n_receivers)]
        beta_identity = cp.outer(beta, identity.ravel())
        rest_identity = np.tile(identity, (n_pairs, 1)) - beta_identity
        for beam, hat in enumerate(hats):
            whole = np.ones((n_pairs, 1)) @ self.covariances[beam : beam + 1]  # W, repeated for every pair
            constraints += [
                _semidefinite(beta_identity - hat, self.basis),  # (a) Ŵ ⪯ β Pmax I
                _semidefinite(hat - whole + rest_identity, self.basis),  # (b) Ŵ ⪰ W - (1 - β) Pmax I
                _semidefinite(whole - hat, self.basis),  # (c) Ŵ ⪯ W
                _semidefinite(hat, self.basis),  # (d) Ŵ ⪰ 0
            ]

        # Tr(h_second h_firstᴴ Ŵ) is linear in the coordinates of Ŵ. The channels are scaled to norms up to 1.
        norms = np.linalg.norm(channels, axis=2).max(axis=0)
        scaled = channels / norms[:, None]
        # The result has the shape (receiver, pair, N²).
        traces = np.einsum("pim,cmn,pin->ipc", scaled[first], self.basis, scaled[second].conj()).real
        traces *= np.where(first == second, 1, 2)[:, None]  # a pair stands for both of its orders
        received = [[cp.sum(cp.multiply(trace, hat)) for hat in hats] for trace in traces]
        floor = problem.floor_w / norms**2 / big_m_w
        constraints += target_constraints(problem, received, floor)  # Ĉ1 and Ĉ2, eqs. (21) and (22)

        self.power = cp.sum(self.covariances @ identity.T)
        self.program = cp.Problem(cp.Minimize(self.power + cp.sum(cp.multiply(self.slope, self.b))), constraints)

    def solve(self, slope: np.ndarray, solver: str | Solver = "clarabel") -> Intermediate:
        """Solve the program with this slope, or raise `NoSolution`.

        Parameters
        ----------
        slope : ndarray, shape (T, S)
            The gradient of the penalty at the last iterate, in units of Pmax.
        solver : str or CVXPY solver
            "clarabel", "mosek", or "cvxpy" for MOSEK where it is licensed.
        """
        try:
            return self._solve(slope, solver)
        except NoSolution:
            if np.abs(slope).max() <= SLOPE_CAPS[0]:
                raise
            # At powers of nanowatts, χ drowns the rest of the objective.
            return with_capped_slope(lambda capped: self._solve(capped, solver), slope)

    def _solve(self, slope: np.ndarray, solver: str | Solver) -> Intermediate:
        self.slope.value = slope
        if not solve_program(self.program, solver, canon_backend="SCIPY"):
            raise NoSolution
        covariances = np.tensordot(np.asarray(self.covariances.value), self.basis, 1)
        work = (self.program.solution.attr.get("num_iters") or 0) * sum(one.size for one in self.program.variables())
        return Intermediate(np.asarray(self.b.value), covariances, float(np.asarray(self.power.value)), work)
