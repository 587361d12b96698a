"""The recipes of docs/simulators.md against the real packages: `make recipes`."""

import re
from pathlib import Path

import deepmimo as dm
import numpy as np
import pytest
import sionna.rt as rt

import irslib

RECIPES = {}
for block in re.findall(
    "```python\n(.+?)```", (Path(__file__).parents[2] / "docs/simulators.md").read_text("utf-8"), re.S
):
    exec(block, RECIPES)

CARRIER_HZ, CELLS, ANTENNAS = 2.5e9, (6, 4), 4
WAVELENGTH_M = 299_792_458 / CARRIER_HZ
STATION, SURFACE, USERS = [20.0, 2.0, 10.0], [0.0, 0.0, 9.0], [[15.0, -2.0, 8.0], [12.0, 1.0, 8.5]]
ONE = irslib.Scenario(cells=CELLS, n_tiles=1, n_modes=1, n_phases=1, n_reflections=1, n_antennas=ANTENNAS, n_energy=0)
TURNED = {"surface_normal": (1, 0, 0), "surface_x_axis": (0, 1, 0), "array_axis": (0, 1, 0)}


def trace(file, source, sinks, sending=(1, 1), receiving=(1, 1), per_cell=False):
    scene = rt.load_scene(file)
    scene.frequency = CARRIER_HZ
    scene.tx_array, scene.rx_array = (
        rt.PlanarArray(num_cols=x, num_rows=y, pattern="iso", polarization="V") for x, y in (sending, receiving)
    )
    scene.add(rt.Transmitter("tx", position=source))
    for number, position in enumerate(sinks):
        scene.add(rt.Receiver(f"rx{number}", position=position))
    return (RECIPES["sionna_trace"] if per_cell else rt.PathSolver())(
        scene, max_depth=2, refraction=False, samples_per_src=20_000
    )


def by_cells(file, per_cell=True):
    row = (ANTENNAS, 1)
    links = (
        trace(file, STATION, [SURFACE], row, CELLS, per_cell=per_cell),
        trace(file, SURFACE, USERS, CELLS, per_cell=per_cell),
        trace(file, STATION, USERS, row, per_cell=per_cell),
    )
    return RECIPES["sionna_cells"](*links)


def by_paths(file):
    links = ((STATION, [SURFACE]), (SURFACE, USERS), (STATION, USERS))
    (feed,), reflected, direct = (RECIPES["sionna_links"](trace(file, *ends)) for ends in links)
    return irslib.problem_from_rays(feed, reflected, direct, ONE, **TURNED)


def test_sionna_in_free_space_has_friis_amplitudes_and_the_phase_of_the_delay():
    (link, _), distance_m = (
        RECIPES["sionna_links"](trace(None, STATION, USERS)),
        np.linalg.norm(np.subtract(STATION, USERS[0])),
    )
    expected = WAVELENGTH_M / (4 * np.pi * distance_m) * np.exp(-2j * np.pi * distance_m / WAVELENGTH_M)
    assert link.amplitude == pytest.approx([expected], rel=1e-3)
    assert link.arrival[0] == pytest.approx(np.subtract(STATION, USERS[0]) / distance_m, abs=1e-4)


def test_sionna_per_cell_with_the_cells_gain_is_irslibs_own_tile_near_the_normal():
    feed, out, _ = by_cells(None, per_cell=False)  # plane waves, as the tile's model has
    np.testing.assert_allclose(abs(out @ feed), abs(by_paths(None).tiles[0, 0]), rtol=0.04)


def test_sionna_in_a_street_gives_one_direct_link_both_ways():
    *_, direct = channels = by_cells(rt.scene.simple_street_canyon)
    assert len(RECIPES["sionna_links"](trace(rt.scene.simple_street_canyon, STATION, USERS))[0].amplitude) > 1
    # irslib counts the array's phase from its first antenna, and Sionna from its centre: antenna 0 is that centre.
    single = RECIPES["sionna_channels"](trace(rt.scene.simple_street_canyon, STATION, USERS))[:, 0, 0]
    np.testing.assert_allclose(by_paths(rt.scene.simple_street_canyon).direct[:, 0], single, rtol=1e-3)
    assert direct.shape == (2, ANTENNAS) and irslib.solve_cells(*channels, bits=1).status == "optimal"


def test_sionnas_cells_run_down_the_columns():
    feed = RECIPES["sionna_channels"](trace(None, STATION, [SURFACE], receiving=CELLS, per_cell=True)).reshape(CELLS)
    towards = np.subtract(STATION, SURFACE) / np.linalg.norm(np.subtract(STATION, SURFACE))
    steps = np.array([np.angle(feed[1:] / feed[:-1]).mean(), np.angle(feed[:, 1:] / feed[:, :-1]).mean()])
    assert abs(steps) == pytest.approx(np.pi * towards[1:], abs=1e-3)


def test_sionna_per_cell_has_spherical_waves_at_a_near_user():
    side, user = 12, np.array([0.5, 0.0, 9.0])
    paths = trace(None, SURFACE, [user.tolist()], (side, side), per_cell=True)
    offsets = (np.arange(side) - (side - 1) / 2) * WAVELENGTH_M / 2
    distances_m = np.sqrt(0.5**2 + offsets[:, None] ** 2 + offsets**2).ravel()
    expected = WAVELENGTH_M / (4 * np.pi * distances_m) * np.exp(-2j * np.pi * distances_m / WAVELENGTH_M)
    np.testing.assert_allclose(RECIPES["sionna_channels"](paths)[0, 0], expected, rtol=0.01)


def made_up_dataset(**changes):
    made_up = {"power": [-80, -86], "phase": [40, -115], "delay": [1e-7, 2e-7], "aoa_az": [20, 55], "aoa_el": [85, 100]}
    made_up |= {"aod_az": [-30, 70], "aod_el": [95, 60], "inter": [0, 1]}
    arrays = {key: np.array([[*values, np.nan]], float) for key, values in (made_up | changes).items()}
    places = {"rx_pos": np.array([[9.0, 0, 0]]), "tx_pos": np.zeros((1, 3)), "inter_pos": np.zeros((1, 3, 1, 3))}
    return dm.Dataset(arrays | places | {"scene": dm.Scene()})


def test_deepmimos_cells_land_in_their_places():
    """A wave in the horizontal plane has one phase down each column of the surface."""
    params = dm.ChannelParameters(bs_antenna={"shape": list(CELLS)})
    out = RECIPES["deepmimo_channels"](made_up_dataset(aod_el=[90, 90]), params)[:, 0]
    layout = RECIPES["deepmimo_layout"](params.bs_antenna)
    placed = irslib.problem_from_cells(np.ones((out.size, 1)), out, bits="free", **layout).tiles.reshape(CELLS)
    np.testing.assert_allclose(placed, placed[:, :1] * np.ones(CELLS[1]), rtol=1e-4)
    assert abs(placed[1, 0] / placed[0, 0] - 1) > 0.1


def test_deepmimo_gives_one_channel_both_ways():
    dataset = made_up_dataset()
    params = dm.ChannelParameters(bs_antenna={"shape": [ANTENNAS, 1]})
    links = RECIPES["deepmimo_links"](dataset)
    problem = irslib.problem_from_rays(links[0], links, links, ONE.replace(n_info=1), **TURNED)
    assert params.ofdm.subcarriers == 512
    np.testing.assert_allclose(RECIPES["deepmimo_channels"](dataset, params)[:, 0], problem.direct, rtol=1e-4)
