"""Every bound against the exact power of every assignment, and every walk with no incumbent to hide behind."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from helpers import awkward_problem, db, fixed, gaussian
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import irslib
from irslib.solvers.beams.compiled import solve_designs, solve_rows
from irslib.solvers.proof.bounds.free_phases import free_phase_bound_w
from irslib.solvers.proof.bounds.infeasibility import settle
from irslib.solvers.proof.bounds.interference import interference_view
from irslib.solvers.proof.bounds.loaded_gram import loaded_view
from irslib.solvers.proof.bounds.neighbourhood import neighbourhood_bound_w
from irslib.solvers.proof.bounds.receivers import neediest
from irslib.solvers.proof.bounds.separation import separation_view
from irslib.solvers.proof.bounds.views import channels
from irslib.solvers.proof.kernels.choices import choices_of, distinct_modes
from irslib.solvers.proof.kernels.table import Layout
from irslib.solvers.proof.kernels.uplink import uplink_view
from irslib.solvers.proof.walks import directions
from irslib.solvers.proof.walks.tree import Tree
from irslib.solvers.proof.walks.tuning import mixed

seeds = st.integers(0, 10**6)
NORMS = ("receivers", "interference", "loaded", "lemma", "squared errors", "mixture")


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


def every_design(problem):
    designs = np.array(list(itertools.product(range(problem.n_modes), repeat=problem.n_tiles)))
    powers_w = [solve_rows(rows, problem.sinr, problem.floor_w).power_w for rows in channels(problem, designs)]
    return designs, np.array(powers_w)


def random_view(name, problem, rng):
    receivers, info, n = neediest(problem), np.arange(problem.n_info), problem.n_antennas
    strength = rng.choice([0, 0.1, 1])
    if name == "receivers":
        return receivers.view(receivers.need * np.exp(strength * rng.standard_normal(len(receivers.need))))
    if problem.n_info < 2:
        return None
    weights, shared = (
        np.exp(strength * rng.standard_normal(len(info))),
        np.eye(n, 1, 1 - n) + gaussian(rng, n, 1) * strength,
    )
    right = np.linalg.inv(np.eye(n) + rng.choice([0, 1, 30]) * shared @ shared.conj().T)
    match name:
        case "interference":
            return interference_view(problem, info, rng.integers(problem.n_modes, size=problem.n_tiles))
        case "loaded":
            return loaded_view(problem, info, weights)
        case "lemma":
            return separation_view(
                problem, info, np.diag(weights) + (strength + 1e-9) * gaussian(rng, len(info), len(info)), right
            )
        case "squared errors":
            return separation_view(problem, info, np.diag(weights), right)
    return mixed(random_view("receivers", problem, rng), random_view("loaded", problem, rng), rng.random())


def checks_of(problem):
    receivers = neediest(problem)
    return receivers.tilted(receivers.need) + ([uplink_view(problem, receivers)] if receivers.n_info > 1 else [])


def bounds_w(layout, designs):
    """What the compiled score says of each design."""
    slots = [layout.slots(modes) for modes in designs]
    return np.array([layout.power_w(layout.neighbours(one)[0, one[0]]) for one in slots])


def distinct_designs(problem, designs):
    return distinct_modes(problem)[np.arange(problem.n_tiles), designs].all(axis=1)


def listed(walker, target_w):
    walker.restart()
    walker.aim(target_w)
    found = set()
    for lane in range(walker.n_lanes):
        while walker.is_open(lane):
            found |= set(map(tuple, walker.walk(lane, 3000, 50)[1].tolist()))
    return found


@pytest.mark.parametrize("name", [*NORMS, "checks"])
@settings(max_examples=120)
@given(seed=seeds)
def test_no_view_exceeds_the_exact_power_of_any_assignment(name, seed):
    problem, rng = some_problem(seed), np.random.default_rng(seed)
    if settle(problem) is None and (view := random_view(name.replace("checks", "receivers"), problem, rng)):
        designs, powers_w = every_design(problem)
        layout = Layout(choices_of(problem), view, checks_of(problem) if name == "checks" else [])
        used = distinct_designs(problem, designs)
        assert np.all(bounds_w(layout, designs[used]) <= powers_w[used])
        assert layout.root_bound_w() <= powers_w.min()


@pytest.mark.parametrize("k", [2, 3, 4])
def test_the_compiled_nuclear_norm_lies_just_above_the_true_one(k):
    rng = np.random.default_rng(k)
    problem = irslib.Problem(
        direct=gaussian(rng, k, 6), tiles=gaussian(rng, 2, 7, k, 3) @ gaussian(rng, 3, 6), n_info=k
    )
    designs, _ = every_design(problem)
    layout = Layout(choices_of(problem), separation_view(problem, np.arange(k), np.eye(k)[::-1], np.eye(6)))
    norms = np.linalg.norm(channels(problem, designs), "nuc", axis=(1, 2))
    exact_w = k**3 * (11 - k) * 1e-12 / norms**2
    assert np.all(db(bounds_w(layout, designs) / exact_w) > -0.1) and np.all(bounds_w(layout, designs) <= exact_w)


@pytest.mark.parametrize("name", NORMS)
@settings(max_examples=50)
@given(seed=seeds)
def test_the_tree_lists_every_design_below_its_target(name, seed):
    problem, rng = some_problem(seed, most_tiles=6), np.random.default_rng(seed)
    if settle(problem) is None and (view := random_view(name, problem, rng)):
        designs, powers_w = every_design(problem)
        used = distinct_designs(problem, designs) & (powers_w < np.inf)
        if used.any():
            target_w = np.quantile(powers_w[used], rng.choice([0, 0.05]), method="lower")
            found = listed(Tree(Layout(choices_of(problem), view, checks_of(problem)), 3), target_w)
            assert found >= set(map(tuple, designs[used & (powers_w <= target_w)].tolist()))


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


@settings(max_examples=60)
@given(seeds, st.sampled_from([(1, 0), (0, 1), (0, 2), (0, 2), (1, 1)]), st.booleans())
def test_the_directions_list_every_design_below_their_target(seed, receivers, sharply):
    rng = np.random.default_rng(seed)
    problem = low_rank_problem(rng, *receivers, 5, 3)
    designs, powers_w = every_design(problem)
    kept, target_w = neediest(problem), np.quantile(powers_w, rng.choice([0, 0.03]), method="lower")
    assume(directions.applies(kept, distinct_modes(problem)))
    weights = kept.need * rng.uniform(0.8, 1.25, len(kept.need))
    wanted = powers_w <= target_w
    if sharply:  # at the view's own maximum, with boxes split until one design is left
        norms = kept.norms(kept.forms(channels(problem, designs)), weights)
        wanted, target_w = norms == norms.max(), norms.max() ** -2 * (1 + 1e-9)
    walker = directions.Directions(kept, weights, distinct_modes(problem), 3, target_w)
    if sharply:
        walker._cones = walker._cones._replace(few=0, checks=walker._cones.checks[:1].copy())
    found = listed(walker, target_w)
    assert found >= set(map(tuple, designs[wanted].tolist())) and len(found) < len(designs)


@pytest.mark.parametrize("rank", [1, 2])
def test_the_directions_lose_no_design_in_the_corner_of_a_box(rank):
    """Many designs of one power in all directions. Two ERs on one line lose the most to the width in ψ."""
    rng = np.random.default_rng(rank)
    rows = gaussian(rng, 1, 400, 1, rank)
    rows = rows / np.linalg.norm(rows, axis=3, keepdims=True) * np.exp(2j * np.pi * rng.random((1, 400, 2, 1)))
    problem = irslib.Problem(direct=np.zeros((2, rank)), tiles=rows, n_info=0)
    kept, target_w = neediest(problem), problem.floor_w[0] * (1 + 1e-9)
    assert len(listed(directions.Directions(kept, kept.need, distinct_modes(problem), 3, target_w), target_w)) == 400


@given(seeds)
def test_a_batch_of_designs_loses_none_to_the_dual_of_another(seed):
    problem = some_problem(seed)
    designs, powers_w = every_design(problem)
    for order in (np.arange(len(designs)), np.argsort(-powers_w)):
        solved = solve_designs(problem, designs[order], designs[0].copy(), np.inf)
        assert solved.bound_w <= powers_w.min() == pytest.approx(solved.power_w, rel=5e-5)


@given(seeds)
def test_the_neighbourhood_bound(seed):
    problem = some_problem(seed)
    if settle(problem) is None:
        designs, powers_w = every_design(problem)
        assert neighbourhood_bound_w(problem, designs[0]) <= powers_w.min()


@settings(max_examples=120)
@given(seeds)
def test_no_phases_lie_below_the_free_phase_bound(seed):
    rng = np.random.default_rng(seed)
    problem = some_problem(seed) if seed % 3 else low_rank_problem(rng, rng.integers(2), 2, 3, 1)
    cells = problem.replace(tiles=problem.tiles[:, :1])
    if settle(cells) is None:
        levels = np.exp(2j * np.pi * np.arange(5) / 5)[:, None, None]
        least_w = min(every_design(cells.replace(tiles=cells.tiles * levels))[1])
        found = irslib.optimise_cells(cells, starts=2, tolerance=1e-6)
        assert free_phase_bound_w(cells, rng.random(len(cells.direct)) / cells.floor_w) <= min(
            least_w, found.power_w or np.inf
        )
        assert found.power_w is None or 0 < found.lower_bound_w <= least_w


@pytest.mark.parametrize(
    ("changes", "most_db"),
    [({}, 0.25), ({"n_info": 1, "n_energy": 0}, 0.05), ({"n_energy": 0}, 2), ({"n_energy": 5}, 4)],
)
def test_free_phases_come_with_a_gap(changes, most_db):
    cells = irslib.draw_cell_problem(irslib.Scenario(**changes), 0)
    free, coarse = irslib.optimise_cells(cells), irslib.optimise_cells(cells, bits=1, starts=1)
    assert 0 <= free.gap_db < most_db and free.gap_db < coarse.gap_db and coarse.lower_bound_w <= free.power_w


@pytest.mark.parametrize("reach", [0.03, 0.1, 0.3])
def test_the_directions_allow_for_a_direct_link_that_nearly_meets_the_target_alone(reach):
    """One mode adds to the direct link in a direction so weak that it is left out of the tiles' span."""
    tiles = np.zeros((1, 4000, 1, 2), complex)
    tiles[0, :, 0, 0] = reach * np.exp(2j * np.pi * np.arange(4000) / 4000)
    tiles[0, 0, 0, 1] = 6e-5 * reach
    problem = irslib.Problem(direct=[[0, 1]], tiles=tiles, n_info=1, sinr_db=0, noise_dbm=30)
    kept, least_w = neediest(problem), np.linalg.norm(problem.channel([0])) ** -2
    assert kept.frame.direct.shape[1] == 1
    assert (0,) in listed(directions.Directions(kept, kept.need, distinct_modes(problem), 3, least_w), least_w)


