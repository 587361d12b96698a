"""A problem from per-cell channels, as most IRS code and channel simulators produce them."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from irslib import checks
from irslib.cell_states import ONE_MODE, with_levels, with_states
from irslib.channels import cell_problem, tiled, with_patterns
from irslib.io import doubts, layouts
from irslib.io.axes import (
    AXES,
    REALISATION,
    SIDES,
    Layout,
    arranged,
    as_shapes,
    check_keys,
    conjugated_keys,
    parse,
    sizes,
)
from irslib.io.states import States, choices_of_cells
from irslib.problem import Problem
from irslib.scenario import Scenario, ScenarioChanges

KEYS = {"G": "station_to_surface", "Hr": "surface_to_receivers", "Hd": "direct", "cascade": "cascade"}


def with_choices(problem: Problem, bits: int | str | None, states: States | None) -> Problem:
    """Give cells their `bits` or their `states`. With neither, the problem is returned as it is."""
    n_bits, coefficients = choices_of_cells(bits, states)
    if coefficients is not None:
        return with_states(problem, coefficients)
    if n_bits is not None:
        return with_levels(problem, n_bits)
    if bits == "free" and problem.n_modes != 1:
        raise checks.expected("bits", ONE_MODE, f"S = {problem.n_modes}")
    return problem


def _on_grid(key: str, array: np.ndarray, cells: tuple[int, int], order: Any, other: str) -> np.ndarray:
    """(cell, n) or (x, y, n) as (x, y, n)."""
    if array.ndim == 2 and len(array) == cells[0] * cells[1]:
        return array.reshape(*cells, -1, order=order)
    if array.ndim == 3 and array.shape[:2] == cells:
        return array
    wanted = f"{cells[0] * cells[1]} cells, flat or as scenario.cells = {cells}, {other}"
    raise checks.expected(key, wanted, f"cell axes of shape {array.shape[:-1]}")


def _as_rows(
    given: dict[str, Any], named: Layout, conjugate: bool | str | None, receivers: str | None, is_told: bool
) -> dict[str, np.ndarray]:
    """The arrays in their usual layout. A scenario that `is_told` fixes that, unless something else is said."""
    conjugated = conjugated_keys(conjugate)
    arrays = {key: checks.numbers(KEYS[key], value, complex) for key, value in given.items() if value is not None}
    for key, array in arrays.items():
        checks.warn_of_decibels(KEYS[key], array)
    shapes = {key: array.shape for key, array in arrays.items()}
    check_keys(shapes)
    if "cascade" in arrays and len(shapes["cascade"]) == 3:
        named = {key: AXES[key] for key in arrays} | named
    dimensions = [len(shape) for key, shape in shapes.items() if key not in named]
    is_usual = is_told and not named and (max(dimensions) > 2 or (conjugate is None and min(dimensions) == 2))
    if not is_usual:
        hints = layouts.Hints(conjugate, None, receivers, real=[key for key in arrays if not arrays[key].imag.any()])
        if dimensions:  # some array has no names
            doubts.check(shapes, {}, named, hints, has_realisations=False)
        n_extras = len(set(layouts.EXTRAS) & {name for names in named.values() for name in names})
        layout = layouts.complete(shapes, named, hints) if max(dimensions, default=0) - n_extras < 3 else None
        if layout is None or (sizes(shapes, layout) or {}).get(REALISATION, 1) != 1:
            raise checks.expected("shapes", "matrices (`solve_cells` takes many realisations)", as_shapes(shapes))
        arrays = {key: arranged(key, array, layout[key])[0] for key, array in arrays.items()}
    return {key: array.conj() if key in conjugated else array for key, array in arrays.items()}


def _check_limits(arrays: dict[str, np.ndarray]) -> None:
    """Refuse too many receivers or antennas, under the name of the user's own array."""
    if "cascade" in arrays:
        checks.within_link_limits("cascade", *arrays["cascade"].shape[1:3])
    else:
        checks.within_link_limits("Hr", n_receivers=len(arrays["Hr"]))
        checks.within_link_limits("G", n_antennas=arrays["G"].shape[-1])


def _cascade(arrays: dict[str, np.ndarray], scenario: Scenario, order: str) -> np.ndarray:
    """(x, y, receiver, antenna): what each cell adds to the rows."""
    if "cascade" in arrays:
        count, *shape = arrays["cascade"].shape
        flat = _on_grid("cascade", arrays["cascade"].reshape(count, -1), scenario.cells, order, "on one axis")
        return flat.reshape(*scenario.cells, *shape)
    feed = _on_grid("station_to_surface", arrays["G"], scenario.cells, order, "then an axis of antennas")
    out = np.moveaxis(arrays["Hr"], 0, -1)
    out = _on_grid("surface_to_receivers", out, scenario.cells, order, "after an axis of receivers")
    checks.within_size("cells", (*out.shape, feed.shape[2]))
    return out[..., None] * feed[:, :, None]


def _scenario_for(n_cells: int, n_receivers: int, changes: ScenarioChanges) -> Scenario:
    """One row of cells and only IRs, unless the changes say otherwise."""
    n_energy = checks.integer("n_energy", changes.get("n_energy", 0), 0, n_receivers)
    n_info = checks.integer("n_info", changes.get("n_info", n_receivers - n_energy), 0, n_receivers)
    counts: dict[str, Any] = {"cells": n_cells, "n_tiles": 1, "n_info": n_info, "n_energy": n_receivers - n_info}
    checks.known_names("scenario field", changes, [field.name for field in dataclasses.fields(Scenario)])
    return Scenario(**counts | cast(dict[str, Any], changes))


