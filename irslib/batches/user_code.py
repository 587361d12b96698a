"""Sending a user's code to the workers just as it is in this process.

cloudpickle sends a module's functions and classes by name, and the worker then imports that module itself. It would run
an old version after the user has edited and reloaded the module, and would miss any variable that the user has set in
it. So the user's own modules are sent by value. Installed libraries are still sent by name.
"""

import functools
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from types import ModuleType

import cloudpickle

from irslib import checks


def modules() -> list[ModuleType]:
    """Return the loaded Python modules that belong neither to Python, nor to irslib, nor to an installed library."""

    @functools.cache
    def holds_libraries(folder: Path) -> bool:
        return any(folder.glob("*.dist-info"))  # pip leaves one beside each library that it installs

    found = []
    for name, module in list(sys.modules.items()):
        package = name.partition(".")[0]
        if type(module) is not ModuleType or package in sys.stdlib_module_names or package == "irslib":
            continue
        file = Path(vars(module).get("__file__") or "")
        if file.suffix != ".py" or module.__name__ != name:
            continue
        # Of the folders above the file, the one on the import path lies as many levels up as the name has parts.
        n_levels = name.count(".") + 1 + (file.name == "__init__.py")
        if not any(map(holds_libraries, file.parents[:n_levels])):
            found.append(module)
    return found


def dumps(value: object, by_value: list[ModuleType]) -> bytes:
    """Pickle a value with the code of some modules in it. If they hold what cannot be pickled, name them instead."""
    registered = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in by_value if module.__name__ not in registered]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        with suppress(Exception):
            return cloudpickle.dumps(value)
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
    by_name = cloudpickle.dumps(value)
    cause = "your code holds something that cannot be pickled, so the workers import your modules from their files"
    warnings.warn(f"{cause}. They miss any variable that you have set since, unless workers=1", checks.InputWarning, 1)
    return by_name
