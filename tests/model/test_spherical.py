import numpy as np
import pytest
import scipy.io
from helpers import assert_serves, db

import irslib
from irslib import spherical
from irslib.channels import tile_problem
from irslib.propagation import Propagation, draw_propagation, receiver_positions
from irslib.study.pattern import power_at_w, reflected_power_w
from irslib.tile import cell_response, direction

NEAR = irslib.Scenario(near_field=True)
WAVELENGTH_M = 0.1


def line_of_sight(side, angles_deg, distances_m=(25.0, 2.5), polarisation_rad=0.0):
    """Björnson and Sanguinetti's setting: cells of λ/4 that absorb nothing, and isotropic ends."""
    setting = {"cell_size_wavelengths": 0.25, "reflection_amplitude": 1, "carrier_hz": 299_792_458 / WAVELENGTH_M}
    scenario = NEAR.replace(cells=(side, side), n_tiles=1, station_distance_m=distances_m[0], **setting)
    first, second = WAVELENGTH_M / (4 * np.pi * np.array(distances_m))
    incident, reflected = direction(np.radians(angles_deg), 0.0)
    paths = Propagation(
        np.array([[first]]),
        incident[None],
        np.array([polarisation_rad]),
        np.array([[second]]),
        reflected[None, None],
        np.zeros((1, 1)),
        np.array(distances_m[:1]),
        np.array([distances_m[1:]]),
    )
    return scenario, spherical.cell_channels(scenario, paths, "physical").ravel()


@pytest.mark.parametrize(("side", "published", "tolerance"), [(10, 4.738e-9, 0.001), (100, 3.776e-5, 0.02)])
def test_a_focused_surface_has_the_published_gain(side, published, tolerance):
    assert np.abs(line_of_sight(side, [30, -30])[1]).sum() ** 2 == pytest.approx(published, rel=tolerance)


def test_a_million_cells_stay_under_the_published_bound_and_far_under_the_far_field_gain():
    assert 7.49e-3 < np.abs(line_of_sight(1000, [30, -30])[1]).sum() ** 2 < 1.69e-2


def test_a_large_flat_surface_is_a_mirror():
    mirrored = (WAVELENGTH_M / (4 * np.pi * 27.5)) ** 2
    assert abs(line_of_sight(1000, [0, 0])[1].sum()) ** 2 == pytest.approx(mirrored, rel=0.04)


@pytest.mark.parametrize("seed", range(12))
def test_no_receiver_gets_more_than_the_surface_intercepts(seed):
    rng = np.random.default_rng(seed)
    angles_deg, distances_m = rng.uniform(-45, 45, 2), (rng.uniform(5, 30), rng.uniform(0.3, 2))
    scenario, cells = line_of_sight(200, angles_deg, distances_m, rng.uniform(0, np.pi))
    offsets = distances_m[0] * direction(np.radians(angles_deg[0]), 0.0) - WAVELENGTH_M * spherical.cell_positions(
        scenario
    )
    solid_angle = np.sum((WAVELENGTH_M / 4) ** 2 * offsets[..., 2] / np.linalg.norm(offsets, axis=-1) ** 3)
    intercepted = solid_angle / (4 * np.pi)
    assert 0.05 * intercepted < np.abs(cells).sum() ** 2 < intercepted


