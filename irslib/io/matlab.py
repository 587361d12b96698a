"""List and read the variables of a MATLAB .mat file.

Users often save a whole workspace, with strings, tables and objects that Python cannot read. So each variable is first
only listed, and is read by itself when it is asked for. One that cannot be read then spoils no other, and the size of
each can be checked before memory is spent on it.

There are two formats. Files of versions 5 to 7 hold a header and then one *data element* for each variable. An element
is a tag, which gives its data type and length, followed by its data, and may be compressed with zlib. This file finds
the elements, and SciPy reads them. Files of version 7.3 are HDF5 archives, which h5py reads.
"""

import io
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

import numpy as np

from irslib import checks
from irslib.io.files import damaged

if TYPE_CHECKING:  # h5py is imported only when a version 7.3 file is read
    import h5py

# The layout of versions 5 to 7. The file format fixes all these numbers.
HEADER_BYTES = 128
BYTE_ORDERS = {b"IM": "<", b"MI": ">"}  # the header's last two bytes, and the `struct` prefix that they stand for
TAG_BYTES = 8  # two 32-bit words: the data type, and the length of the data
INT8_TYPE = 1
INT32_TYPE = 5
COMPRESSED_TYPE = 15
CLASS_MASK = 0xFF  # the lowest byte of an array's flags is its class
COMPLEX_FLAG = 0x800
CELL_CLASS = 1
STRUCT_CLASS = 2
OBJECT_CLASS = 3
FUNCTION_CLASS = 16
OPAQUE_CLASS = 17  # strings, tables and the like

# The classes of version 7.3 that can be read.
INTEGER_CLASSES = {"int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64"}
READABLE_CLASSES = INTEGER_CLASSES | {"double", "single", "char", "logical", "struct", "cell"}

# A complex double is the widest number. Anything wider is a record, which the size limit would underestimate.
WIDEST_NUMBER_BYTES = 16

# How much of a variable is read to list it. Its flags, shape and name come first, and take far less than this.
LISTING_BYTES = 4096

# Structs and cell arrays are followed this deep. Channels need a few levels, and a limit ends circular references.
MAX_DEPTH = 8

# SciPy's time to read a struct grows with the square of its fields, so larger ones are refused.
MAX_FIELDS = 20_000

# How much of a compressed struct is unpacked to count its fields. This caps the memory of that check at 64 MiB.
SCANNED_BYTES = 2**26

# What a message calls a value of a class that cannot be read.
UNREADABLE_CLASS = "a MATLAB string, table or object"


class Unusable(NamedTuple):
    """A stand-in for a value that is no numeric array. It becomes an error only if the user asks for that value.

    Parameters
    ----------
    found : str
        What the value is, in words for the error message.
    """

    found: str


class CellGrid(list):
    """A cell array with several long axes, as lists within a list. The outermost list is its last index."""


# An array, a list of values (a cell array), a dict of values (a struct), or Unusable. Only the file decides which.
Value = Any


class Variable(NamedTuple):
    """A variable that has been listed, but not yet read.

    Parameters
    ----------
    name : str
        Its name. A struct's field is named as in MATLAB, such as `channels.G`.
    load : Callable[[], Value]
        A function that reads its value from the file.
    is_container : bool, default False
        Whether it must be read to learn the names of its fields.
    is_complex : bool, default False
        Whether it holds complex numbers, and so could be a channel.
    """

    name: str
    load: Callable[[], Value]
    is_container: bool = False
    is_complex: bool = False


def _from_entries(entries: list[Value]) -> Value:
    """Return the value of a cell or struct array. Structs with the same fields become one struct of lists."""
    if not entries:
        return np.zeros((0, 0))  # MATLAB's []
    first = entries[0]
    if len(entries) == 1:
        return first
    if all(isinstance(entry, dict) and entry.keys() == first.keys() for entry in entries):
        return {field: _from_entries([entry[field] for entry in entries]) for field in first}
    return entries


