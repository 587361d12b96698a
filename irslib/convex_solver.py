"""Which solver CVXPY hands a convex program to: Clarabel, which is free, or MOSEK, which needs a licence."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import cvxpy as cp
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from cvxpy.reductions.solvers.solver import Solver

from irslib import checks

NAMES = ("clarabel", "mosek", "cvxpy")  # "cvxpy" stands for MOSEK where it is licensed, and for Clarabel elsewhere
MORE_REGULARISATION = 1e-7  # ten times Clarabel's default; its breakdowns come from nearly singular Newton systems


@functools.cache
def mosek_fault() -> str:
    """Say why MOSEK cannot solve here, or return "" if it can. Being installed says nothing about a licence."""
    try:
        import mosek
    except ImportError:
        return "the mosek package is not installed"
    try:
        with mosek.Env() as environment:
            # A conic program needs the nonlinear extension, PTON, beside the base system, PTS.
            environment.checkoutlicense(mosek.feature.pts)
            environment.checkoutlicense(mosek.feature.pton)
    except mosek.Error as error:
        return f"no valid licence was found ({error.errno})"
    return ""


def _cannot_run(fault: str) -> checks.InputError:
    return checks.InputError(
        f"solver 'mosek' cannot run: {fault}. Use solver='clarabel', which needs no licence, "
        "or point MOSEKLM_LICENSE_FILE at your licence"
    )


def _solve_with_mosek(program: cp.Problem, **options: str) -> None:
    """Translate MOSEK's own errors, which CVXPY lets through. A licence can expire, or its server can go away."""
    import mosek

    try:
        program.solve(solver="MOSEK", **options)
    except mosek.Error as error:
        if "licens" in str(error.errno) or "flexlm" in str(error.errno):  # FLEXlm is MOSEK's licence manager
            raise _cannot_run(f"its licence failed during the solve ({error.errno})") from None
        raise cp.SolverError(str(error)) from error


@contextmanager
def without_panic() -> Iterator[None]:
    """Turn a panic of Clarabel into a `SolverError`. Rust's panics are no `Exception`, and cannot be imported."""
    try:
        yield
    except BaseException as error:
        if type(error).__name__ != "PanicException":
            raise
        raise cp.SolverError(f"Clarabel broke down: {error}") from None


def _solve_quietly(
    program: cp.Problem, solver: str | Solver, *, warm_start: bool, canon_backend: str | None = None, **settings: Any
) -> None:
    """Take the steps of `program.solve`, without its warning of an inaccurate solution, which is checked anyway.

    A warning filter would belong to the whole process. So would Clarabel's own threads, which do not survive a fork.
    """
    if solver == "CLARABEL" or isinstance(solver, CLARABEL):
        settings["max_threads"] = 1
    data, chain, inverse = program.get_problem_data(solver, canon_backend=canon_backend, solver_opts=settings)
    with without_panic():
        found = chain.invert(chain.solve_via_data(program, data, warm_start, False, settings), inverse)
    if found.status in cp.settings.ERROR:
        raise cp.SolverError(found.status)
    program.unpack(found)


def choose_solver(solver: str | Solver) -> str | Solver:
    """Turn one of `NAMES` into CVXPY's name for that solver. A CVXPY solver object is returned as it is."""
    if isinstance(solver, Solver):
        return solver
    name = str(solver).lower()
    checks.known_names("solver", [name], NAMES)
    if name == "cvxpy":
        return "CLARABEL" if mosek_fault() else "MOSEK"
    if name == "mosek" and mosek_fault():
        raise _cannot_run(mosek_fault())
    return name.upper()


def solve_program(program: cp.Problem, solver: str | Solver = "clarabel", retry: bool = False, **options: Any) -> bool:
    """Solve a program, and return whether its variables now hold a point.

    With `retry`, a program on which Clarabel breaks down is tried once more, with more regularisation. The solver's own
    status is not trusted any further, since every design is checked against C1 and C2 before it is returned.
    """
    solver = choose_solver(solver)
    attempts: list[dict[str, Any]] = [{"warm_start": True}]
    if retry and solver != "MOSEK":
        attempts.append({"static_regularization_constant": MORE_REGULARISATION, "warm_start": False})
    for settings in attempts:
        with suppress(cp.SolverError):
            if solver == "MOSEK":
                _solve_with_mosek(program, **options)
            else:
                _solve_quietly(program, solver, **options, **settings)
            return program.status in cp.settings.SOLUTION_PRESENT
    return False
