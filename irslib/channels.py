"""From the paths of a channel realisation to a Problem: the end-to-end channel of every tile in every mode, eq. (4).

`propagation.py` draws the paths, `tile.py` gives the surface's response to each pair of an incident and a reflected
path, and `codebook.py` lists the modes. This file puts them together. `tile_problem` is the paper's model. The
functions after it build the same channels cell by cell, which free phases and spherical waves need.
"""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from irslib import checks, codebook, spherical, tile
from irslib.problem import SLACK, Problem
from irslib.propagation import Propagation, draw_propagation
from irslib.scenario import Scenario

CELL_MODELS = ("physical", "unit")


def draw_problem(scenario: Scenario, seed: int = 0, *, codebook: ArrayLike | None = None) -> Problem:
    """Draw one channel realisation, and return the problem of choosing each tile's mode and the beams for it.

    Parameters
    ----------
    scenario : Scenario
        The system's parameters. ``Scenario()`` has the paper's sizes.
    seed : int
        It selects the realisation. One seed gives the same paths whatever the tiles, the codebook or the targets are.
    codebook : array_like of shape (S, x, y) or (T, S, x, y), optional
        Your own modes in place of the paper's: the complex reflection coefficient of each of a tile's x by y cells,
        which multiplies that cell's physical response, with its `reflection_amplitude`. `tile_shape` gives x and y.
        Every pattern is a mode, so nothing is pre-selected, and the scenario's `n_modes` is not used.

    Returns
    -------
    Problem

    Examples
    --------
    >>> problem = draw_problem(Scenario(n_tiles=4), seed=0)
    >>> problem.tiles.shape  # tiles, modes, receivers, antennas
    (4, 45, 4, 8)
    """
    paths = draw_propagation(_check_scenario(scenario), seed)
    if codebook is None:
        return tile_problem(scenario, paths)
    cascade = _cell_channels(scenario, paths, "physical").reshape(*scenario.cells, *paths.direct.shape)
    return with_patterns(scenario, paths.direct, cascade, codebook)


def draw_cell_problem(scenario: Scenario, seed: int = 0, cell_model: str = "physical") -> Problem:
    """Draw the same realisation as `draw_problem`, for a surface whose cells can each take any phase.

    Parameters
    ----------
    scenario : Scenario
        The system's parameters. Its tiles and its codebook are not used.
    seed : int
        It selects the realisation.
    cell_model : str
        "physical" cells are those that the tiles are made of. "unit" cells have the gain 1 in front of the surface,
        as in the paper's "conventional phase shift model".

    Returns
    -------
    Problem
        Each cell is a tile with one mode, whose phase is free. `solve` and `optimise_cells` take it.

    Examples
    --------
    >>> cells = draw_cell_problem(Scenario(), seed=0)
    >>> cells, cells.has_free_phases
    (Problem(K=2, J=2, N=8, T=480, S=1), True)
    """
    checks.known_names("cell_model", [cell_model], CELL_MODELS)
    paths = draw_propagation(_check_scenario(scenario), seed)
    return cell_problem(scenario, paths.direct, _cell_channels(scenario, paths, cell_model))