def _from_grid(entries: list[Value], shape: tuple[int, ...]) -> Value:
    """Return the value of a cell or struct array of any shape, from its entries in MATLAB's order."""
    long_sizes = [size for size in shape if size != 1]
    if len(long_sizes) < 2 or not entries:
        return _from_entries(entries)
    if any(isinstance(entry, dict) for entry in entries):
        return Unusable(f"a struct array of shape {shape}, where one row of structs is wanted")
    step = len(entries) // long_sizes[-1]
    slices = [entries[start : start + step] for start in range(0, len(entries), step)]
    return CellGrid(_from_grid(one, tuple(long_sizes[:-1])) for one in slices)


def _check_field_count(name: str, count: int) -> None:
    """Refuse a struct with too many fields."""
    if count > MAX_FIELDS:
        raise checks.expected(name, f"a struct of at most {MAX_FIELDS:,} fields", f"{count:,}")


# Versions 5 to 7.


class _ArrayHeader(NamedTuple):
    """What the first bytes of a variable's element say about it."""

    matlab_class: int
    is_complex: bool
    shape: tuple[int, ...]
    name: str

    @property
    def is_container(self) -> bool:
        """Whether it is a cell array or a struct."""
        return self.matlab_class in (CELL_CLASS, STRUCT_CLASS)


class _Element(NamedTuple):
    """Where a variable lies in the file, in bytes and with its tag, and what it holds."""

    offset: int
    length: int
    header: _ArrayHeader


def _read_subelement(data: bytes, offset: int, byte_order: str) -> tuple[bytes, int]:
    """Return the data of the element that starts at `offset`, and the offset of the next one."""
    first_word, length = struct.unpack_from(f"{byte_order}II", data, offset)

    # A small element has its length in the upper half of the first word, and its data in place of the second word.
    small_length = first_word >> 16
    if small_length:
        start = offset + TAG_BYTES // 2
        return data[start : start + small_length], offset + TAG_BYTES

    start = offset + TAG_BYTES
    padding = -length % TAG_BYTES  # elements start at multiples of 8 bytes
    return data[start : start + length], start + length + padding


def _read_array_header(data: bytes, byte_order: str) -> _ArrayHeader:
    """Parse the flags, the shape and the name that follow a variable's tag.

    SciPy's own listing cannot be used, because it stops at a string or a table.
    """
    flag_bytes, offset = _read_subelement(data, TAG_BYTES, byte_order)
    (flags,) = struct.unpack_from(f"{byte_order}I", flag_bytes)
    matlab_class = flags & CLASS_MASK

    shape: tuple[int, ...] = ()
    if matlab_class != OPAQUE_CLASS:  # which stores no shape
        shape_bytes, offset = _read_subelement(data, offset, byte_order)
        n_axes = len(shape_bytes) // 4  # each size is a 32-bit integer
        shape = struct.unpack(f"{byte_order}{n_axes}i", shape_bytes)

    name_bytes, _ = _read_subelement(data, offset, byte_order)
    return _ArrayHeader(matlab_class, bool(flags & COMPLEX_FLAG), shape, name_bytes.decode("latin-1"))


def _decompressed_start(element: bytes, byte_order: str, max_bytes: int) -> bytes:
    """Return the first `max_bytes` of the element inside a compressed one. Any other element is returned as it is."""
    (data_type,) = struct.unpack_from(f"{byte_order}I", element)
    if data_type != COMPRESSED_TYPE:
        return element
    return zlib.decompressobj().decompress(element[TAG_BYTES:], max_bytes)


