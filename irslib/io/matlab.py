"""The variables of a .mat file. Each is read by itself, so that one that cannot be read spoils no other."""

import io
import re
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from irslib import checks
from irslib.io.files import damaged

PLAIN = {"double", "single", "char", "logical"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
CELL, STRUCT, OBJECT, FUNCTION, OPAQUE = 1, 2, 3, 16, 17  # classes of format 5
COMPRESSED, COMPLEX_FLAG, HEADER_BYTES = 15, 0x800, 128
MAX_DEPTH, MAX_FIELDS = 8, 20_000  # of structs. SciPy's time grows with the square of the fields.
ORDERS = {b"IM": "<", b"MI": ">"}
SCANNED_BYTES = 2**26  # of a struct, in search of one with too many fields
OTHER = "a MATLAB string, table or object"


class Unusable(NamedTuple):
    """Stands for a value that is no numeric array. It is an error only if it is asked for."""

    found: str


Value = Any  # an array, a list of values (a cell array), a dict of values (a struct), or Unusable


class _Header(NamedTuple):
    kind: int
    is_complex: bool
    shape: tuple[int, ...]
    name: str


class Variable(NamedTuple):
    name: str
    load: Callable[[], Value]
    is_container: bool = False  # it must be read to learn the names of its fields
    is_complex: bool = False


def _listed(values: list[Value]) -> Value:
    """A cell or struct array. Structs with the same fields become one struct of lists."""
    if len(values) == 1:
        return values[0]
    if values and all(isinstance(one, dict) and one.keys() == values[0].keys() for one in values):
        return {field: _listed([one[field] for one in values]) for field in values[0]}
    return values or np.zeros((0, 0))


def _from_scipy(value: Any) -> Value:
    if hasattr(value, "toarray"):
        checks.within_size("a sparse matrix", value.shape)
        return value.toarray()
    if type(value) is not np.ndarray:
        return Unusable(OTHER)
    if (value.dtype.names or value.dtype.hasobject) and np.squeeze(value).ndim > 1:
        return Unusable(f"a cell or struct array of shape {value.shape}, where one row of them is wanted")
    if value.dtype.names:
        return _listed([{field: _from_scipy(one[field]) for field in value.dtype.names} for one in value.ravel()])
    return _listed([_from_scipy(one) for one in value.ravel()]) if value.dtype.hasobject else value


def _describe(start: bytes, order: str) -> _Header:
    """From the first bytes of a matrix element. SciPy's own listings stop at a string or a table."""

    def element(at: int) -> tuple[bytes, int]:
        kind, size = struct.unpack_from(f"{order}II", start, at)
        if kind >> 16:  # up to four bytes lie in the tag itself
            return start[at + 4 : at + 4 + (kind >> 16)], at + 8
        return start[at + 8 : at + 8 + size], at + 8 + size + -size % 8

    raw_flags, at = element(8)
    flags = struct.unpack_from(f"{order}I", raw_flags)[0]
    dimensions, at = (b"", at) if flags & 0xFF == OPAQUE else element(at)
    shape = struct.unpack(f"{order}{len(dimensions) // 4}i", dimensions)
    return _Header(flags & 0xFF, bool(flags & COMPLEX_FLAG), shape, element(at)[0].decode("latin-1"))


def _check_fields(name: str, count: int) -> None:
    if count > MAX_FIELDS:
        raise checks.expected(name, f"a struct of at most {MAX_FIELDS:,} fields", f"{count:,}")


def _most_fields(element: bytes, order: str) -> int:
    """Of the structs at any depth. Each gives the length of one field's name, and then that of all names together."""
    if struct.unpack_from(f"{order}I", element)[0] == COMPRESSED:
        element = zlib.decompressobj().decompress(element[8:], SCANNED_BYTES)
    one_integer, text = (re.escape(struct.pack(f"{order}I", tag)) for tag in (0x40005, 1))
    pairs = re.findall(one_integer + b"(....)" + text + b"(....)", element, re.DOTALL)
    lengths = (struct.unpack(f"{order}II", one + every) for one, every in pairs)
    return max((every // one for one, every in lengths if one > 1), default=0)


def _load_5(file: Path, span: tuple[int, int], found: _Header) -> Value:
    from scipy.io import loadmat

    if found.kind in (OBJECT, FUNCTION, OPAQUE):
        return Unusable(OTHER)
    checks.within_size(found.name, found.shape)
    with damaged(".mat"), file.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        header = stream.read(HEADER_BYTES)
        stream.seek(span[0])
        element = stream.read(span[1])
        if found.kind in (CELL, STRUCT):
            _check_fields(found.name, _most_fields(element, ORDERS[header[-2:]]))
        return _from_scipy(loadmat(io.BytesIO(header + element))[found.name])


def _elements(stream: BinaryIO, size: int) -> Iterator[tuple[tuple[int, int], _Header]]:
    stream.seek(HEADER_BYTES - 2)
    order, position = ORDERS[stream.read(2)], HEADER_BYTES
    while position < size:
        stream.seek(position)
        start = stream.read(4096)
        kind, length = struct.unpack_from(f"{order}II", start)
        if position + 8 + length > size:
            raise EOFError("its last variable is incomplete")
        start = zlib.decompressobj().decompress(start[8:], 4096) if kind == COMPRESSED else start
        yield (position, 8 + length), _describe(start, order)
        position += 8 + length


def variables_5(file: Path) -> list[Variable]:
    """Of formats v5 to v7. The nameless last one holds the insides of strings and tables."""
    with damaged(".mat"), file.open("rb") as stream:
        found = list(_elements(stream, file.stat().st_size))
    return [
        Variable(one.name, partial(_load_5, file, span, one), one.kind in (CELL, STRUCT), one.is_complex)
        for span, one in found
        if one.name
    ]


def _class_73(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "double")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _members(group: Any) -> list[str]:
    import h5py

    return [key for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink) and key[0] != "#"]


def _from_hdf5(key: str, node: Any, depth: int) -> Value:
    import h5py

    kind = _class_73(node)
    if kind == "canonical empty":  # a cell that was never filled
        return np.zeros((0, 0))
    if depth > MAX_DEPTH or "MATLAB_object_decode" in node.attrs or kind not in PLAIN | {"struct", "cell"}:
        return Unusable(OTHER)
    if "MATLAB_sparse" in node.attrs:
        return Unusable("a sparse matrix (save full(...) instead)")
    if not hasattr(node, "dtype"):
        _check_fields(key, len(node))
        return {field: _from_hdf5(f"{key}.{field}", node[field], depth + 1) for field in _members(node)}
    checks.within_size(key, node.shape[::-1])
    if h5py.check_ref_dtype(node.dtype):
        if np.count_nonzero(np.array(node.shape) > 1) > 1:
            return Unusable(f"a cell or struct array of shape {node.shape[::-1]}, where one row of them is wanted")
        return _listed([_from_hdf5(key, node.file[one], depth + 1) for one in np.ravel(node[()])])
    if node.external or node.is_virtual or node.dtype.hasobject or node.dtype.itemsize > 16:
        return Unusable("records, or data stored outside the file")
    values = np.asarray(node[()])
    if node.attrs.get("MATLAB_empty", 0):  # the data are then the dimensions
        return np.zeros(values.ravel() if 0 in values else (0, 0))
    if values.dtype.names:
        real, imaginary = ("real", "imag") if "real" in values.dtype.names else values.dtype.names
        values = values[real] + 1j * values[imaginary]
    return np.array(["".join(map(chr, row)) for row in np.atleast_2d(values.T)]) if kind == "char" else values.T


@contextmanager
def _opened(file: Path) -> Iterator[Any]:
    """Without asking for the lock, which MATLAB holds while a `matfile` is open."""
    import h5py

    with damaged("v7.3 .mat"), h5py.File(file, "r", locking=False) as archive:
        yield archive


def _load_73(file: Path, path: str, name: str) -> Value:
    with _opened(file) as archive:
        return _from_hdf5(name, archive[path], 0)


def _listed_73(file: Path, group: Any, prefix: str) -> Iterator[Variable]:
    """A struct's fields are variables of their own, so that one which is not needed is never read."""
    import h5py

    for key in _members(group):
        node, name = group[key], prefix + key
        is_struct = isinstance(node, h5py.Group) and _class_73(node) == "struct"
        if is_struct and len(node) <= MAX_FIELDS and name.count(".") < MAX_DEPTH:
            yield from _listed_73(file, node, f"{name}.")
            continue
        first = node  # of a cell array, its first entry shows what it holds
        if isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) and node.size:
            first = node.file[node[(0,) * node.ndim]]
        is_complex = isinstance(first, h5py.Dataset) and (first.dtype.kind == "c" or first.dtype.names is not None)
        holds_structs = isinstance(first, h5py.Group) and _class_73(first) == "struct"
        yield Variable(name, partial(_load_73, file, node.name, name), holds_structs, is_complex)


def variables_73(file: Path) -> list[Variable]:
    with _opened(file) as archive:
        return list(_listed_73(file, archive, ""))