def problem_from_cells(
    station_to_surface: ArrayLike | None = None,
    surface_to_receivers: ArrayLike | None = None,
    direct: ArrayLike | None = None,
    scenario: Scenario | None = None,
    *,
    order: str = "C",
    bits: int | str | None = None,
    states: States | None = None,
    cascade: ArrayLike | None = None,
    axes: Mapping[str, str | Sequence[str]] | None = None,
    conjugate: bool | str | None = None,
    receivers: str | None = None,
    codebook: ArrayLike | None = None,
    **changes: Unpack[ScenarioChanges],
) -> Problem:
    """Build the problem whose channel is Hd + Hr diag(exp(j phases)) G, as most IRS code and simulators write it.

    With neither `bits` nor `states`, the surface is cut into tiles if a scenario or `n_tiles` is given. Otherwise every
    cell's phase is free.

    Parameters
    ----------
    station_to_surface : array_like, shape (cells, N)
        G, from the base station's antennas to the cells. With a scenario, the cells may take two axes, (x, y).
    surface_to_receivers : array_like, shape (K+J, cells)
        Hr, from the cells to the receivers, with the information receivers first.
    direct : array_like of shape (K+J, N), optional
        Hd, the direct link. None means that it is blocked.
    scenario : Scenario, optional
        It gives the surface's shape, its codebook and the targets. Without one, the cells stand in a single row and
        all receivers are information receivers, unless `changes` say otherwise.
    order : str
        How a single axis of cells runs over the surface: "C" lets y run fastest, and "F" lets x, as MATLAB does.
    bits : int or "free", optional
        Give each cell 2^bits evenly spaced phases, for 1 to 16 bits, or any phase.
    states : array_like of shape (S,) or path, optional
        Give each cell these reflection coefficients, or those in this table.
    cascade : array_like of shape (cells, K+J, N), optional
        Each cell's product of Hr and G, in place of those two.
    axes : mapping, optional
        The names of an array's axes where they are not in the order above, such as ``{"Hr": "cell,receiver"}``.
        `load_problems` lists the names. Axes that are not named are worked out from the sizes.
    conjugate : bool or "all", optional
        Whether Hr and Hd hold h, and must be conjugated to give hᴴ. It is required if they are found to be transposed.
        "all" conjugates G too, as for uplink channels.
    receivers : str, optional
        "rows" or "columns": where Hr and Hd have their receivers, if the sizes leave that open.
    codebook : array_like of shape (S, x, y) or (T, S, x, y), optional
        Your own modes for tiles of x by y cells, as complex reflection coefficients. Every pattern is a mode. Give
        `cells` and `n_tiles` with it.
    **changes
        Any fields of `Scenario`, such as `sinr_db`, `noise_dbm` or `n_energy`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> import irslib
    >>> G, Hr, Hd = irslib.rician_channels(n_cells=16, n_receivers=3, n_antennas=4)
    >>> irslib.problem_from_cells(G, Hr, Hd, bits=2, n_energy=1)
    Problem(K=2, J=1, N=4, T=16, S=4)
    """
    if order not in ("C", "F"):
        raise checks.expected("order", "'C' (y runs fastest) or 'F' (x runs fastest)", repr(order))
    checks.known_names("side for the receivers", [receivers or "rows"], SIDES)
    is_per_cell = bits is not None or states is not None
    if is_per_cell and "n_tiles" in changes:
        raise checks.expected(f"{'states' if bits is None else 'bits'} and n_tiles", "one or the other", "both")
    if is_per_cell and codebook is not None:
        raise checks.expected(f"{'states' if bits is None else 'bits'} and codebook", "one or the other", "both")
    given = {"G": station_to_surface, "Hr": surface_to_receivers, "cascade": cascade, "Hd": direct}
    arrays = _as_rows(given, parse(axes or {}), conjugate, receivers, scenario is not None)
    is_tiled = not is_per_cell and (scenario is not None or "n_tiles" in changes)
    if scenario is None:  # a scenario fixes the sizes, and other ones more likely mean a transposed array
        _check_limits(arrays)
        n_cells, count = arrays["cascade"].shape[:2] if "cascade" in arrays else arrays["Hr"].shape[::-1]
        scenario = _scenario_for(n_cells, count, changes)
    else:
        scenario = scenario.replace(**changes)
    per_cell = _cascade(arrays, scenario, order)
    shape = (scenario.n_info + scenario.n_energy, per_cell.shape[3])
    if per_cell.shape[2] != shape[0]:
        key = "cascade" if "cascade" in arrays else "surface_to_receivers"
        raise checks.expected(key, f"n_info + n_energy = {shape[0]} rows", per_cell.shape[2])
    rows = arrays.get("Hd", np.zeros(shape))
    if rows.shape != shape:
        raise checks.expected("direct", f"shape (K+J, N) = {shape}", rows.shape)
    if codebook is not None:
        return with_patterns(scenario, rows, per_cell, codebook)
    if is_tiled:
        return tiled(scenario, rows, per_cell)
    cells = cell_problem(scenario, rows, per_cell.reshape(-1, *shape))
    return with_choices(cells, bits, states)
