"""The keys of problem files, .npz or .mat: from a Problem to arrays, and back."""

import difflib
import functools
import itertools
import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from irslib import checks
from irslib.harvesters import Harvester, LinearHarvester, LogisticHarvester
from irslib.io.arrays import with_axes, write_arrays
from irslib.io.files import PathLike
from irslib.measured_harvester import MeasuredHarvester
from irslib.problem import Problem, check_problem, has_free_phases_by_default

FORMAT_VERSION = (
    3  # version 2 lets each tile have its own phases, and 3 each cell its own amplitude; the least is written
)
CHANNEL_KEYS = ("direct", "tiles", "n_info")
INFO_KEYS = ("sinr_db", "noise_dbm")
LOGISTIC_KEYS = ("eh_saturation_w", "eh_steepness_per_w", "eh_midpoint_w")
OPTIONAL_KEYS = ("max_power_dbm", "mode_phases_rad", "tile_grid", "mode_amplitudes", "free_phases")
HARVESTER_KEYS = ("eh_kind", *LOGISTIC_KEYS, "eh_efficiency", "eh_table_w")
KEYS = (*CHANNEL_KEYS, *INFO_KEYS, "harvest_dbm", *HARVESTER_KEYS, *OPTIONAL_KEYS, "format_version")
OVERRIDES = (*INFO_KEYS, "harvest_dbm", "harvesters", "max_power_dbm")
KINDS = (LogisticHarvester, LinearHarvester, MeasuredHarvester)  # eh_kind is an index into this


def _harvester_arrays(harvesters: tuple[Harvester, ...]) -> dict[str, Any]:
    def column(field: str) -> list[float]:
        return [getattr(one, field, 0.0) for one in harvesters]

    for j, harvester in enumerate(harvesters):
        if type(harvester) not in KINDS:
            found = f"your class {type(harvester).__name__} at energy receiver {j}, whose code no file can hold"
            advice = "save it as a MeasuredHarvester, or save another and give yours to load_problem(harvesters=...)"
            raise checks.expected("harvesters", "built-in ones", f"{found}: {advice}")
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
    """Write a problem to a file, whole or not at all. docs/formats.md describes the format.

    Parameters
    ----------
    problem : Problem
        The problem to save.
    path : str or path
        A name that ends in .npz or .mat. A file of that name is replaced.
    """
    check_problem(problem)
    keys = (*CHANNEL_KEYS, *INFO_KEYS, "harvest_dbm", *OPTIONAL_KEYS)
    arrays = {key: getattr(problem, key) for key in keys if getattr(problem, key) is not None}
    # The key is written only where a reader would assume the opposite, so that earlier releases know all the others.
    if arrays.pop("free_phases", None) not in (None, has_free_phases_by_default(problem)):
        arrays["free_phases"] = int(problem.has_free_phases)
    phase_axes, amplitude_axes = (np.ndim(arrays.get(key, 0)) for key in ("mode_phases_rad", "mode_amplitudes"))
    version = 3 if amplitude_axes > 1 else 2 if phase_axes == 4 else 1
    if version == 3:  # as in version 2, the first axis counts the tiles, so MATLAB's dropped axes leave no doubt
        arrays |= {"mode_phases_rad": problem.tile_phases_rad, "mode_amplitudes": problem.tile_amplitudes}
    write_arrays(path, {"format_version": version, **arrays, **_harvester_arrays(problem.harvesters)})


@functools.lru_cache(1024)
def _likeness(first: str, second: str) -> float:
    return difflib.SequenceMatcher(None, first, second).ratio()


def _is_misspelt(name: str, key: str) -> bool:
    """`max_power_db` is, and `power_dbm` or `tx_power_dbm`, which begin otherwise, are not."""
    return _likeness(name.lower()[:3], key[:3]) > 0.6 and _likeness(name.lower(), key) >= 0.8


def check_names(names: list[str], used: Collection[str], absent: Collection[str]) -> None:
    """A near miss of an absent key is an error, since ignoring it could drop a constraint."""
    strangers = [name for name in names if name not in used and name.rpartition(".")[2] not in KEYS]
    for name, key in itertools.product(strangers, absent):
        if _is_misspelt(name.rpartition(".")[2], key):
            raise checks.expected(key, f"the key '{key}'", f"'{name}', which looks misspelt")
    if strangers:
        warnings.warn(f"variables that irslib does not use: {_some(strangers)}", checks.InputWarning, 4)


