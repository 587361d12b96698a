"""A problem from per-cell channels, as most IRS code and channel simulators produce them."""

import dataclasses
import math
from typing import Any

import numpy as np

from irslib import checks
from irslib.model import axes
from irslib.model.channels import scenario_problem, tiled
from irslib.model.scenario import Scenario
from irslib.problem import Problem

MAX_BITS = 10
KEYS = {"G": "station_to_surface", "Hr": "surface_to_receivers", "Hd": "direct"}


def with_levels(cells: Problem, bits: Any) -> Problem:
    """Cells of one mode each, given 2^bits modes: mode m adds the phase 2π m / 2^bits."""
    if cells.n_modes != 1:
        raise checks.expected("bits", "per-cell channels, or a problem with one mode per cell", f"S = {cells.n_modes}")
    count = 2 ** checks.integer("bits", bits, 1, MAX_BITS)
    checks.within_size("cells", (cells.n_tiles, count, *cells.direct.shape))
    phases = 2 * np.pi * np.arange(count)[:, None, None] / count
    own = 0.0 if cells.mode_phases_rad is None else cells.mode_phases_rad
    codebook = {"mode_phases_rad": (own + phases) % (2 * np.pi), "tile_grid": cells.tile_grid or (cells.n_tiles, 1)}
    return cells.replace(tiles=cells.tiles * np.exp(1j * phases), **codebook)


def _on_grid(key: str, array: np.ndarray, cells: tuple[int, int], order: Any, other: str) -> np.ndarray:
    """(cell, n) or (x, y, n) as (x, y, n)."""
    if array.ndim == 2 and len(array) == cells[0] * cells[1]:
        return array.reshape(*cells, -1, order=order)
    if array.ndim == 3 and array.shape[:2] == cells:
        return array
    wanted = f"{cells[0] * cells[1]} cells, flat or as scenario.cells = {cells}, {other}"
    raise checks.expected(key, wanted, f"cell axes of shape {array.shape[:-1]}")


def _as_rows(
    given: dict[str, Any], conjugate: bool | None, receivers: str | None, is_told: bool
) -> dict[str, np.ndarray]:
    """G, Hr and Hd as the usual matrices. A scenario that `is_told` fixes the layout, unless `conjugate` is given."""
    arrays = {key: checks.numbers(KEYS[key], value, complex) for key, value in given.items() if value is not None}
    for key, array in arrays.items():
        checks.warn_of_decibels(KEYS[key], array)
    dimensions = [array.ndim for array in arrays.values()]
    if max(dimensions) > 2 and not is_told:
        found = ", ".join(f"{key} {array.shape}" for key, array in arrays.items())
        raise checks.expected("shapes", "matrices (`solve_cells` takes many realisations)", found)
    if max(dimensions) <= 2 and (not is_told or conjugate is not None or min(dimensions) < 2):
        readings = axes.read_axes(arrays, conjugate, None, receivers)
        arrays = {key: reading.matrix(arrays[key], key, 0) for key, reading in readings.items()}
    return {key: array.conj() if conjugate and key != "G" else array for key, array in arrays.items()}


def _scenario_for(n_cells: int, n_receivers: int, changes: dict[str, Any]) -> Scenario:
    """One row of cells and only IRs, unless the changes say otherwise."""
    n_energy = checks.integer("n_energy", changes.get("n_energy", 0), 0, n_receivers)
    n_info = checks.integer("n_info", changes.get("n_info", n_receivers - n_energy), 0, n_receivers)
    sizes: dict[str, Any] = {"cells": n_cells, "n_tiles": 1, "n_info": n_info, "n_energy": n_receivers - n_info}
    checks.known_names("scenario field", changes, [field.name for field in dataclasses.fields(Scenario)])
    return Scenario(**sizes | changes)


def problem_from_cells(
    station_to_surface: Any,
    surface_to_receivers: Any,
    direct: Any = None,
    scenario: Scenario | None = None,
    *,
    order: str = "C",
    bits: int | str | None = None,
    conjugate: bool | None = None,
    receivers: str | None = None,
    **changes: Any,
) -> Problem:
    """The problem whose rows are direct + surface_to_receivers @ diag(exp(j phases)) @ station_to_surface.

    Shapes: (cells, N), (K+J, cells) and (K+J, N), or None for a blocked direct link. Other layouts are worked out from
    their sizes, or from `receivers` ("rows" or "columns"), and need `conjugate`: whether Hr and Hd hold h, not hᴴ.
    With a scenario the cell axis may be two, (x, y); if flat, y runs fastest (`order="C"`) or x does ("F").

    `bits` gives each cell 2^bits phases, or with "free" any phase, for `optimise_cells`. Without it the surface is
    tiled if a scenario or `n_tiles` is given, and else free. Keywords are fields of Scenario, such as `sinr_db`.
    """
    if order not in ("C", "F"):
        raise checks.expected("order", "'C' (y runs fastest) or 'F' (x runs fastest)", repr(order))
    if conjugate not in (None, True, False):
        raise checks.expected("conjugate", "True or False", repr(conjugate))
    checks.known_names("side for the receivers", [receivers or "rows"], axes.SIDES)
    if bits is not None and "n_tiles" in changes:
        raise checks.expected("bits and n_tiles", "one or the other", "both")
    given = {"G": station_to_surface, "Hr": surface_to_receivers, "Hd": direct}
    arrays, is_tiled = (
        _as_rows(given, conjugate, receivers, scenario is not None),
        scenario is not None or "n_tiles" in changes,
    )
    feed, out = arrays["G"], np.moveaxis(arrays["Hr"], 0, -1)
    scenario = _scenario_for(len(feed), out.shape[-1], changes) if scenario is None else scenario.replace(**changes)
    feed = _on_grid("station_to_surface", feed, scenario.cells, order, "then an axis of antennas")
    out = _on_grid("surface_to_receivers", out, scenario.cells, order, "after an axis of receivers")
    shape = (scenario.n_info + scenario.n_energy, feed.shape[2])
    if out.shape[2] != shape[0]:
        raise checks.expected("surface_to_receivers", f"n_info + n_energy = {shape[0]} rows", out.shape[2])
    rows = arrays.get("Hd", np.zeros(shape))
    if rows.shape != shape:
        raise checks.expected("direct", f"shape (K+J, N) = {shape}", rows.shape)
    checks.within_size("cells", (*scenario.cells, *shape))
    cascade = out[..., None] * feed[:, :, None]
    if is_tiled and bits is None:
        return tiled(scenario, rows, cascade)
    cells = scenario_problem(scenario, rows, cascade.reshape(math.prod(scenario.cells), 1, *shape), np.zeros((1, 1, 1)))
    return cells if bits in (None, "free") else with_levels(cells, bits)
