"""Problems for the tests, and an evaluation of C1 and C2 that shares no code with the package's."""

import contextlib
import io
import itertools
import subprocess
import zipfile
from pathlib import Path

import nbformat
import numpy as np
import pytest

import irslib
from irslib.solvers.beams.compiled import solve_beams
from irslib.solvers.proof.bounds.norms import channels

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the shared reference data is not beside the checkout")
SMALL = irslib.Scenario(n_tiles=3, n_modes=6)


def gaussian(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def db(ratio):
    return 10 * np.log10(ratio)


def fixed(rows, n_info, **targets):
    """A problem with no choice of modes."""
    rows = np.asarray(rows, complex)
    return irslib.Problem(direct=rows, tiles=np.zeros((1, 1, *rows.shape)), n_info=n_info, **targets)


def awkward_problem(seed, most_tiles=4, most_modes=5):
    """A small problem of random shape and scale, often degenerate on purpose."""
    rng = np.random.default_rng(seed)
    k, j = rng.integers(0, 4, size=2)
    j = j if k + j else 1
    n_tiles, n_modes, n = rng.integers(1, most_tiles + 1), rng.integers(1, most_modes + 1), rng.integers(1, 6)
    tiles = gaussian(rng, n_tiles, n_modes, k + j, n) * 10 ** rng.uniform(-1, 0, (n_tiles, n_modes, 1, 1))
    direct = gaussian(rng, k + j, n) * rng.choice([0, 0.01, 1, 30, 1e6])
    one, other = rng.integers(k + j, size=2)
    match rng.integers(9):
        case 0:
            tiles[:, -1] = tiles[:, 0]
        case 1:
            tiles[rng.integers(n_tiles)] = 0
        case 2:
            tiles[:, :, one], direct[one] = tiles[:, :, other] * (0.3 + 0.8j), direct[other] * (0.3 + 0.8j)
        case 3:
            tiles[:, :, one] = tiles[:, :, other] + 0.02 * tiles[:, :, one]
            direct[one] = direct[other]
        case 4:
            tiles *= rng.random(tiles.shape[:3] + (1,)) < 0.5
        case 5:
            tiles, direct = (x * 0.05 ** np.arange(n) for x in (tiles, direct))
    gains = 10 ** rng.uniform(-6, 0, (k + j, 1)) if rng.random() < 0.5 else np.full((k + j, 1), 1e-3)
    sinr_db = rng.uniform(-10, rng.choice([5, 50]), k)
    noise_dbm = np.full(k, -90.0) if rng.random() < 0.4 else rng.uniform(-5, 5, k) - sinr_db
    noise_dbm[np.abs(noise_dbm) < 0.01] = 0  # a level just above 0 dBm would be warned of, as watts
    return irslib.Problem(
        direct=direct * gains,
        tiles=tiles * gains,
        n_info=k,
        sinr_db=sinr_db,
        noise_dbm=noise_dbm,
        harvest_dbm=rng.uniform(-20, -5, j),
        harvesters=[irslib.LogisticHarvester(0.02, rng.uniform(100, 6400), 0.02) for _ in range(j)],
        mode_phases_rad=np.zeros((n_modes, 2, 1)),  # tiles of several cells, so that one mode is not a free phase
        tile_grid=(n_tiles, 1),
    )


def assert_serves(problem, solution, rows=None):
    if rows is None:
        rows = problem.direct + sum(tile[mode] for tile, mode in zip(problem.tiles, solution.modes, strict=True))
    beams, k = np.vstack([solution.info_beams, solution.energy_beams]), problem.n_info
    assert beams.shape == problem.direct.shape
    assert np.sum(np.abs(beams) ** 2) == pytest.approx(solution.power_w, rel=1e-9)
    for i, row in enumerate(rows):
        heard = np.abs(beams @ row) ** 2
        if i < k:
            sinr = heard[i] / (np.delete(heard, i).sum() + 10 ** (problem.noise_dbm[i] / 10 - 3))
            assert db(sinr) >= problem.sinr_db[i] - 1e-5
        else:
            assert db(problem.harvesters[i - k].output_w(heard.sum())) + 30 >= problem.harvest_dbm[i - k] - 1e-5


def run_cells(notebook, **parameters):
    """Run a notebook's code in this process, which saves a kernel's start. Returns what it said."""
    namespace, said = {}, io.StringIO()
    with contextlib.redirect_stdout(said):
        for cell in nbformat.read(notebook, 4).cells:
            if cell.cell_type == "code":
                exec(cell.source, namespace)
            if "parameters" in cell.metadata.get("tags", []):
                namespace |= parameters
    return said.getvalue()


def release(commit, folder, parts=("irslib",)):
    """Unpack some parts of a release into a folder."""
    archive = subprocess.run(["git", "archive", "--format=zip", commit, *parts], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this checkout has no history")
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
    return folder


def near_tight_problem(seed):
    """Up to six IRs on nearly orthogonal channels, or with ERs on nearly their channels, where the bounds are sharp."""
    rng = np.random.default_rng(seed)
    k, j, n_tiles, n_modes = rng.integers(2, 7), rng.choice([0, 0, 1, 3]), rng.integers(1, 4), rng.integers(2, 4)
    spread = rng.choice([1e-3, 0.1, 0.5])
    direct = np.vstack([np.eye(k, k + 1), np.ones((j, k + 1))]) + rng.choice([0, 0, 3]) * np.eye(1, k + 1, k)
    tiles = spread * gaussian(rng, n_tiles, n_modes, k + j, k + 1) / n_tiles
    sinr_db = rng.uniform(-5, 20, rng.choice([1, k]))
    targets = {"sinr_db": sinr_db, "noise_dbm": 0, "harvest_dbm": 12, "harvesters": irslib.LinearHarvester(1)}
    return irslib.Problem(direct=direct, tiles=tiles, n_info=k, **targets)


def some_problem(seed, most_tiles=3):
    return near_tight_problem(seed) if seed % 2 else awkward_problem(seed, most_tiles, 4)


def low_rank_problem(rng, n_info, n_energy, n_tiles, n_modes):
    rank, count = rng.integers(1, 4), n_info + n_energy
    tiles = gaussian(rng, n_tiles, n_modes, count, rank) * rng.choice([1, 0.3]) ** np.arange(rank)
    tiles[:, :, -1] += rng.choice([0, 2]) * tiles[:, :, 0]
    direct = gaussian(rng, count, 4) * rng.choice([0, 0.1, 3])
    targets = {"noise_dbm": rng.uniform(-15, -11), "harvest_dbm": rng.uniform(-6, 0, n_energy)}
    return irslib.Problem(
        direct=direct,
        tiles=tiles @ gaussian(rng, rank, 4),
        n_info=n_info,
        harvesters=irslib.LinearHarvester(1),
        **targets,
    )


def every_design(problem):
    designs = np.array(list(itertools.product(range(problem.n_modes), repeat=problem.n_tiles)))
    powers_w = [solve_beams(rows, problem.sinr, problem.floor_w).power_w for rows in channels(problem, designs)]
    return designs, np.array(powers_w)


def bounds_w(mode_table, designs):
    """What the compiled score says of each design."""
    sorted_indices = [mode_table.sorted_indices(modes) for modes in designs]
    return np.array([mode_table.power_w(mode_table.neighbour_scores(one)[0, one[0]]) for one in sorted_indices])


def listed(tree_search, target_w):
    tree_search.restart()
    tree_search.set_target(target_w)
    found = set()
    for subtree in range(tree_search.n_subtrees):
        while tree_search.is_open(subtree):
            found |= set(map(tuple, tree_search.advance(subtree, 3000, 50)[1].tolist()))
    return found