def _largest_field_count(element: bytes, byte_order: str) -> int:
    """Return the most fields that any struct in an element has, at any depth, without parsing the element.

    A struct pads the names of its fields to one length. It stores that length as a small element of one integer, and
    then all names as one element of text. So search for those two tags in a row, and divide the two lengths.
    """
    data = _decompressed_start(element, byte_order, SCANNED_BYTES)
    integer_tag = struct.pack(f"{byte_order}I", (4 << 16) | INT32_TYPE)  # a small element of 4 bytes
    text_tag = struct.pack(f"{byte_order}I", INT8_TYPE)
    any_word = b"(....)"
    pattern = re.escape(integer_tag) + any_word + re.escape(text_tag) + any_word

    largest = 0
    for first_word, second_word in re.findall(pattern, data, re.DOTALL):
        name_length, all_names_length = struct.unpack(f"{byte_order}II", first_word + second_word)
        if name_length > 1:  # a real name has at least a letter and a closing zero byte
            largest = max(largest, all_names_length // name_length)
    return largest


def _from_scipy(value: object) -> Value:
    """Convert what `scipy.io.loadmat` returns for a variable."""
    if hasattr(value, "toarray") and hasattr(value, "shape"):
        checks.within_size("a sparse matrix", value.shape)
        return value.toarray()
    if type(value) is not np.ndarray:  # SciPy returns objects and functions as subclasses of ndarray
        return Unusable(UNREADABLE_CLASS)

    fields = value.dtype.names
    if not fields and not value.dtype.hasobject:
        return value
    entries = value.ravel(order="F")
    if fields:
        return _from_grid([{field: _from_scipy(entry[field]) for field in fields} for entry in entries], value.shape)
    return _from_grid([_from_scipy(entry) for entry in entries], value.shape)


def _load_5(file: Path, element: _Element) -> Value:
    """Read one variable, by giving SciPy a file in memory that holds only the header and that variable."""
    from scipy.io import loadmat

    header = element.header
    if header.matlab_class in (OBJECT_CLASS, FUNCTION_CLASS, OPAQUE_CLASS):
        return Unusable(UNREADABLE_CLASS)
    checks.within_size(header.name, header.shape)
    with damaged(".mat"), file.open("rb") as stream, np.errstate(all="ignore"):
        file_header = stream.read(HEADER_BYTES)
        stream.seek(element.offset)
        data = stream.read(element.length)
        if header.is_container:
            byte_order = BYTE_ORDERS[file_header[-2:]]
            _check_field_count(header.name, _largest_field_count(data, byte_order))
        variables = loadmat(io.BytesIO(file_header + data))
        return _from_scipy(variables[header.name])


def _elements(stream: BinaryIO, file_size: int) -> Iterator[_Element]:
    """Step through the file from tag to tag, and read only the start of each variable."""
    stream.seek(HEADER_BYTES - 2)
    byte_order = BYTE_ORDERS[stream.read(2)]
    offset = HEADER_BYTES
    while offset < file_size:
        stream.seek(offset)
        start = stream.read(LISTING_BYTES)
        _, data_length = struct.unpack_from(f"{byte_order}II", start)
        length = TAG_BYTES + data_length
        if offset + length > file_size:
            raise EOFError("its last variable is incomplete")
        start = _decompressed_start(start, byte_order, LISTING_BYTES)
        yield _Element(offset, length, _read_array_header(start, byte_order))
        offset += length


def variables_5(file: Path) -> list[Variable]:
    """List the variables of a .mat file of versions 5 to 7, without reading their values.

    Parameters
    ----------
    file : Path
        The file.

    Returns
    -------
    list[Variable]
        The variables, in the file's order.

    Raises
    ------
    InputError
        If the file is damaged.
    """
    with damaged(".mat"), file.open("rb") as stream:
        elements = list(_elements(stream, file.stat().st_size))
    variables = []
    for element in elements:
        header = element.header
        if header.name:  # the nameless last element holds the contents of strings and tables
            load = partial(_load_5, file, element)
            variables.append(Variable(header.name, load, header.is_container, header.is_complex))
    return variables


# Version 7.3. A struct is an HDF5 group, an array is a dataset, and a cell array is a dataset of references.
# MATLAB stores arrays by columns, so HDF5 shows their axes in reverse order.


def _class_of(node: "h5py.Group | h5py.Dataset") -> str:
    """Return a node's MATLAB class. A file that another program wrote has none, and is taken to hold numbers."""
    matlab_class = node.attrs.get("MATLAB_class", "double")
    return matlab_class.decode() if isinstance(matlab_class, bytes) else str(matlab_class)


def _is_struct(node: "h5py.Group | h5py.Dataset") -> bool:
    """Return whether a node is a MATLAB struct."""
    import h5py

    return isinstance(node, h5py.Group) and _class_of(node) == "struct"


def _members(group: "h5py.Group") -> list[str]:
    """Return a group's names, without MATLAB's own, such as "#refs#", and without links, which may leave the file."""
    import h5py

    return [key for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink) and key[0] != "#"]


