"""The table of methods: where each one lives, which options it takes, and what must be compiled for it.

A method is a function `(problem, rng, clock, **options)` that returns a Solution. It is imported when it is first used,
because Numba and CVXPY each take a second to load.
"""

import functools
import pkgutil
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from irslib.problem import Problem
from irslib.solution import Solution
from irslib.solvers.machine.clock import Clock

DEFAULT_WORK = 3e9  # about a minute of one core; a proof that is given no limit at all could otherwise run for years

Kernels = Literal["none", "beams", "phases", "proof", "all"]


class Method(NamedTuple):
    """One line of the table."""

    address: str  # "module:function", within this package
    kernels: Kernels  # the compiled code that it needs from its start
    options: tuple[str, ...] = ()
    allows_error: bool = False  # whether it takes channel_error_db
    proves: bool = False  # whether it runs until it has a proof, and so needs DEFAULT_WORK
    chooses_modes: bool = True  # whether it would have to leave free phases at zero


_PROOF_OPTIONS = ("work_budget", "threads", "progress")
_PRINTED_OPTIONS = ("start", "penalty_w", "big_m_w", "tolerance", "solver")
_LIFTED_OPTIONS = ("compress", "duality_gap", "threads", "progress")

# The methods that seek the least power. Their names are the `method` of `solve`.
METHODS = {
    "optimal": Method("optimal:optimal", "proof", _PROOF_OPTIONS, allows_error=True, proves=True),
    "search": Method("search:search", "proof", allows_error=True),
    "sca": Method("sca:sca", "beams", ("starts", "penalty_w", "tolerance")),
    "algorithm1": Method("paper_methods:algorithm1", "none", (*_PRINTED_OPTIONS, *_LIFTED_OPTIONS)),
    "alternating": Method("paper_methods:alternating", "none", ("tolerance", "solver"), chooses_modes=False),
    "exhaustive": Method("exhaustive:exhaustive", "beams", allows_error=True),
    "random_modes": Method("paper_methods:random_modes", "beams"),
    "random_mrt": Method("paper_methods:random_mrt", "beams"),
    "no_surface": Method("paper_methods:no_surface", "beams", chooses_modes=False),
    "linear_design": Method(
        "linear_design:linear_design", "proof", ("repair", "efficiency", *_PROOF_OPTIONS), proves=True
    ),
}

# The methods behind the other entrances. Each deals with a channel error itself, and gets it as the keyword `error`.
OTHER_METHODS = {
    "beamform": Method("beams.fixed_modes:beamform", "beams", ("modes", "solver"), allows_error=True),
    "beamform_cvxpy": Method("paper_methods:beamform", "none", ("modes", "solver")),
    "optimise_cells": Method(
        "per_cell:optimise_cells",
        "phases",
        ("start", "starts", "bits", "states", "tolerance", "work_budget"),
        allows_error=True,
    ),
    "maximise": Method(
        "power_budget.maximum:maximise",
        "beams",
        ("objective", "max_power_dbm", "weights", "bound", "work_budget", "threads"),
        allows_error=True,
        proves=True,
    ),
}

ALL_METHODS = METHODS | OTHER_METHODS


@functools.cache
def function_of(method: str) -> Callable[..., Solution]:
    """Import a method."""
    return pkgutil.resolve_name(f"irslib.solvers.{ALL_METHODS[method].address}")


@functools.cache
def load_kernels(kernels: Kernels) -> None:
    """Compile some kernels, or load them from the cache on disk."""
    if kernels != "none":
        from irslib.solvers import warming

        getattr(warming, f"load_{kernels}")()


def warm_up() -> None:
    """Compile every kernel, or load it from the cache on disk, so that no timing includes that."""
    load_kernels("all")


def least_power(
    problem: Problem, method: str, rng: np.random.Generator, clock: Clock, error: float, **options: Any
) -> Solution:
    """Run one of METHODS, with the two steps that they all share: trivial problems first, and a channel error last."""
    if METHODS[method].kernels == "none":
        # It may need no compiled code, so the compiled test for infeasibility is left until it has found nothing.
        solution = function_of(method)(problem, rng, clock, **options)
        return solution if solution.power_w else _trivial_or_infeasible(problem) or solution

    load_kernels(METHODS[method].kernels)
    own_clock = clock.part(time_share=1 / 2, work_limit=clock.work_limit) if error else clock
    solution = _trivial_or_infeasible(problem) or function_of(method)(problem, rng, own_clock, **options)
    if not error:
        return solution
    from irslib.solvers.under_error import under_error

    return under_error(problem, solution, error, rng, clock.part(time_share=1), is_exhaustive=method == "exhaustive")


def _trivial_or_infeasible(problem: Problem) -> Solution | None:
    from irslib.solvers.proof.bounds.infeasibility import trivial_or_infeasible

    return trivial_or_infeasible(problem)
