"""Compilation with Numba, and its cache on disk.

A *kernel* is a compiled function that Python calls. Kernels see only arrays and numbers, release the GIL so that
threads can run them side by side, and keep IEEE arithmetic, on which the proofs' rounding margins rest. The decorators
at the end of this file differ only in what they leave out, to compile or to run faster.
"""

import functools
import hashlib
import inspect
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core import event

from irslib.solvers.machine.clock import COMPILER_TIME

_PACKAGE = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from irslib((?:\.\w+)*) import (\([^)]*|.*)", re.MULTILINE)
_njit: Any = numba.njit  # its type hints lack the options used here
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Listener(event.Listener):
    """Calls two functions, at the start and at the end of one of Numba's events."""

    def __init__(self, begin: Callable[[], None], end: Callable[[], None]) -> None:
        self.begin = begin
        self.end = end

    def on_start(self, _: Any) -> None:
        self.begin()

    def on_end(self, _: Any) -> None:
        self.end()


# Numba holds its lock while it compiles, and also while it loads from the cache. Neither counts as solving.
event.register("numba:compiler_lock", _Listener(COMPILER_TIME.begin, COMPILER_TIME.end))
event.register("numba:compile", _Listener(COMPILER_TIME.announce, lambda: None))


@functools.cache
def _imported_files(source: Path) -> set[Path]:
    """The files of the package that one file imports at its top."""
    files = set()
    for module, names in _IMPORT.findall(source.read_text("utf-8")):
        path = _PACKAGE.joinpath(*module.split("."))
        candidates = [path / f"{name}.py" for name in re.findall(r"\w+", names)] + [path.with_suffix(".py")]
        files |= {candidate for candidate in candidates if candidate.is_file()}
    return files


def sources_of(source: Path) -> list[Path]:
    """Return the files whose code or constants can be compiled into a file's kernels: all that it imports, in turn."""
    found, waiting = set(), {source}
    while waiting:
        found |= waiting
        waiting = set().union(*map(_imported_files, waiting)) - found
    return sorted(found)


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def _cache_folder(source: Path) -> Path | None:
    """Return the first folder that can be written to for a file's kernels, named after a digest of their sources.

    Numba notices an edit only in a kernel's own file. It would keep running old code after an edit to a function or a
    constant in another file, and the folder's name rules that out.
    """
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources_of(source))).hexdigest()
    personal = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    configured = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    for base in (configured, source.parent / "__pycache__", Path(personal, "irslib")):
        is_usable = base and not str(base).startswith("~")  # a user without a home folder leaves the tilde as it is
        if is_usable and _is_writable(folder := Path(base, f"irslib-{digest[:16]}")):
            return folder
    return None


def is_cold(module: ModuleType) -> bool:
    """Whether a module's kernels could be cached, and none of them is yet."""
    folder = _cache_folder(Path(inspect.getfile(module)))
    return folder is not None and not any(folder.rglob("*.nbc"))


def _unless_it_fails(access: Callable[..., Any], cache: Any) -> Callable[..., Any]:
    """Wrap an access to the cache. A full disk, a path too long for Windows or a damaged file costs a compilation."""

    def tried(*arguments: Any) -> Any:
        try:
            return access(*arguments)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                cache.flush()  # an empty index, to which the new compilation can be added

    return tried


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    folder = _cache_folder(Path(inspect.getfile(function)))
    config: Any = numba.config
    configured = config.CACHE_DIR
    config.CACHE_DIR = str(folder or "")  # Numba reads this setting once, as it decorates the function
    try:
        compiled = _njit(cache=folder is not None, **_OPTIONS, **options)(function)
    finally:
        config.CACHE_DIR = configured
    cache = getattr(compiled, "_cache", None)
    if cache:
        cache.save_overload = _unless_it_fails(cache.save_overload, cache)
        cache.load_overload = _unless_it_fails(cache.load_overload, cache)
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. If there is nowhere to cache it, each process compiles it anew."""
    return _cached(function)


def lean_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that allocates nothing, without the reference counting that is slow in a hot loop."""
    return _cached(function, _nrt=False)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls, which saves compiling a way in from Python."""
    return _njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def pasted(function: Callable[..., Any]) -> Any:
    """Paste a helper into its one caller, since Numba optimises all the code below it anew at each level of calls."""
    return _njit(inline="always", **_OPTIONS)(function)


def inner(function: Callable[..., Any]) -> Any:
    """Compile a helper that allocates nothing, and so needs no reference counting."""
    return _njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile an inner function into its callers, where a call would cost as much as its work."""
    return _njit(no_cpython_wrapper=True, _nrt=False, forceinline=True, **_OPTIONS)(function)
