"""Splitting arrays that hold many realisations: on their first or last axis, or as a list (a cell array)."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from irslib import checks
from irslib.model import axes
from irslib.problem import Problem

Arrays = dict[str, Any]
Batch = list[Problem | checks.InputError]  # a realisation that is no valid problem is its error


def each(build: Callable[[Arrays], Problem], realisations: Iterable[Arrays]) -> Batch:
    """One bad realisation loses no other. If all are bad, the first one's error is raised."""
    batch: Batch = []
    for arrays in realisations:
        try:
            batch.append(build(arrays))
        except checks.InputError as error:
            batch.append(error)
    if not any(isinstance(one, Problem) for one in batch):
        raise batch[0] if batch else checks.expected("realisations", "at least one", "none")  # type: ignore[misc]
    return batch


def from_lists(arrays: Arrays) -> list[Arrays] | None:
    """None if no value is a list. The other values are shared by all realisations."""
    lengths = {key: len(value) for key, value in arrays.items() if isinstance(value, list)}
    if len(set(lengths.values())) > 1:
        raise checks.expected(
            "cell arrays", "one length", ", ".join(f"{key} {count}" for key, count in lengths.items())
        )
    return (
        [arrays | {key: arrays[key][i] for key in lengths} for i in range(max(lengths.values()))] if lengths else None
    )


def of_tiles(arrays: Arrays, place: str | None) -> list[Arrays]:
    """For `direct` and `tiles`. A `direct` without realisations is shared."""
    if (listed := from_lists(arrays)) is not None:
        return listed
    direct, tiles = arrays["direct"], arrays["tiles"]
    tiles = (
        tiles[..., None] if (direct.ndim, tiles.ndim) == (3, 4) and direct.shape[2] == 1 else tiles
    )  # MATLAB drops it
    if tiles.ndim != 5:
        return [arrays]
    fits = {"first": ((len(tiles), *tiles.shape[3:]), tiles.shape[3:]), "last": (tiles.shape[2:], tiles.shape[2:4])}
    places = [one for one, shapes in fits.items() if direct.shape in shapes and place in (None, one)]
    places = [one for one in places if direct.shape == fits[one][0]] or places
    if len(places) != 1:
        wanted = "realisations on the first axis of both, or on the last" + " (--realisations first|last)" * bool(
            places
        )
        raise checks.expected("direct and tiles", wanted, f"shapes {direct.shape} and {tiles.shape}")
    axis = 0 if places == ["first"] else -1
    directs = [direct] * tiles.shape[axis] if direct.shape == fits[places[0]][1] else np.moveaxis(direct, axis, 0)
    return [
        arrays | {"direct": one, "tiles": other}
        for one, other in zip(directs, np.moveaxis(tiles, axis, 0), strict=True)
    ]


def _check_not_receivers(first: Arrays, is_shared: bool, place: str | None) -> None:
    """One G beside many single receivers is how some code holds the receivers of one realisation."""
    if is_shared and place is None and np.squeeze(first["Hr"]).ndim < 2:
        hint = "stack them into one matrix if they are receivers, or give --realisations last"
        raise checks.expected("Hr", "receivers or realisations", f"several vectors beside a single G: {hint}")


def of_cells(
    arrays: Arrays, conjugate: bool | None, place: str | None, receivers: str | None
) -> tuple[list[Arrays], str]:
    """Each realisation with G, Hr and Hd as the usual matrices, still to be conjugated; and how the axes were read."""
    listed = from_lists(arrays)
    usable = (one for one in listed or [arrays] if all(np.size(one.get(key, 1)) for key in axes.AXES))
    model = next(usable, (listed or [arrays])[0])
    channels = {key: _numeric(key, model[key]) for key in axes.AXES if key in model}
    readings = axes.read_axes(channels, conjugate, None if listed else place, receivers)
    count = (axes.sizes(channels, readings) or {}).get("realisations")
    if listed and count:
        raise checks.expected("cell arrays", "one matrix in each cell", axes.describe(channels, readings))

    def matrices(source: Arrays, index: int) -> Arrays:
        fitting = [key for key, one in readings.items() if np.ndim(source[key]) == len(one.axes)]
        return source | {key: readings[key].matrix(np.asarray(source[key]), key, index) for key in fitting}

    split = (
        [matrices(one, 0) for one in listed]
        if listed
        else [matrices(arrays, i) for i in range(1 if count is None else count)]
    )
    if len(split) > 1:
        _check_not_receivers(split[0], not isinstance(arrays["G"], list) and readings["G"].place is None, place)
    text = axes.describe(channels, readings) + (f"; {len(listed)} realisations in cell arrays" if listed else "")
    return split, f"{text}; {'Hr and Hd are' if conjugate else 'nothing is'} conjugated"


def _numeric(key: str, value: Any) -> np.ndarray:
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "iufc":
        raise checks.expected(key, "numbers", f"{value!r:.60}")
    return value
