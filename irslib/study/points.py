"""A point of an experiment, and the key under which its rows are kept."""

import ast
import dataclasses
import functools
import hashlib
import importlib.metadata
import json
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from irslib import checks, solvers
from irslib.scenario import Scenario

DRAWS_PER_SEED = 1_000_000  # draw d of seed s is draw_problem(scenario, s * DRAWS_PER_SEED + d)
LIBRARIES = ("numpy", "scipy", "numba", "cvxpy", "clarabel")
OWN = "function:"  # in saved rows, this stands before the name of a user's function
OTHER_METHODS = ("cells", "cvxpy", "far_design", "far_codebook", "maximise")
# The files that rows depend on. A test holds this list against all that a measurement imports.
_COMPUTING = (
    "*.py",
    "io/*.py",
    "solvers/**/*.py",
    "study/points.py",
    "study/verification.py",
    "study/runner/budget.py",
    "study/runner/measure.py",
    "study/runner/printed.py",
    "study/runner/trials.py",
)


@dataclass(frozen=True)
class Point:
    """One point of an experiment: one method in one scenario.

    Parameters
    ----------
    curve : str
        The name of the curve that the point belongs to, in rows and figures.
    method : str or callable
        A function of your own, as `irslib.compare` takes it, which gets the options as keywords. Its designs are
        verified. Nothing can tell whether a function has changed, since it may call others or read files, so its rows
        are computed anew on every run. Or it is the name of a method of `irslib.solve`, or one of these:

        - "cells": `irslib.optimise_cells`, with its options. The option `cell_model` is that of `draw_cell_problem`,
          and `refine` names a method whose design with tiles is the start.
        - "cvxpy": the beams for random modes, solved in CVXPY.
        - "far_design": the phases that are optimal in the far field, evaluated on spherical waves.
        - "far_codebook": the best choice from the far field's modes, on spherical waves.
        - "maximise": `irslib.maximise`, with its keywords as options.
    scenario : dict
        Changes to the study's Scenario. They become columns of the rows.
    options : dict
        The method's keywords. docs/experiments.md lists the further ones that only a study has.
    labels : dict
        More columns for the rows, which do not change what is computed.

    Examples
    --------
    >>> Point("best", "optimal", {"n_antennas": 4}, {"channel_error_db": -20}).family
    'optimal/robust'
    """

    curve: str
    method: str | Callable[..., object]
    scenario: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    labels: dict[str, Any] = field(default_factory=dict)

    @property
    def is_own(self) -> bool:
        """Whether the method is a user's function, or the record of one in saved rows."""
        return callable(self.method) or str(self.method).startswith(OWN)

    def key(self) -> str:
        """Return a text that two points share exactly if they are known to compute the same rows with this code."""
        if self.is_own:
            Scenario().replace(**self.scenario)  # a wrong scenario is refused as early as for any other point
            return uuid.uuid4().hex
        checks.known_names("method", [str(self.method)], [*solvers.METHODS, *OTHER_METHODS])
        scenario = dataclasses.asdict(Scenario().replace(**self.scenario))
        question = json.loads(json.dumps([self.method, scenario, self.options]), parse_int=float)  # 3e8 is 300000000
        return hashlib.sha256(json.dumps([code_version(), question], sort_keys=True).encode()).hexdigest()[:32]

    @property
    def family(self) -> str:
        """The rows' `method` column: the method, with the option that makes it another one to a reader."""
        if not isinstance(self.method, str):
            name = getattr(self.method, "__name__", "<lambda>")
            return self.curve if name == "<lambda>" else name
        if self.is_own:
            return self.method.removeprefix(OWN)
        if self.method == "maximise":
            return (
                f"maximise/{'linear' if 'assumed_efficiency' in self.options else self.options.get('surface', 'tiles')}"
            )
        if self.method == "algorithm1" and "assumed_efficiency" in self.options:
            return "algorithm1/linear"
        if self.method == "alternating":
            return self.method
        if self.method == "linear_design":
            return f"linear_design/{self.options.get('repair', 'scale')}"
        if self.options.get("channel_error_db") is not None:
            return f"{self.method}/robust"
        if self.options.get("extra_power_db"):
            return f"{self.method}/turned_up"
        return "cells/unit" if self.options.get("cell_model") == "unit" else self.method


def as_record(point: Point) -> dict[str, Any]:
    """Return a point in a form that JSON can hold. A user's function and its options are recorded as text."""
    if callable(point.method):
        options = {name: repr(value) for name, value in point.options.items()}
        point = dataclasses.replace(point, method=OWN + point.family, options=options)
    return dataclasses.asdict(point)


def library_versions() -> dict[str, str]:
    return {name: importlib.metadata.version(name) for name in LIBRARIES}


def computing_files() -> list[Path]:
    """Return the source files that rows depend on."""
    package = Path(__file__).parents[1]
    paths = (path for pattern in _COMPUTING for path in package.glob(pattern))
    return sorted(paths, key=Path.as_posix)


@functools.cache
def code_version() -> str:
    """A digest of the code that rows depend on, comments and layout aside, and of the libraries' versions."""
    code = [ast.unparse(ast.parse(path.read_bytes())) for path in computing_files()]
    return hashlib.sha256(json.dumps([code, library_versions()]).encode()).hexdigest()[:16]
