"""The paper's part stands alone, imports go one way, and the two digests of the code cover what they must."""

import ast
import importlib
import inspect
import pkgutil
import subprocess
import sys
import types
from pathlib import Path

import grimp
import numba
import pytest
from helpers import ROOT

import irslib
from irslib.solvers import methods
from irslib.solvers.machine import compiler
from irslib.study import points

PACKAGE = Path(irslib.__file__).parent
FOLDERS = {"solvers", "io", "batches", "study", "cli"}


@pytest.fixture(scope="module")
def graph():
    return grimp.build_graph("irslib", include_external_packages=True, cache_dir=None)


def printed_by(script):
    return subprocess.run([sys.executable, "-c", script], check=True, stdout=subprocess.PIPE, text=True).stdout.split()


def file_of(module):
    return Path(inspect.getfile(importlib.import_module(module)))


def test_the_import_contracts_of_pyproject_hold():
    lint = Path(sys.executable).with_name("lint-imports")
    result = subprocess.run([lint, "--no-cache"], cwd=ROOT, capture_output=True, encoding="utf-8")
    assert result.returncode == 0 and "3 kept" in result.stdout, result.stdout


def test_the_files_at_the_top_need_only_numpy_scipy_and_cvxpy(graph):
    top = [f"irslib.{path.stem}" for path in PACKAGE.glob("[a-z]*.py")]
    outside = {(user, used) for user in top for used in graph.find_modules_directly_imported_by(user)}
    known = {"irslib", "numpy", "scipy", "cvxpy", *sys.stdlib_module_names}
    # One is the type of what `Solution.plot` returns, and the other is tried only if it is asked for.
    optional = {("irslib.solution", "matplotlib"), ("irslib.convex_solver", "mosek")}
    assert {(user, used) for user, used in outside if used.split(".")[0] not in known} == optional


def test_importing_irslib_loads_nothing_else_and_every_name_resolves():
    script = "import sys, irslib; print(*(name for name in sys.modules if name.startswith('irslib')))"
    assert sorted(printed_by(script)) == ["irslib", "irslib.addresses", "irslib.version"]
    assert all(getattr(irslib, name).__name__ == name for name in irslib.__all__)
    for_editors = {
        node.name
        for node in ast.walk(ast.parse((PACKAGE / "__init__.py").read_text("utf-8")))
        if isinstance(node, ast.alias)
    }
    assert set(irslib.__all__) <= for_editors & set(dir(irslib))
    assert irslib.codebook is irslib.model.codebook and not hasattr(irslib, "no_such_name")


def test_the_papers_methods_run_without_numba_and_without_any_folder():
    script = """
import sys
sys.modules["numba"] = None
import irslib
from irslib import baselines
from irslib.algorithm1 import algorithm1

problem = irslib.draw_problem(irslib.Scenario(n_tiles=2, n_modes=2, n_phases=1, n_antennas=2, sinr_db=-3), 1)
end = algorithm1(problem, start="fractional", seed=3)
ends = [end, baselines.random_mrt(problem), baselines.random_modes(problem), baselines.no_surface(problem)]
assert {one.status for one in ends} == {"feasible"} and end._repr_html_()
print(*{name.split(".")[1] for name in sys.modules if name.startswith("irslib.")})
through_solve = irslib.solve(problem, "algorithm1", seed=3, start="fractional")
assert (through_solve.history, through_solve.power_w) == (end.history, end.power_w)
"""
    loaded = set(printed_by(script))
    assert "algorithm1" in loaded and not loaded & FOLDERS


def test_the_digest_of_stored_rows_covers_all_that_a_measurement_imports(graph):
    waiting = {"irslib.study.runner.measure"}
    waiting |= {f"irslib.solvers.{entry.address.partition(':')[0]}" for entry in methods.ALL_METHODS.values()}
    reached = {"irslib.study.design_plots"}  # which only `Solution.plot` uses
    while waiting:
        reached |= waiting
        imported = {used for user in waiting for used in graph.find_modules_directly_imported_by(user)}
        waiting = {name for name in imported if name.startswith("irslib.")} - reached
    needed = {file_of(name) for name in reached - {"irslib.study.design_plots"}}
    assert PACKAGE / "lifting.py" in needed and needed <= set(points.computing_files())


def homes_of_globals(function):
    """The files that define the package's functions and constants which a compiled function names."""
    source = Path(inspect.getfile(function))
    imports = [node for node in ast.parse(source.read_text("utf-8")).body if isinstance(node, ast.ImportFrom)]
    origin = {alias.asname or alias.name: node.module for node in imports for alias in node.names}
    for name in set(function.__code__.co_names) & function.__globals__.keys():
        value = function.__globals__[name]
        if isinstance(value, numba.core.dispatcher.Dispatcher) and value.py_func is not function:
            yield from homes_of_globals(value.py_func)
        module = value.__name__ if isinstance(value, types.ModuleType) else origin.get(name, "")
        if module.startswith("irslib."):
            yield file_of(module)
    yield source


def test_the_digest_of_each_kernel_covers_all_that_is_compiled_into_it():
    covered = set()
    for found in pkgutil.walk_packages(irslib.solvers.__path__, "irslib.solvers."):
        for value in vars(importlib.import_module(found.name)).values():
            if isinstance(value, numba.core.dispatcher.Dispatcher):
                needed = set(homes_of_globals(value.py_func))
                assert needed <= set(compiler.sources_of(Path(inspect.getfile(value.py_func)))), value
                covered |= needed
    assert {PACKAGE / "solvers" / "proof" / "bounds" / "norms.py", PACKAGE / "problem.py"} <= covered
