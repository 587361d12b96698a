"""Problem files, .npz or .mat."""

import difflib
import warnings
from typing import Any

import numpy as np

from irslib import checks
from irslib.harvesters import Harvester, LinearHarvester, LogisticHarvester, MeasuredHarvester
from irslib.io.arrays import check_version, read_arrays, with_axes, write_arrays
from irslib.io.files import PathLike, reading
from irslib.problem import Problem

FORMAT_VERSION = 1
CHANNEL_KEYS = ("direct", "tiles", "n_info")
INFO_KEYS = ("sinr_db", "noise_dbm")
LOGISTIC_KEYS = ("eh_saturation_w", "eh_steepness_per_w", "eh_midpoint_w")
OPTIONAL_KEYS = ("max_power_dbm", "mode_phases_rad", "tile_grid")
HARVESTER_KEYS = ("eh_kind", *LOGISTIC_KEYS, "eh_efficiency", "eh_table_w")
KEYS = (*CHANNEL_KEYS, *INFO_KEYS, "harvest_dbm", *HARVESTER_KEYS, *OPTIONAL_KEYS, "format_version")
KINDS = (LogisticHarvester, LinearHarvester, MeasuredHarvester)  # eh_kind is an index into this


def _harvester_arrays(harvesters: tuple[Harvester, ...]) -> dict[str, Any]:
    def column(field: str) -> list[float]:
        return [getattr(one, field, 0.0) for one in harvesters]

    arrays: dict[str, Any] = {key: column(key.removeprefix("eh_")) for key in LOGISTIC_KEYS}
    kinds = [KINDS.index(type(one)) for one in harvesters]
    if any(kinds):
        table = [
            (j, *point)
            for j, one in enumerate(harvesters)
            if isinstance(one, MeasuredHarvester)
            for point in zip(one.inputs_w, one.outputs_w, strict=True)
        ]
        arrays |= {
            "eh_kind": kinds,
            "eh_efficiency": column("efficiency"),
            "eh_table_w": np.reshape(table, (-1, 3)),
        }
    return arrays


def save_problem(problem: Problem, path: PathLike) -> None:
    """Write a problem as .npz or .mat, whole or not at all."""
    keys = (*CHANNEL_KEYS, *INFO_KEYS, "harvest_dbm", *OPTIONAL_KEYS)
    arrays = {key: getattr(problem, key) for key in keys if getattr(problem, key) is not None}
    write_arrays(path, {"format_version": FORMAT_VERSION, **arrays, **_harvester_arrays(problem.harvesters)})


def _check_names(names: list[str]) -> None:
    """A near miss of an absent key is an error, since ignoring it could drop a constraint."""
    strangers = [name for name in names if name not in KEYS]
    absent = [key for key in KEYS if key not in names]
    for name in strangers:
        for key in difflib.get_close_matches(name.lower(), absent, n=1, cutoff=0.8):
            raise checks.expected(key, f"the key '{key}'", f"'{name}', which looks misspelt")
    if strangers and "tiles" in names:
        warnings.warn(f"keys that irslib does not use: {', '.join(strangers)}", checks.InputWarning, 3)


def _require(arrays: dict[str, Any], keys: tuple[str, ...], names: list[str]) -> list[Any]:
    for key in keys:
        if key not in arrays:
            hint = " (save a struct's fields with save(..., '-struct', ...))" if len(names) == 1 else ""
            raise checks.expected(key, "this key in the file", f"only {', '.join(names) or 'nothing'}{hint}")
    return [arrays[key] for key in keys]


def _harvesters(arrays: dict[str, Any], count: int, names: list[str]) -> list[Harvester]:
    def value(key: str, j: int) -> float:
        return checks.per_receiver(key, _require(arrays, (key,), names)[0], count, "energy")[j]

    result: list[Harvester] = []
    for j, code in enumerate(checks.per_receiver("eh_kind", arrays.get("eh_kind", 0), count, "energy")):
        kind = KINDS[checks.integer("eh_kind", code, 0, len(KINDS) - 1)]
        if kind is LogisticHarvester:
            result.append(LogisticHarvester(*[value(key, j) for key in LOGISTIC_KEYS]))
        elif kind is LinearHarvester:
            result.append(LinearHarvester(value("eh_efficiency", j)))
        else:
            table = checks.numbers("eh_table_w", _require(arrays, ("eh_table_w",), names)[0])
            if table.ndim != 2 or table.shape[1] != 3:
                raise checks.expected("eh_table_w", "rows of (receiver, input, output)", f"shape {table.shape}")
            result.append(MeasuredHarvester(*table[table[:, 0] == j, 1:].T))
    return result


def _undo_matlab(arrays: dict[str, np.ndarray]) -> None:
    for key, axes in (("tiles", 4), ("mode_phases_rad", 3)):
        if key in arrays:
            arrays[key] = with_axes(arrays[key], axes)
    if "direct" in arrays and "tiles" in arrays:
        rows = arrays["tiles"].shape[2:]
        if 1 in rows and arrays["direct"].shape == rows[::-1]:  # a vector, saved as a row or as a column
            arrays["direct"] = arrays["direct"].T


def load_problem(path: PathLike, **overrides: Any) -> Problem:
    """Read a problem. Keywords replace the file's targets or `harvesters`, which it may then lack."""
    checks.known_names("override", overrides, (*INFO_KEYS, "harvest_dbm", "harvesters", "max_power_dbm"))
    with reading(path) as file:
        arrays, names, from_matlab = read_arrays(file, KEYS)
        check_version(arrays, FORMAT_VERSION)
        _check_names(names)
        if from_matlab:
            _undo_matlab(arrays)
        # [] is how MATLAB says "none", and a cap of +inf says the same.
        arrays = {key: value for key, value in arrays.items() if value.size or key not in OPTIONAL_KEYS}
        if np.array_equal(np.ravel(arrays.get("max_power_dbm", 0)), [np.inf]):
            del arrays["max_power_dbm"]
        given = arrays | overrides
        direct, tiles, n_info = _require(given, CHANNEL_KEYS, names)
        if direct.ndim != 2:
            raise checks.expected("direct", "shape (K+J, N)", direct.shape)
        n_info = checks.integer("n_info", n_info, 0, len(direct))
        n_energy = len(direct) - n_info
        keys = (INFO_KEYS if n_info else ()) + (("harvest_dbm",) if n_energy else ())
        fields = dict(zip(keys, _require(given, keys, names), strict=True))
        fields |= {key: given[key] for key in OPTIONAL_KEYS if key in given}
        if n_energy:
            fields["harvesters"] = given.get("harvesters") or _harvesters(arrays, n_energy, names)
        return Problem(direct=direct, tiles=tiles, n_info=n_info, **fields)