@pytest.mark.parametrize("name", [*NORMS, "checks"])
@pytest.mark.parametrize("seed", range(6))
def test_no_view_loses_a_design_to_the_direct_link_outside_the_span(name, seed):
    """The same trap for the tree, where the triangle rule subtracts nearly equal norms."""
    rng, k = np.random.default_rng(seed), 2 + seed % 2
    tiles = np.zeros((3, 12, k, k + 1), complex)
    tiles[..., -1] = 10.0 ** -(1 + seed // 2) * np.exp(2j * np.pi * rng.random((3, 12, k)))
    tiles[:, 0, :, :k] = 3e-6 * np.abs(tiles).max() * np.eye(k)
    problem = irslib.Problem(direct=np.eye(k, k + 1), tiles=tiles, n_info=k, noise_dbm=30)
    designs, powers_w = every_design(problem)
    view = random_view(name.replace("checks", "receivers"), problem, rng)
    layout = Layout(choices_of(problem), view, checks_of(problem) if name == "checks" else [])
    assert tuple(designs[powers_w.argmin()]) in listed(Tree(layout, 3), powers_w.min())
    assert max(layout.root_bound_w(), neighbourhood_bound_w(problem, designs[0])) <= powers_w.min()


def exact_power_of_two_w(rows, sinr):
    """For unit noise. Both uplinks are received at the level x, with (1 - ρ²) x² + (1 - Γ) x = Γ."""
    (a, b), (c, d) = ([np.array([Fraction(x) for x in part]) for part in (row.real, row.imag)] for row in rows)
    first, second = a @ a + b @ b, c @ c + d @ d
    apart = float(1 - ((a @ c + b @ d) ** 2 + (b @ c - a @ d) ** 2) / (first * second))
    return (sinr - 1 + np.sqrt((sinr - 1) ** 2 + 4 * apart * sinr)) / (2 * apart) * float(1 / first + 1 / second)


@pytest.mark.parametrize("angle", [1e-4, 1e-6, 1e-8, 1e-10, 1e-11, 1e-13])
def test_nearly_parallel_information_receivers(angle):
    """The last paragraph of docs/bounds.md, section 9."""
    rng = np.random.default_rng(0)
    for _ in range(20):
        first, second = np.linalg.qr(gaussian(rng, 4, 2))[0].T
        rows = np.array([first, first + angle * second])
        found, exact_w = irslib.solve(fixed(rows, 2, noise_dbm=30)), exact_power_of_two_w(rows, 10)
        allowed = ["infeasible"] if angle < 1e-12 else ["optimal"] if angle > 1e-9 else ["optimal", "unknown"]
        assert found.status in allowed
        assert (found.lower_bound_w or 0) <= exact_w * (1 + 1e-15 / angle)
