"""Splitting arrays that hold many realisations: on their first or last axis, or as a list (a cell array)."""

import warnings
from collections.abc import Callable

import numpy as np

from irslib import checks
from irslib.io import axes, cell_arrays, doubts, layouts
from irslib.io.arrays import with_axes
from irslib.io.cell_arrays import Arrays
from irslib.io.matlab import CellGrid
from irslib.problem import Problem

Batch = list[Problem | checks.InputError]  # a realisation that is no valid problem is its error


def each(build: Callable[[Arrays], Problem], realisations: list[Arrays]) -> Batch:
    """One bad realisation loses no other. If all are bad, the first one's error is raised."""
    batch: Batch = []
    for arrays in realisations:
        try:
            batch.append(build(arrays))
        except checks.InputError as error:
            batch.append(error)
        if len(realisations) > 1 and isinstance(batch[-1], Problem):
            name = "all realisations together (solve them in parts)"
            checks.within_size(name, (len(realisations), *batch[-1].tiles.shape))
    if not any(isinstance(one, Problem) for one in batch):
        raise batch[0] if batch else checks.expected("realisations", "at least one", "none")  # type: ignore[misc]
    return batch


def from_lists(arrays: Arrays) -> list[Arrays] | None:
    """None if no value is a list. The other values are shared by all realisations."""
    lengths = {key: len(value) for key, value in arrays.items() if isinstance(value, list)}
    for key in lengths:
        if isinstance(arrays[key], CellGrid):
            raise checks.expected(key, "one row of cells", "a cell array with several indices")
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{key} {count}" for key, count in lengths.items())
        raise checks.expected("cell arrays", "one length", found)
    if not lengths:
        return None
    return [arrays | {key: arrays[key][i] for key in lengths} for i in range(max(lengths.values()))]


def _may_lack_axes(arrays: Arrays) -> bool:
    """Return whether tiles with fewer than five axes could still have their realisations first."""
    if arrays["tiles"].ndim >= 5 or "format_version" in arrays:  # `save_problem` writes one whole problem
        return False
    n_receivers = with_axes(arrays["tiles"], 5).shape[3]
    return checks.integer("n_info", arrays.get("n_info", 0)) <= n_receivers


