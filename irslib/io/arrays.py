"""Named arrays in .npz, .npy and .mat files. Sizes are checked from the headers, and nothing is unpickled."""

import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from irslib import checks
from irslib.io import matlab
from irslib.io.files import PathLike, damaged, replacing
from irslib.io.matlab import Unusable, Value, Variable

SUFFIXES = (".npz", ".mat")


def _read_npy(key: str, stream: IO[bytes]) -> Value:
    old = np.lib.format.read_magic(stream) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(stream)
    if dtype.hasobject:
        return Unusable("Python objects, which are never unpickled")
    checks.within_size(key, (*shape, dtype.itemsize // 16) if dtype.itemsize > 16 else shape)
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _load_npy(file: Path) -> Value:
    with damaged(".npy"), file.open("rb") as stream:
        return _read_npy(file.stem, stream)


def _load_member(file: Path, member: str) -> Value:
    with damaged(".npz"), zipfile.ZipFile(file) as archive, archive.open(member) as stream:
        return _read_npy(member.removesuffix(".npy"), stream)


def _variables(file: Path) -> tuple[list[Variable], bool]:
    """And whether MATLAB's conventions apply. The content decides, not the name."""
    with file.open("rb") as stream:
        start = stream.read(520)
    if start.startswith(b"PK"):
        with damaged(".npz"), zipfile.ZipFile(file) as archive:
            members = archive.namelist()
        return [Variable(one.removesuffix(".npy"), False, partial(_load_member, file, one)) for one in members], False
    if start.startswith(b"\x93NUMPY"):
        return [Variable(file.stem, False, partial(_load_npy, file))], False
    if start[512:516] == b"\x89HDF" or start.startswith(b"MATLAB 7.3"):
        return matlab.variables_73(file), True
    if start.startswith(b"MATLAB") or start[126:128] in (b"IM", b"MI"):
        return matlab.variables_5(file), True
    known = {b"# Cr": "Octave's text format (save with -v7)", b"\x89HDF": "plain HDF5 (save with -v7 or -v7.3)"}
    found = known.get(start[:4], f"one that starts {start[:12]!r}")
    raise checks.InputError(f"expected an .npz or .mat file, found {found}")


def _fields(name: str, value: Value) -> Iterator[tuple[str, Callable[[], Value]]]:
    if not isinstance(value, dict):
        yield name, lambda: value
    for field, inner in value.items() if isinstance(value, dict) else ():
        yield from _fields(f"{name}.{field}", inner)


class Workspace:
    """The variables of one or more files. A struct's fields are named as in MATLAB: `channels.G`."""

    def __init__(self) -> None:
        self.from_matlab = False
        self._loaders: dict[str, Callable[[], Value]] = {}

    def add(self, file: Path, *, qualified: bool = False) -> "Workspace":
        """With `qualified`, as for one of several files, the file counts as a struct with the name of its stem."""
        variables, from_matlab = _variables(file)
        self.from_matlab |= from_matlab
        for name, is_container, load in variables:
            entries = [(name, load)]
            with suppress(checks.InputError):  # it is raised again if the variable is asked for
                entries = list(_fields(name, load())) if is_container else entries
            for key, loader in entries:
                if (key := f"{file.stem}.{key}" if qualified else key) in self._loaders and qualified:
                    raise checks.expected(key, "one variable of this name", "one in each of two files")
                self._loaders[key] = loader
        return self

    @property
    def names(self) -> list[str]:
        return list(self._loaders)

    def find(self, key: str) -> str | None:
        """The name that is `key`, or else the only one that ends in it, or else the only one inside it."""
        ending = [name for name in self._loaders if name.endswith(f".{key}")]
        inside = [name for name in self._loaders if name.startswith(f"{key}.")]
        if key not in self._loaders and len(ending) > 1:
            raise checks.expected(
                key, "one variable of this name", f"{', '.join(ending)}: choose with --keys {key}=NAME"
            )
        return key if key in self._loaders else ending[0] if ending else inside[0] if len(inside) == 1 else None

    def peek(self, name: str) -> Value:
        return self._loaders[name]()

    def load(self, name: str) -> np.ndarray | list:
        """An array, or the list of a cell array."""
        if isinstance(value := self.peek(name), Unusable):
            raise checks.expected(name, "a numeric array", value.found)
        return value


def read_arrays(file: Path, wanted: Collection[str]) -> tuple[dict[str, np.ndarray], list[str]]:
    """The wanted arrays, and every name in the file."""
    space = Workspace().add(file)
    return {key: np.asarray(space.load(key)) for key in wanted if key in space.names}, space.names


def check_suffix(path: PathLike) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise checks.expected("output", "a name that ends in .npz or .mat", path)
    return suffix


def write_arrays(path: PathLike, arrays: dict[str, Any]) -> None:
    """Write .npz or .mat (v7), as the name says. MATLAB gets whole numbers as doubles, as it expects."""
    from scipy.io import savemat

    suffix = check_suffix(path)
    with replacing(path) as scratch, scratch.open("wb") as stream:
        if suffix == ".npz":
            np.savez(stream, **arrays)
        else:
            plain = {key: np.asarray(value) for key, value in arrays.items()}
            doubles = {key: value.astype(float) for key, value in plain.items() if value.dtype.kind in "iu"}
            savemat(stream, plain | doubles, do_compression=True)


def with_axes(array: np.ndarray, count: int) -> np.ndarray:
    """Give back the trailing axes of length 1 that MATLAB drops."""
    return array.reshape(array.shape + (1,) * (count - array.ndim))


def check_version(arrays: dict[str, Any], newest: int) -> None:
    version = checks.integer("format_version", arrays.get("format_version", 1), 1)
    if version > newest:
        raise checks.expected("format_version", f"at most {newest}", f"{version}: upgrade irslib to open it")
