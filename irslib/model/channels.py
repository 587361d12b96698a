"""From paths to end-to-end channels, per tile and mode or per cell."""

import numpy as np

from irslib import checks
from irslib.model import codebook, tile
from irslib.model.propagation import Propagation, draw_propagation
from irslib.model.scenario import Scenario
from irslib.problem import Problem

CELL_MODELS = ("physical", "unit")


def _path_pairs(scenario: Scenario, paths: Propagation, cell_model: str) -> tuple[np.ndarray, np.ndarray]:
    """Summed directions and the receiver's gain times the cell's, over (receiver, reflected, incident)."""
    reflected = paths.reflected[:, :, None]
    cell = tile.cell_response(
        paths.incident,
        reflected,
        paths.polarisation_rad,
        scenario.cell_size_wavelengths,
        scenario.reflection_amplitude,
    )
    if cell_model == "unit":
        cell = (paths.incident[:, 2] > 0) & (reflected[..., 2] > 0)
    return paths.incident + reflected, paths.gain[:, :, None] * cell


def scenario_problem(scenario: Scenario, direct: np.ndarray, tiles: np.ndarray, phases: np.ndarray) -> Problem:
    """These channels and one tile's phases (mode, x, y), with the scenario's targets."""
    return Problem(
        direct=direct,
        tiles=tiles,
        n_info=scenario.n_info,
        sinr_db=scenario.sinr_db,
        noise_dbm=scenario.noise_dbm,
        harvest_dbm=scenario.harvest_dbm,
        harvesters=scenario.receiver_harvesters(),
        max_power_dbm=scenario.max_power_dbm,
        mode_phases_rad=phases,
        tile_grid=(scenario.cells[0] // phases.shape[1], scenario.cells[1] // phases.shape[2]),
    )


def tile_shape(scenario: Scenario) -> tuple[tuple[int, int], tuple[int, int]]:
    """The grid of tiles, and the cells of one tile, each along x and y."""
    grid = codebook.tile_grid(scenario.cells, scenario.n_tiles)
    return grid, (scenario.cells[0] // grid[0], scenario.cells[1] // grid[1])


def with_codebook(scenario: Scenario, direct: np.ndarray, reflections: np.ndarray) -> Problem:
    """Pre-select from the channels of all reflection modes (tile, reflection, receiver, antenna)."""
    count = scenario.n_modes // scenario.n_phases
    slopes, tile_cells = codebook.reflection_slopes(scenario.n_reflections), tile_shape(scenario)[1]
    settings = slopes * (np.array(tile_cells) > 1)  # a slope along a single cell sets nothing
    kept = codebook.preselect(reflections, count, scenario.n_info, scenario.preselection, settings)
    phases = codebook.mode_phases(slopes[kept], scenario.n_phases, tile_cells)
    return scenario_problem(scenario, direct, codebook.with_wavefronts(reflections[:, kept], scenario.n_phases), phases)


def tile_problem(scenario: Scenario, paths: Propagation) -> Problem:
    """Eq. (4) for every tile and mode. The cost does not depend on the number of cells."""
    grid, tile_cells = tile_shape(scenario)
    size = scenario.cell_size_wavelengths
    slopes = codebook.reflection_slopes(scenario.n_reflections)
    per_receiver = max(paths.feed.shape)
    checks.within_size("tiles", (scenario.n_tiles, len(slopes), len(paths.direct), per_receiver))
    total, weight = _path_pairs(scenario, paths, "physical")
    placed = weight * tile.position_factor(total, grid, (size * tile_cells[0], size * tile_cells[1]))
    pattern = tile.array_factor(total, slopes, tile_cells, size)
    reflections = np.einsum("tirl,sirl->tsil", placed, pattern) @ paths.feed
    return with_codebook(scenario, paths.direct, reflections)


def draw_problem(scenario: Scenario, seed: int = 0) -> Problem:
    """One random problem. A seed gives the same propagation whatever T, S or the targets are."""
    return tile_problem(scenario, draw_propagation(scenario, seed))


def draw_cell_problem(scenario: Scenario, seed: int = 0, cell_model: str = "physical") -> Problem:
    """The same draw with every cell a tile of one mode, at phase zero: the input of `optimise_cells`.

    `cell_model` is "physical" (the cells that tiles are made of) or "unit" (gain 1 in every direction).
    """
    checks.known_names("cell_model", [cell_model], CELL_MODELS)
    paths = draw_propagation(scenario, seed)
    per_receiver = max(scenario.n_paths**2, scenario.n_antennas)
    checks.within_size("cells", (*scenario.cells, len(paths.direct), per_receiver))
    total, weight = _path_pairs(scenario, paths, cell_model)
    size = scenario.cell_size_wavelengths
    cells = (weight * tile.position_factor(total, scenario.cells, (size, size))).sum(axis=2) @ paths.feed
    return scenario_problem(scenario, paths.direct, cells[:, None], np.zeros((1, 1, 1)))
