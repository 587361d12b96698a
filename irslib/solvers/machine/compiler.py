"""Compiled kernels. They see arrays only, release the GIL, and are cached on disk."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

_FOLDER = Path(__file__).parents[1]
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(_FOLDER.rglob("*.py")))).hexdigest()


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    # Numba notices an edit only in a function's own file, so a caller would keep running the old code
    # of a kernel from another file. A cache folder named after all the sources rules that out.
    configured = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    folder = Path(configured or _FOLDER / "__pycache__") / f"irslib-{_DIGEST[:16]}"
    numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    finally:
        numba.config.CACHE_DIR = configured  # type: ignore[attr-defined]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile with IEEE arithmetic: the error margins in docs/bounds.md rely on it."""
    return _compile(function)


def inner(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, compiled without reference counting, which is slow across threads."""
    return _compile(function, _nrt=False)