def _with_dropped_axes(direct: np.ndarray, tiles: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Give back the trailing axes that MATLAB drops where the realisations come first. None if the sizes forbid it."""
    whole_tiles = with_axes(tiles, 5)
    count, _, _, *link_shape = whole_tiles.shape
    is_one_value_each = link_shape == [1, 1] and direct.shape == (1, count)
    if is_one_value_each or with_axes(direct, 3).shape == (count, *link_shape):
        return direct.reshape(count, *link_shape), whole_tiles
    if tiles.ndim > 2 and direct.shape == tuple(link_shape):
        return direct, whole_tiles
    return None


def _doubt_one_problem(direct: np.ndarray, tiles: np.ndarray) -> None:
    """Speak up where tiles that pass for one problem may be realisations of one antenna, with their last axes lost."""
    if _with_dropped_axes(direct, tiles) is None:
        return
    advice = f"if they are {len(tiles)} realisations of one antenna, give --realisations first"
    link_shape = with_axes(tiles, 4).shape[2:]
    if link_shape not in (direct.shape, direct.shape[::-1]):
        found = f"shapes {direct.shape} and {tiles.shape}: {advice}"
        raise checks.expected("direct and tiles", "shapes (K+J, N) and (T, S, K+J, N)", found)
    if tiles.ndim == 3 and len(tiles) > 1:
        warnings.warn(f"direct and tiles are read as one problem; {advice}", checks.InputWarning, 2)


def of_tiles(arrays: Arrays, place: str | None) -> list[Arrays]:
    """For `direct` and `tiles`. A `direct` without realisations is shared."""
    if (listed := from_lists(arrays)) is not None:
        return listed
    direct, tiles = arrays["direct"], arrays["tiles"]
    may_lack_axes = _may_lack_axes(arrays)
    if may_lack_axes and place == "first":
        direct, tiles = _with_dropped_axes(direct, tiles) or (direct, tiles)
    if (direct.ndim, tiles.ndim) == (3, 4) and direct.shape[2] == 1:
        tiles = with_axes(tiles, 5)
    if may_lack_axes and tiles.ndim < 5 and place is None:
        _doubt_one_problem(direct, tiles)
    if tiles.ndim != 5:
        return [arrays]

    # The shape of `direct` for each place of the realisations, if it has its own and if it is shared.
    own = {"first": (len(tiles), *tiles.shape[3:]), "last": tiles.shape[2:]}
    shared = {"first": tiles.shape[3:], "last": tiles.shape[2:4]}
    allowed = axes.PLACES if place is None else [place]
    places = [one for one in allowed if direct.shape == own[one]]
    places = places or [one for one in allowed if direct.shape == shared[one]]
    if len(places) != 1:
        hint = " (--realisations first|last)" if places else ""
        wanted = f"realisations on the first axis of both, or on the last{hint}"
        raise checks.expected("direct and tiles", wanted, f"shapes {direct.shape} and {tiles.shape}")
    axis = 0 if places == ["first"] else -1
    if place is None and tiles.shape[axis] == 2 and not np.iscomplexobj(tiles) and not np.iscomplexobj(direct):
        taken = "two realisations are read from direct and tiles, though real with an axis of size two"
        advice = f"Save real and imaginary parts as one complex array, or else give --realisations {places[0]}"
        warnings.warn(f"{taken}. {advice}", checks.InputWarning, 2)
    directs = np.moveaxis(direct, axis, 0) if direct.ndim == 3 else [direct] * tiles.shape[axis]
    pairs = zip(directs, np.moveaxis(tiles, axis, 0), strict=True)
    return [arrays | {"direct": one, "tiles": other} for one, other in pairs]


def _samples(arrays: Arrays, keys: list[str]) -> dict[str, np.ndarray]:
    """Return each channel, or for lists their entries in the first realisation where none is missing."""
    listed = from_lists({key: arrays[key] for key in keys if not isinstance(arrays[key], CellGrid)}) or []
    whole = (one for one in listed if all(isinstance(entry, np.ndarray) and entry.size for entry in one.values()))
    chosen = arrays | next(whole, {})
    return {key: cell_arrays.sample(key, chosen[key]) for key in keys}


def of_cells(
    arrays: Arrays, named: axes.Layout, conjugate: bool | str | None, place: str | None, receivers: str | None
) -> tuple[list[Arrays], axes.Layout, str]:
    """Each realisation's arrays, still to be conjugated; the names of their axes; and a line on how they were read."""
    keys = [key for key in axes.AXES if key in arrays]
    axes.check_keys(keys)
    is_stated = place is not None or any(axes.REALISATION in names for names in named.values())
    arrays, named = cell_arrays.with_named_indices(arrays, named, has_realisations=place is not None)
    has_lists = any(isinstance(value, list) for value in arrays.values())
    lengths = {key: len(arrays[key]) for key in keys if isinstance(arrays[key], list)}
    samples = _samples(arrays, keys)
    shapes = {key: sample.shape for key, sample in samples.items()}
    real = [key for key in keys if not np.iscomplexobj(samples[key])]

    hints = layouts.Hints(conjugate, None if has_lists else place, receivers, real)
    doubts.check(shapes, lengths, named, hints, has_realisations=is_stated)
    layout = layouts.complete(shapes, named, hints)
    text = axes.describe(shapes, layout)

    # An axis of realisations becomes a list too. The entries of the other lists are arranged one by one, later.
    for key in (key for key in keys if key not in lengths):
        stack = axes.arranged(key, arrays[key], layout[key])
        arrays[key] = stack[0] if len(stack) == 1 else list(stack)
        layout[key] = axes.AXES[key]
    split = from_lists(arrays)
    split = [arrays] if split is None else split
    if has_lists:
        text += f"; {len(split)} realisations in cell arrays"
    return split, layout, f"{text}; {_conjugation_in_words(conjugate, keys)}"


def _conjugation_in_words(conjugate: bool | str | None, keys: list[str]) -> str:
    conjugated = [key for key in axes.conjugated_keys(conjugate) if key in keys]
    if not conjugated:
        return "nothing is conjugated"
    *others, last = conjugated
    return f"{', '.join(others)} and {last} are conjugated" if others else f"{last} is conjugated"
