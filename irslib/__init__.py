"""Power-minimal beamforming for IRS-assisted SWIPT, solved to proven global optimality.

The files beside this one are the paper: its system model (`codebook`, `channels`), its optimisation problem (`problem`)
and its methods (`algorithm1`, `alternating`, `baselines`). They need only NumPy, SciPy and CVXPY. The folders go past
the paper. Each name below is imported when it is first used, so ``import irslib`` loads none of those folders.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING

from irslib import addresses as addresses
from irslib.version import __version__ as __version__

if TYPE_CHECKING:  # for editors and type checkers, which cannot follow `__getattr__`
    from irslib.batches.many import solve_cells, solve_many
    from irslib.channels import draw_cell_problem, draw_problem
    from irslib.checks import InputError, InputWarning
    from irslib.evaluation import evaluate
    from irslib.harvesters import Harvester, LinearHarvester, LogisticHarvester
    from irslib.io.cells import problem_from_cells
    from irslib.io.loading import load_problem, load_problems
    from irslib.io.problems import save_problem
    from irslib.io.ray_tracing import Paths, problem_from_rays
    from irslib.io.rays import read_paths
    from irslib.io.rectifier import read_harvester
    from irslib.io.solutions import load_solution, load_solutions, save_solution
    from irslib.io.states import read_states
    from irslib.io.textbook import practical_states, rician_channels
    from irslib.measured_harvester import MeasuredHarvester
    from irslib.problem import Problem
    from irslib.scenario import Scenario
    from irslib.solution import Solution
    from irslib.solvers import beamform, maximise, optimise_cells, solve
    from irslib.study.comparison import compare

# Each public name, and the module that defines it.
_HOMES = {
    "Harvester": "harvesters",
    "InputError": "checks",
    "InputWarning": "checks",
    "LinearHarvester": "harvesters",
    "LogisticHarvester": "harvesters",
    "MeasuredHarvester": "measured_harvester",
    "Paths": "io.ray_tracing",
    "Problem": "problem",
    "Scenario": "scenario",
    "Solution": "solution",
    "beamform": "solvers",
    "compare": "study.comparison",
    "draw_cell_problem": "channels",
    "draw_problem": "channels",
    "evaluate": "evaluation",
    "load_problem": "io.loading",
    "load_problems": "io.loading",
    "load_solution": "io.solutions",
    "load_solutions": "io.solutions",
    "maximise": "solvers",
    "optimise_cells": "solvers",
    "practical_states": "io.textbook",
    "problem_from_cells": "io.cells",
    "problem_from_rays": "io.ray_tracing",
    "read_harvester": "io.rectifier",
    "read_paths": "io.rays",
    "read_states": "io.states",
    "rician_channels": "io.textbook",
    "save_problem": "io.problems",
    "save_solution": "io.solutions",
    "solve": "solvers",
    "solve_cells": "batches.many",
    "solve_many": "batches.many",
}
__all__ = list(_HOMES)


def _submodules() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__) if not module.name.startswith("_")]


def __getattr__(name: str) -> object:
    """Import a public name or a submodule on its first use (PEP 562)."""
    if name in _HOMES:
        globals()[name] = getattr(importlib.import_module(f"irslib.{_HOMES[name]}"), name)
        return globals()[name]
    if name in _submodules():
        return importlib.import_module(f"irslib.{name}")
    raise AttributeError(f"module 'irslib' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_submodules()})
