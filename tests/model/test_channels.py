import numpy as np
import pytest
from helpers import gaussian

import irslib
from irslib import InputError, Scenario
from irslib.propagation import draw_propagation
from irslib.study.pattern import reflected_power_w


def through_cells(cells, phases):
    return cells.direct + np.tensordot(np.exp(1j * phases.ravel()), cells.tiles[:, 0], 1)


@pytest.mark.parametrize(("n_tiles", "n_modes"), [(8, 45), (6, 30), (1, 363), (24, 3)])
def test_tiles_equal_the_sum_over_their_cells(n_tiles, n_modes):
    scenario = Scenario(n_tiles=n_tiles, n_modes=n_modes)
    problem, cells = irslib.draw_problem(scenario, 3), irslib.draw_cell_problem(Scenario(), 3)
    modes = np.random.default_rng(0).integers(n_modes, size=n_tiles)
    np.testing.assert_allclose(problem.channel(modes), through_cells(cells, problem.cell_phases(modes)), atol=1e-14)


def test_unit_cells_have_gain_one():
    scenario = Scenario(n_paths=1)
    paths, cells = draw_propagation(scenario, 1), irslib.draw_cell_problem(scenario, 1, "unit")
    np.testing.assert_allclose(np.abs(cells.tiles[17, 0]), np.abs(paths.gain @ paths.feed))


def test_a_seed_fixes_the_propagation_whatever_else_changes():
    base = irslib.draw_problem(Scenario(n_modes=363), 5)
    other = irslib.draw_problem(Scenario(sinr_db=3, harvest_dbm=-20), 5)
    np.testing.assert_array_equal(other.tiles, base.tiles[:, :45])
    np.testing.assert_array_equal(irslib.draw_problem(Scenario(n_energy=0, n_tiles=6), 5).direct, base.direct[:2])
    np.testing.assert_array_equal(irslib.draw_problem(Scenario(n_info=1), 5).direct[1:], base.direct[2:])
    assert not np.allclose(irslib.draw_problem(Scenario(), 6).direct, base.direct)


def test_mean_path_gains_are_free_space():
    draws = [draw_propagation(Scenario(), seed) for seed in range(400)]
    wavelength = 299_792_458 / 2.5e9
    feed, to_harvester = np.abs([one.feed for one in draws]) ** 2, np.abs([one.gain[2:] for one in draws]) ** 2
    assert feed.mean() == pytest.approx(10**0.5 * (wavelength / (4 * np.pi * 30)) ** 2, rel=0.08)
    assert to_harvester.mean() == pytest.approx((wavelength / (4 * np.pi * 2)) ** 2, rel=0.08)
    assert min(one.reflected[..., 2].min() for one in draws) >= np.cos(np.pi / 4)
    unshadowed = draw_propagation(Scenario(direct_shadowing_db=0), 0)
    np.testing.assert_allclose(np.abs(draws[0].direct / unshadowed.direct) ** 2, 1e-3)


def test_the_beam_pattern_is_what_a_receiver_on_one_path_gets():
    scenario = Scenario(n_paths=1, n_info=0, n_energy=1, direct_shadowing_db=-300)
    paths, problem = draw_propagation(scenario, 2), irslib.draw_problem(scenario, 2)
    solution = irslib.solve(problem, "random_modes")
    pattern = reflected_power_w(
        scenario, paths, np.exp(1j * solution.cell_phases_rad), solution.beams, paths.reflected[0, 0, :2]
    )
    assert pattern[0, 1] * abs(paths.gain[0, 0]) ** 2 == pytest.approx(2.17292e-3, rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n_tiles": 7}, "n_tiles.*divides the 24 x 20.*found 7"),
        ({"n_modes": 44}, "n_modes.*multiple of the 3"),
        ({"n_modes": 366}, "at most 363"),
        ({"n_antennas": 2.5}, "n_antennas.*whole"),
        ({"n_info": -1}, "n_info"),
        ({"n_info": True}, "n_info.*numbers"),
        ({"sinr_db": [1, 2, 3]}, r"sinr_db.*one value or 2.*\(3,\)"),
        ({"harvest_dbm": float("nan")}, "harvest_dbm.*NaN"),
        ({"carrier_hz": "fast"}, "carrier_hz"),
        ({"info_distance_m": (30, 10)}, "info_distance_m"),
        ({"reflection_amplitude": 1.2}, "reflection_amplitude"),
        ({"eh_saturation_w": 0}, "eh_saturation_w"),
        ({"preselection": "al"}, "did you mean 'all'"),
        ({"n_tile": 4}, "did you mean 'n_tiles'"),
    ],
)
def test_a_bad_scenario_names_its_field(changes, message):
    with pytest.raises(InputError, match=message):
        Scenario().replace(**changes)


def test_a_scenario_too_large_is_refused_before_allocating():
    with pytest.raises(InputError, match="size limit"):
        irslib.draw_problem(Scenario(n_reflections=2000, n_antennas=4000))


@pytest.mark.parametrize("layout", ["C", "F", "grid"])
def test_per_cell_channels_give_the_textbook_cascade(layout):
    rng, scenario = np.random.default_rng(0), Scenario(cells=(6, 4), n_tiles=6, n_modes=9, n_info=1)
    feed, out, direct = gaussian(rng, 6, 4, 5), gaussian(rng, 3, 6, 4), gaussian(rng, 3, 5)
    if layout == "grid":
        problem = irslib.problem_from_cells(feed, out, direct, scenario)
    else:
        flat = feed.reshape(24, 5, order=layout), out.reshape(3, 24, order=layout)
        problem = irslib.problem_from_cells(*flat, direct, scenario, order=layout)
    modes = rng.integers(9, size=6)
    cascade = np.einsum("ixy,xy,xyn->in", out, np.exp(1j * problem.cell_phases(modes)), feed)
    np.testing.assert_allclose(problem.channel(modes), direct + cascade)


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        (((8, 480), (4, 480), (4, 8)), "station_to_surface.*480 cells"),
        (((480, 8), (480, 4), (4, 8)), "surface_to_receivers.*480 cells"),
        (((480, 8), (3, 480), (3, 8)), r"n_info \+ n_energy = 4"),
        (((480, 8), (4, 480), (8, 4)), r"direct.*\(4, 8\).*\(8, 4\)"),
    ],
)
def test_per_cell_channels_of_the_wrong_shape(shapes, message):
    with pytest.raises(InputError, match=message):
        irslib.problem_from_cells(*map(np.ones, shapes), Scenario())


def test_preselection_spends_no_place_on_a_duplicate():
    rng = np.random.default_rng(0)
    feed, out = rng.standard_normal((40, 3)), rng.standard_normal((2, 40)) + 1j
    row = irslib.Scenario(cells=40, n_tiles=4, n_energy=0)
    few, every = (irslib.problem_from_cells(feed, out, None, row.replace(n_modes=count)) for count in (33, 363))
    assert len(np.unique(few.tiles[0].round(9), axis=0)) == 33
    assert irslib.solve(few).power_w == pytest.approx(irslib.solve(every).power_w, rel=2e-4)
