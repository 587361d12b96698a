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

import numpy as np

from irslib import checks, solvers
from irslib.harvesters import Harvester
from irslib.io.problems import KINDS
from irslib.problem import Problem
from irslib.scenario import Scenario
from irslib.study.runner.recipes import RECIPES

DRAWS_PER_SEED = 1_000_000  # draw d of seed s is draw_problem(scenario, s * DRAWS_PER_SEED + d)
LIBRARIES = ("numpy", "scipy", "numba", "cvxpy", "clarabel")
OWN = "function:"  # in saved rows, this stands before the name of a user's function
# The files that rows depend on. A test holds this list against all that a measurement imports.
_COMPUTING = (
    "*.py",
    "io/*.py",
    "solvers/**/*.py",
    "study/points.py",
    "study/verification.py",
    "study/runner/budget.py",
    "study/runner/draw.py",
    "study/runner/recipes.py",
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
          and `refine` names a method whose design with tiles is the start. "alternating" takes `cell_model` too.
        - "maximise": `irslib.maximise`, with its keywords as options.
        - "cvxpy": the beams for random modes, solved in CVXPY.
        - "far_design": the phases that are optimal in the far field, evaluated on spherical waves.
        - "far_codebook": the best choice from the far field's modes, on spherical waves.
    scenario : dict
        Changes to the study's Scenario. They become columns of the rows.
    options : dict
        The method's keywords. docs/experiments.md lists the further ones that only a study has.
    labels : dict
        More columns for the rows, which do not change what is computed. One that has the name of a result, such as
        `power_dbm`, gets the ending `_label`.
    problem : callable, optional
        `problem(scenario, seed)` builds the Problem of each realisation, in place of `draw_problem`. Like all rows that
        rest on your own code, which includes a harvester of your own, these are computed anew on every run.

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
    problem: Callable[[Scenario, int], Problem] | str | None = None

    @property
    def is_own(self) -> bool:
        """Whether the point has a user's code, or the record of that in saved rows: a method, problem or harvester."""
        harvesters = np.ravel(np.array(self.scenario.get("harvesters", ()), object))
        has_own_harvester = any(isinstance(one, Harvester) and type(one) not in KINDS for one in harvesters)
        return has_own_harvester or self.problem is not None or callable(self.method) or self._names_a_function

    @property
    def _names_a_function(self) -> bool:
        return str(self.method).startswith(OWN)

    def key(self) -> str:
        """Return a text that two points share exactly if they are known to compute the same rows with this code."""
        scenario = Scenario().replace(**self.scenario)
        if not (callable(self.method) or self._names_a_function):
            checks.known_names("method", [str(self.method)], [*solvers.METHODS, *RECIPES])
        if self.problem is not None and (self.method == "far_design" or self.options.get("refine")):
            found = "'far_design' or `refine`, which use the scenario's channels"
            raise checks.expected(f"point '{self.curve}'", "a method that uses only its `problem`", found)
        if self.is_own:
            return uuid.uuid4().hex
        asked = json.dumps([self.method, dataclasses.asdict(scenario), self.options], default=_plain)
        question = json.loads(asked, parse_int=float)  # 3e8 is 300000000
        return hashlib.sha256(json.dumps([code_version(), question], sort_keys=True).encode()).hexdigest()[:32]

    @property
    def family(self) -> str:
        """The rows' `method` column: the method, with the option that makes it another one to a reader."""
        if not isinstance(self.method, str):
            name = getattr(self.method, "__name__", "<lambda>")
            return self.curve if name == "<lambda>" else name
        if self._names_a_function:
            return self.method.removeprefix(OWN)
        if self.method == "maximise" and self.problem is None:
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


@dataclass(frozen=True)
class _Recorded(Harvester):
    """A user's harvester in saved rows, which hold only its name."""

    name: str

    def output_w(self, input_w: float) -> float:
        raise checks.InputError(f"saved rows hold only the name of your harvester, {self.name}: give it again")

    def input_w(self, output_w: float) -> float:
        return self.output_w(output_w)


def _plain(value: Any) -> Any:
    """Return what JSON holds in place of an array or a harvester. Of a user's code it holds only the name."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if type(value) in KINDS:
        return dataclasses.asdict(value)
    return value.name if isinstance(value, _Recorded) else f"{OWN}{value!r}"


def _harvester(record: Any) -> Any:
    """The inverse of `_plain`, for one harvester or a list. A built-in one is known by its constants."""
    if isinstance(record, list):
        return [_harvester(one) for one in record]
    for kind in KINDS:
        if isinstance(record, dict) and record.keys() == {one.name for one in dataclasses.fields(kind)}:
            return kind(**record)
    return None if record is None else _Recorded(str(record))


def as_record(point: Point) -> dict[str, Any]:
    """Return a point in a form that JSON can hold. A user's code, and the options of that code, become text."""
    record = vars(point).copy()
    if callable(point.method):
        record |= {"method": OWN + point.family, "options": {name: repr(one) for name, one in point.options.items()}}
    if (make := record.pop("problem")) is not None:
        record["problem"] = make if isinstance(make, str) else OWN + getattr(make, "__name__", type(make).__name__)
    return json.loads(json.dumps(record, default=_plain))


def from_record(record: dict[str, Any]) -> Point:
    """The inverse of `as_record`, as far as the record goes."""
    scenario = {key: _harvester(one) if key == "harvesters" else one for key, one in record.get("scenario", {}).items()}
    return dataclasses.replace(Point(**record), scenario=scenario)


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
