"""Where public classes stood in earlier releases. A pickle names its class by that address, so each one is kept."""

import importlib
import sys
from collections.abc import Callable
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType

# For each earlier module, its classes that have moved, and the modules that hold them now.
MOVED = {
    "irslib.problem": {"Solution": "solution", "Receiver": "solution", "Evaluation": "evaluation"},
    "irslib.harvesters": {"MeasuredHarvester": "measured_harvester"},
    "irslib.model.rays": {"Paths": "io.ray_tracing"},
    "irslib.comparison": {"Comparison": "study.comparison"},
    "irslib.verification": {"Goal": "study.verification"},
    "irslib.study.batch": {"NotebookError": "study.runner.batch"},
}


def moved_from(module: str) -> Callable[[str], type]:
    """Return the `__getattr__` with which a module finds the classes that have left it (PEP 562).

    Parameters
    ----------
    module : str
        A key of `MOVED`.
    """

    def find(name: str) -> type:
        if name not in MOVED[module]:
            raise AttributeError(f"module '{module}' has no attribute '{name}'")
        return getattr(importlib.import_module(f"irslib.{MOVED[module][name]}"), name)

    return find


class _VanishedModules(Loader):
    """Python asks this last, for a module that has no file. It supplies one that holds only the moved classes."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = moved_from(module.__name__)


sys.meta_path.append(_VanishedModules())  # type: ignore[arg-type]
