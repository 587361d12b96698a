"""Clarabel as a CVXPY solver that Ctrl-C and a time limit can stop. One program of Algorithm 1 can take a minute."""

import time
from typing import Any

import clarabel
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL, dims_to_solver_cones
from scipy import sparse

from irslib.convex_solver import Solver, choose_solver
from irslib.solvers.machine import interrupts


class StoppableClarabel(CLARABEL):
    """CVXPY's own interface to Clarabel, with a callback after each of Clarabel's steps. The results are the same."""

    def name(self) -> str:
        return "STOPPABLE_CLARABEL"  # CVXPY refuses a custom solver that has the name of one of its own

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Any:
        self._started = time.monotonic()
        earlier = solver_cache.get(self.name())
        if warm_start and earlier is not None and earlier.is_data_update_allowed():
            return super().solve_via_data(data, warm_start, verbose, solver_opts, solver_cache)  # it has the callback

        no_quadratic_term = sparse.csc_array((data["c"].size, data["c"].size))
        cones = dims_to_solver_cones(data["dims"])
        settings = self.parse_solver_opts(verbose, solver_opts)
        solver = clarabel.DefaultSolver(no_quadratic_term, data["c"], data["A"], data["b"], cones, settings)
        solver.set_termination_callback(lambda _: interrupts.is_overdue(self._started))
        solver_cache[self.name()] = solver
        return solver.solve()


def stoppable(solver: str) -> str | Solver:
    """Choose a solver by the name that a user gave, and make it one that can be stopped if it is Clarabel."""
    chosen = choose_solver(solver)
    return StoppableClarabel() if chosen == "CLARABEL" else chosen