@pytest.mark.parametrize(("nearest", "farthest"), [(1, 1), (1.5, 3)])
def test_every_cell_against_a_plain_sum_over_paths(nearest, farthest):
    scenario = NEAR.replace(cells=(6, 4), n_tiles=2, energy_distance_m=0.7, scatterer_ratio=(nearest, farthest))
    paths, found = draw_propagation(scenario, 3), irslib.draw_cell_problem(scenario, 3).tiles[:, 0]
    wavelength_m, expected = scenario.wavelength_m, np.zeros_like(found)

    def seen(cell, towards, distance_m):
        offset = distance_m * towards - wavelength_m / 2 * np.array([cell // 4 - 2.5, cell % 4 - 1.5, 0])
        r = np.linalg.norm(offset)
        return offset / r, distance_m / r * np.exp(-2j * np.pi * (r - distance_m) / wavelength_m)

    for cell, i, out, into in np.ndindex(24, 4, 4, 4):
        (incident, a), (reflected, b) = (
            seen(cell, paths.incident[into], paths.incident_m[into]),
            seen(cell, paths.reflected[i, out], paths.reflected_m[i, out]),
        )
        response = cell_response(incident, reflected, paths.polarisation_rad[into], 0.5, 0.8)
        expected[cell, i] += paths.gain[i, out] * a * b * response * paths.feed[into]
    links_m = np.abs([30, *receiver_positions(scenario, 3)])[:, None]
    ratios = np.round(np.vstack([paths.incident_m, paths.reflected_m]) / links_m, 12)
    assert nearest <= ratios.min() <= ratios.max() <= farthest and np.ptp(ratios) >= (farthest - nearest) / 2
    assert links_m[3:] == pytest.approx(0.7) and np.all((links_m[1:3] > 10) & (links_m[1:3] < 30))
    assert np.array_equal(paths.gain, draw_propagation(scenario.replace(scatterer_ratio=7), 3).gain)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("cell_model", ["physical", "unit"])
def test_the_far_field_is_the_limit(cell_model):
    for distance_m in (1e3, 1e6, 1e12):
        far = irslib.Scenario(station_distance_m=distance_m, energy_distance_m=distance_m, info_distance_m=distance_m)
        plane, near = (irslib.draw_cell_problem(far.replace(near_field=one), 1, cell_model) for one in (False, True))
        assert np.array_equal(plane.direct, near.direct)
        assert 1 < np.abs(near.tiles - plane.tiles).max() / np.abs(plane.tiles).max() * distance_m < 100


SURFACES = [
    {},
    {"n_foci": 2},
    {"cells": 40, "n_tiles": 4, "n_modes": 12},
    {"cells": (4, 3), "n_tiles": 12, "n_modes": 3},
]


@pytest.mark.parametrize("changes", SURFACES)
@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_the_phases_give_the_designs_channel_also_from_files(changes, suffix, tmp_path):
    scenario = NEAR.replace(**changes)
    irslib.save_problem(irslib.draw_problem(scenario, 2), tmp_path / f"problem{suffix}")
    problem = irslib.load_problem(tmp_path / f"problem{suffix}")
    irslib.save_solution(irslib.solve(problem, "search"), tmp_path / f"solution{suffix}")
    solution = irslib.load_solution(tmp_path / f"solution{suffix}")
    assert solution.cell_phases_rad.shape == scenario.cells
    assert_serves(problem, solution, irslib.draw_cell_problem(scenario, 2).channel_at(solution.cell_phases_rad))


def test_only_own_modes_raise_the_files_version_and_matlab_may_drop_their_last_axes(tmp_path):
    row = NEAR.replace(cells=40, n_tiles=4, n_modes=12)
    for scenario, version in ((row.replace(near_field=False), 1), (row, 2)):
        irslib.save_problem(problem := irslib.draw_problem(scenario), tmp_path / "problem.mat")
        arrays = {key: value for key, value in scipy.io.loadmat(tmp_path / "problem.mat").items() if key[0] != "_"}
        assert arrays["format_version"] == version
        scipy.io.savemat(tmp_path / "again.mat", arrays | {"mode_phases_rad": arrays["mode_phases_rad"][..., 0]})
        assert np.array_equal(irslib.load_problem(tmp_path / "again.mat").mode_phases_rad, problem.mode_phases_rad)


def test_each_tile_keeps_its_own_strongest_modes():
    kept, every = (irslib.draw_problem(NEAR.replace(n_modes=count), 5) for count in (45, 363))
    strength = [np.sort(np.linalg.norm(one.tiles, axis=3).max(axis=2))[:, -45:] for one in (kept, every)]
    np.testing.assert_allclose(*strength)
    assert not np.allclose(kept.mode_phases_rad[0], kept.mode_phases_rad[-1])


def test_a_lens_focuses_a_tile_that_is_too_large_for_the_far_field():
    scenario = NEAR.replace(cells=(48, 48), n_tiles=1, n_info=0, n_energy=1, n_paths=1, max_elevation_deg=0)
    flat, focused = (irslib.solve(irslib.draw_problem(scenario.replace(n_foci=count))) for count in (0, 1))
    free = irslib.optimise_cells(irslib.draw_cell_problem(scenario))
    assert focused.power_dbm == pytest.approx(free.power_dbm, abs=0.1) and flat.power_dbm > focused.power_dbm + 10


@pytest.mark.parametrize("method", sorted(set(irslib.solvers.METHODS) - {"no_surface", "random_mrt", "alternating"}))
def test_every_method_designs_on_spherical_waves(method):
    scenario = NEAR.replace(n_tiles=2, n_modes=3, n_antennas=2, n_info=1, n_energy=1)
    solution = irslib.solve(problem := irslib.draw_problem(scenario, 1), method)
    assert_serves(problem, solution, irslib.draw_cell_problem(scenario, 1).channel_at(solution.cell_phases_rad))


def test_the_map_shows_what_a_receiver_gets():
    scenario = NEAR.replace(n_info=0, n_energy=1, n_paths=1, direct_shadowing_db=-300)
    paths = draw_propagation(scenario, 0)
    design = irslib.solve(problem := tile_problem(scenario, paths))
    fading = abs(paths.gain.item()) ** 2 / (scenario.wavelength_m / (8 * np.pi)) ** 2
    mapped_w = power_at_w(scenario, paths, np.exp(1j * design.cell_phases_rad), design.beams, 2 * paths.reflected[0, 0])
    assert fading * mapped_w == pytest.approx(problem.floor_w[0], rel=1e-5)
    far = scenario.replace(station_distance_m=1e8, energy_distance_m=1e8)
    shown = draw_propagation(far, 0), np.exp(1j * design.cell_phases_rad), design.beams, np.linspace(-0.9, 0.9, 7)
    np.testing.assert_allclose(
        *(db(reflected_power_w(far.replace(near_field=one), *shown)) for one in (True, False)), atol=1e-3
    )


def test_what_cannot_have_spherical_waves_says_so():
    link = irslib.Paths.from_angles([1e-3], arrival_deg=[[0, 80]], departure_deg=[[0, 80]])
    axes = {"surface_normal": (0, 0, 1), "surface_x_axis": (1, 0, 0), "array_axis": (1, 0, 0)}
    with pytest.raises(irslib.InputError, match="near_field.*no distances"):
        irslib.problem_from_rays(link, [link] * 4, None, NEAR, **axes)
    with pytest.raises(irslib.InputError, match="near_field: expected True or False"):
        irslib.Scenario(near_field="no")
    with pytest.raises(irslib.InputError, match="n_foci: expected near_field=True"):
        irslib.Scenario(n_foci=1)