def tile_shape(scenario: Scenario) -> tuple[tuple[int, int], tuple[int, int]]:
    """Say how the surface is cut into tiles.

    Parameters
    ----------
    scenario : Scenario
        It gives the cells of the surface and the number of tiles.

    Returns
    -------
    tuple
        The number of tiles along x and y, and the number of cells in one tile along x and y.

    Examples
    --------
    >>> tile_shape(Scenario(cells=(24, 20), n_tiles=8))
    ((4, 2), (6, 10))
    """
    grid = codebook.tile_grid(scenario.cells, scenario.n_tiles)
    return grid, (scenario.cells[0] // grid[0], scenario.cells[1] // grid[1])


def tile_problem(scenario: Scenario, paths: Propagation) -> Problem:
    """Compute eq. (4) for every tile and mode. In the far field the cost does not depend on the number of cells."""
    if scenario.near_field:
        cascade = _cell_channels(scenario, paths, "physical").reshape(*scenario.cells, *paths.direct.shape)
        return tiled(scenario, paths.direct, cascade)

    grid, tile_cells = tile_shape(scenario)
    cell_size = scenario.cell_size_wavelengths
    tile_size = (cell_size * tile_cells[0], cell_size * tile_cells[1])
    slopes = codebook.reflection_slopes(scenario.n_reflections)
    checks.within_size("tiles", (scenario.n_tiles, len(slopes), len(paths.direct), max(paths.feed.shape)))

    # The response R of a tile is the product of one cell's response, a phase for the tile's place on the surface, and
    # the array factor of its cells. Only the last depends on the mode.
    summed_directions, gains = _path_pairs(scenario, paths, "physical")
    placed = gains * tile.position_factor(summed_directions, grid, tile_size)
    array_factors = tile.array_factor(summed_directions, slopes, tile_cells, cell_size)
    # Eq. (4), over t: tile, s: reflection mode, i: receiver, r: reflected path, and l: incident path.
    # The paper's a_Rᴴ C_R is part of `gains`, and its C_T D_T is `paths.feed`.
    reflections = np.einsum("tirl,sirl->tsil", placed, array_factors) @ paths.feed
    return _with_shared_modes(scenario, paths.direct, reflections)


def tiled(scenario: Scenario, direct: np.ndarray, cascade: np.ndarray) -> Problem:
    """Cut a surface into tiles with modes, given the channel through each of its cells, of shape (x, y, K+J, N)."""
    by_tile = codebook.by_tile(cascade, tile_shape(scenario)[0])
    if scenario.near_field:
        return _with_own_modes(scenario, direct, by_tile)
    return _with_shared_modes(scenario, direct, codebook.sloped_sums(by_tile, scenario.n_reflections))


def with_patterns(scenario: Scenario, direct: np.ndarray, cascade: np.ndarray, given: ArrayLike) -> Problem:
    """Do as `tiled`, with a user's complex reflection patterns as the modes."""
    (grid, (x, y)), patterns = tile_shape(scenario), checks.numbers("codebook", given, complex)
    if patterns.shape[-2:] != (x, y) or patterns.shape[:-3] not in ((), (scenario.n_tiles,)) or patterns.ndim < 3:
        wanted = (
            f"shape (S, {x}, {y}) for tiles of {x} x {y} cells, or ({scenario.n_tiles}, S, {x}, {y}) if they differ"
        )
        raise checks.expected("codebook", wanted, f"shape {patterns.shape}")
    if patterns.size == 0:
        raise checks.expected("codebook", "at least one pattern", "none")
    if np.abs(patterns).max() > 1 + SLACK:
        found = f"codebook: a coefficient has the magnitude {np.abs(patterns).max():.3g}, which no passive cell gives"
        warnings.warn(f"{found}. If these are phases, give np.exp(1j * phases)", checks.InputWarning, 3)
    n_modes = patterns.shape[-3]
    checks.within_size("tiles", (scenario.n_tiles, n_modes, *direct.shape))
    by_tile = codebook.by_tile(cascade, grid).reshape(scenario.n_tiles, x * y, direct.size)
    tiles = (patterns.reshape(-1, n_modes, x * y) @ by_tile).reshape(scenario.n_tiles, n_modes, *direct.shape)
    problem = _with_targets(scenario, direct, tiles, np.angle(patterns) % (2 * np.pi), free_phases=False)
    return problem.replace(mode_amplitudes=np.abs(patterns))


def cell_problem(scenario: Scenario, direct: np.ndarray, cascade: np.ndarray) -> Problem:
    """Give every cell a free phase, given the channel through each cell at the phase zero, of shape (cell, K+J, N)."""
    codebook_rad = np.zeros((1, 1, 1))  # one mode, which gives a tile of 1 × 1 cells the phase zero
    return _with_targets(scenario, direct, cascade[:, None], codebook_rad, free_phases=True)


def _check_scenario(scenario: object) -> Scenario:
    if not isinstance(scenario, Scenario):
        raise checks.expected("scenario", "a Scenario", type(scenario).__name__)
    return scenario


def _path_pairs(scenario: Scenario, paths: Propagation, cell_model: str) -> tuple[np.ndarray, np.ndarray]:
    """Describe every pair of a reflected and an incident path, over the axes (receiver, reflected, incident).

    Return the sum of the two directions, with a last axis of size 3, and the reflected path's gain times one cell's.
    """
    reflected = paths.reflected[:, :, None]
    if cell_model == "unit":
        cell_gains = (paths.incident[:, 2] > 0) & (reflected[..., 2] > 0)  # 1 in front of the surface, and 0 behind it
    else:
        size, amplitude = scenario.cell_size_wavelengths, scenario.reflection_amplitude
        cell_gains = tile.cell_response(paths.incident, reflected, paths.polarisation_rad, size, amplitude)
    return paths.incident + reflected, paths.gain[:, :, None] * cell_gains


def _cell_channels(scenario: Scenario, paths: Propagation, cell_model: str) -> np.ndarray:
    """Compute eq. (4) for every single cell at the phase zero, as an array of shape (cell, K+J, N)."""
    checks.within_size("cells", (*scenario.cells, len(paths.direct), max(scenario.n_paths**2, scenario.n_antennas)))
    if scenario.near_field:
        return spherical.cell_channels(scenario, paths, cell_model)
    summed_directions, gains = _path_pairs(scenario, paths, cell_model)
    size = scenario.cell_size_wavelengths
    placed = gains * tile.position_factor(summed_directions, scenario.cells, (size, size))
    return placed.sum(axis=2) @ paths.feed


def _preselect(scenario: Scenario, reflections: np.ndarray, n_lenses: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Keep the strongest reflection modes, given their channels (tile, mode, K+J, N). Return their numbers and slopes.

    A *lens*, which only the near field has, is a phase profile in turns that focuses on one point, and is added to a
    mode's slope. The first lens is flat. The modes count through all slopes for each lens in turn.
    """
    n_kept = scenario.n_modes // scenario.n_phases
    slopes = np.tile(codebook.reflection_slopes(scenario.n_reflections), (n_lenses, 1))
    # Two modes set the cells alike if they differ only in the slope along an axis that has a single cell.
    _, tile_cells = tile_shape(scenario)
    effective_slopes = slopes * (np.array(tile_cells) > 1)
    lens_numbers = np.arange(len(slopes)) // scenario.n_reflections**2
    settings = np.column_stack([effective_slopes, lens_numbers])
    kept = codebook.preselect(reflections, n_kept, scenario.n_info, scenario.preselection, settings)
    return kept, slopes[kept]


def _with_shared_modes(scenario: Scenario, direct: np.ndarray, reflections: np.ndarray) -> Problem:
    """Pre-select one list of modes for all tiles, from the channels of all reflection modes (tile, mode, K+J, N)."""
    kept, slopes = _preselect(scenario, reflections)
    tiles = codebook.with_wavefronts(reflections[:, kept], scenario.n_phases)
    phases_rad = codebook.mode_phases(slopes, scenario.n_phases, tile_shape(scenario)[1])
    return _with_targets(scenario, direct, tiles, phases_rad, free_phases=False)


def _with_own_modes(scenario: Scenario, direct: np.ndarray, by_tile: np.ndarray) -> Problem:
    """Pre-select a list of modes for each tile, from its cells' channels (tile, x, y, K+J, N).

    This is for the near field, where each tile sees a receiver at an angle of its own.
    """
    grid, tile_cells = tile_shape(scenario)
    n_lenses = 1 + scenario.n_foci**2
    checks.within_size("modes", (max(scenario.n_modes, n_lenses), *scenario.cells))
    checks.within_size("lenses", (n_lenses, *by_tile.shape[1:]))
    lenses_by_tile = codebook.by_tile(np.moveaxis(spherical.lenses(scenario), 0, 2), grid)  # (tile, x, y, lens)

    kept_channels, phases_rad = [], []
    for cells, lenses in zip(by_tile, np.moveaxis(lenses_by_tile, 3, 1), strict=True):
        through_lenses = cells * np.exp(2j * np.pi * lenses)[..., None, None]
        sums = codebook.sloped_sums(through_lenses, scenario.n_reflections)  # (lens, slope, K+J, N)
        reflections = sums.reshape(1, scenario.n_reflection_modes, *direct.shape)
        kept, slopes = _preselect(scenario, reflections, n_lenses)
        kept_lenses = lenses[kept // scenario.n_reflections**2]
        kept_channels.append(reflections[0, kept])
        phases_rad.append(codebook.mode_phases(slopes, scenario.n_phases, tile_cells, kept_lenses))
    tiles = codebook.with_wavefronts(np.array(kept_channels), scenario.n_phases)
    return _with_targets(scenario, direct, tiles, np.array(phases_rad), free_phases=False)


def _with_targets(
    scenario: Scenario, direct: np.ndarray, tiles: np.ndarray, phases_rad: np.ndarray, *, free_phases: bool
) -> Problem:
    """Join channels, and the cells' phases in each mode (..., x, y), with the scenario's targets."""
    return Problem(
        direct=direct,
        tiles=tiles,
        n_info=scenario.n_info,
        sinr_db=scenario.sinr_db,
        noise_dbm=scenario.noise_dbm,
        harvest_dbm=scenario.harvest_dbm,
        harvesters=scenario.receiver_harvesters(),
        max_power_dbm=scenario.max_power_dbm,
        mode_phases_rad=phases_rad,
        tile_grid=(scenario.cells[0] // phases_rad.shape[-2], scenario.cells[1] // phases_rad.shape[-1]),
        free_phases=free_phases,
    )