def _some(names: list[str]) -> str:
    return ", ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "") or "nothing"


def require(arrays: Mapping[str, Any], keys: tuple[str, ...], names: list[str]) -> list[Any]:
    for key in keys:
        if key not in arrays:
            hint = f" (or --{key.replace('_', '-')})" if key in OVERRIDES else ""
            if key == "direct":
                hint = " (for per-cell channels under other names: --keys G=NAME,Hr=NAME,Hd=NAME, or cascade=NAME)"
            raise checks.expected(key, "this key in the file", f"only {_some(names)}{hint}")
    return [arrays[key] for key in keys]


def _harvesters(arrays: dict[str, Any], count: int, names: list[str]) -> list[Harvester]:
    def value(key: str, j: int) -> float:
        return checks.per_receiver(key, require(arrays, (key,), names)[0], count, "energy")[j]

    result: list[Harvester] = []
    for j, code in enumerate(checks.per_receiver("eh_kind", arrays.get("eh_kind", 0), count, "energy")):
        kind = KINDS[checks.integer("eh_kind", code, 0, len(KINDS) - 1)]
        if kind is LogisticHarvester:
            result.append(LogisticHarvester(*[value(key, j) for key in LOGISTIC_KEYS]))
        elif kind is LinearHarvester:
            result.append(LinearHarvester(value("eh_efficiency", j)))
        else:
            table = checks.numbers("eh_table_w", require(arrays, ("eh_table_w",), names)[0])
            if table.ndim != 2 or table.shape[1] != 3:
                raise checks.expected("eh_table_w", "rows of (receiver, input, output)", f"shape {table.shape}")
            result.append(MeasuredHarvester(*table[table[:, 0] == j, 1:].T))
    return result


def _undo_matlab(arrays: dict[str, np.ndarray]) -> None:
    tiles = arrays["tiles"] = with_axes(arrays["tiles"], 4)
    if "mode_phases_rad" in arrays:
        phases = checks.numbers("mode_phases_rad", arrays["mode_phases_rad"])
        is_own = np.ravel(arrays.get("format_version", 1))[0] > 1 and phases.shape[:2] == tiles.shape[:2]
        arrays["mode_phases_rad"] = with_axes(phases, 4 if is_own else 3)
    if 1 in tiles.shape[2:] and arrays["direct"].shape == tiles.shape[:1:-1]:  # a vector, saved as a row or as a column
        arrays["direct"] = arrays["direct"].T


def targets(arrays: dict[str, Any], n_info: int, n_energy: int, names: list[str]) -> dict[str, Any]:
    """The fields of a Problem beside its channels and codebook."""
    keys = (INFO_KEYS if n_info else ()) + (("harvest_dbm",) if n_energy else ())
    fields = dict(zip(keys, require(arrays, keys, names), strict=True)) | {"n_info": n_info}
    # [] is how MATLAB says "none", and a cap of +inf says the same.
    cap = arrays.get("max_power_dbm")
    if cap is not None and checks.as_array(cap).ravel().tolist() not in ([], [np.inf]):
        fields["max_power_dbm"] = cap
    if n_energy:
        fields["harvesters"] = arrays.get("harvesters") or _harvesters(arrays, n_energy, names)
    return fields


def from_arrays(arrays: dict[str, Any], names: list[str], from_matlab: bool) -> Problem:
    """One realisation's problem."""
    arrays = arrays | {key: checks.numbers(key, arrays[key], complex) for key in ("direct", "tiles")}
    if from_matlab:
        _undo_matlab(arrays)
    direct, tiles, n_info = require(arrays, CHANNEL_KEYS, names)
    if direct.ndim != 2 or direct.shape[1] == 0:
        raise checks.expected("direct", "shape (K+J, N)", direct.shape)
    n_info = checks.integer("n_info", n_info, 0, len(direct))
    for key in ("direct", "tiles"):
        checks.warn_of_decibels(key, arrays[key])
    codebook = {key: arrays[key] for key in OPTIONAL_KEYS[1:] if np.size(arrays.get(key, ()))}
    if "free_phases" in codebook:
        codebook["free_phases"] = checks.integer("free_phases", np.ravel(codebook["free_phases"]) * 1, 0, 1)
    return Problem(direct=direct, tiles=tiles, **targets(arrays, n_info, len(direct) - n_info, names), **codebook)