def _from_hdf5(name: str, node: "h5py.Group | h5py.Dataset", depth: int) -> Value:
    """Read a node that lies `depth` levels inside a variable. `name` is what messages call it."""
    import h5py

    matlab_class = _class_of(node)
    if matlab_class == "canonical empty":  # an entry of a cell array that was never filled
        return np.zeros((0, 0))
    if depth > MAX_DEPTH or "MATLAB_object_decode" in node.attrs or matlab_class not in READABLE_CLASSES:
        return Unusable(UNREADABLE_CLASS)
    if "MATLAB_sparse" in node.attrs:
        return Unusable("a sparse matrix (save full(...) instead)")

    is_group = not hasattr(node, "dtype")
    if is_group:
        _check_field_count(name, len(node))
        return {field: _from_hdf5(f"{name}.{field}", node[field], depth + 1) for field in _members(node)}

    shape = node.shape[::-1]
    checks.within_size(name, shape)
    if h5py.check_ref_dtype(node.dtype):
        references = np.ravel(node[()])
        return _from_grid([_from_hdf5(name, node.file[reference], depth + 1) for reference in references], shape)
    return _read_dataset(node, matlab_class)


def _read_dataset(dataset: "h5py.Dataset", matlab_class: str) -> np.ndarray | Unusable:
    """Read an array of numbers or characters, with its axes in MATLAB's order."""
    lies_elsewhere = dataset.external or dataset.is_virtual
    fields = (dataset.dtype.fields or {}).values()
    if fields and sum(kind.itemsize for kind, *_ in fields) > dataset.dtype.itemsize:
        raise ValueError("the parts of a complex number overlap")  # reading them would crash the HDF5 library
    if lies_elsewhere or dataset.dtype.hasobject or dataset.dtype.itemsize > WIDEST_NUMBER_BYTES:
        return Unusable("records, or data stored outside the file")

    values = np.asarray(dataset[()])
    if dataset.attrs.get("MATLAB_empty", 0):  # an empty array stores its shape as its data
        return np.zeros(values.ravel() if 0 in values else (0, 0))
    parts = values.dtype.names
    if parts:  # a complex number is a record of two parts
        real, imaginary = ("real", "imag") if "real" in parts else parts
        values = values[real] + 1j * values[imaginary]
    values = values.T
    if matlab_class == "char":  # each row of character codes is one text
        return np.array(["".join(map(chr, codes)) for codes in np.atleast_2d(values)])
    return values


@contextmanager
def _open_hdf5(file: Path) -> Iterator["h5py.File"]:
    """Open the archive without asking for its lock, which MATLAB holds while a `matfile` is open."""
    import h5py

    with damaged("v7.3 .mat"), h5py.File(file, "r", locking=False) as archive:
        yield archive


def _load_73(file: Path, node_path: str, name: str) -> Value:
    """Read the one variable that lies at `node_path` in the archive."""
    with _open_hdf5(file) as archive:
        return _from_hdf5(name, archive[node_path], depth=0)


def _list_group(file: Path, group: "h5py.Group", prefix: str) -> Iterator[Variable]:
    """List a group's variables. A struct's fields count as variables, so that one which is not needed is never read."""
    import h5py

    for key in _members(group):
        node = group[key]
        name = prefix + key
        if _is_struct(node) and len(node) <= MAX_FIELDS and name.count(".") < MAX_DEPTH:
            yield from _list_group(file, node, f"{name}.")
            continue

        # The first entry of a cell array shows what it holds.
        sample = node
        if isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) and node.size:
            first_reference = node[(0,) * node.ndim]
            sample = node.file[first_reference]
        is_complex = isinstance(sample, h5py.Dataset) and (sample.dtype.kind == "c" or sample.dtype.names is not None)
        load = partial(_load_73, file, node.name, name)
        yield Variable(name, load, is_container=_is_struct(sample), is_complex=is_complex)


def variables_73(file: Path) -> list[Variable]:
    """List the variables of a .mat file of version 7.3, without reading their values.

    Parameters
    ----------
    file : Path
        The file.

    Returns
    -------
    list[Variable]
        The variables, with each field of a struct as one of them.

    Raises
    ------
    InputError
        If the file is damaged.
    """
    with _open_hdf5(file) as archive:
        return list(_list_group(file, archive, prefix=""))
