"""Each norm bound against the exact power of every assignment, and the tree search without an incumbent."""

from fractions import Fraction

import numpy as np
import pytest
from helpers import bounds_w, db, every_design, fixed, gaussian, listed, low_rank_problem, some_problem
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import irslib
from irslib.solvers.beams.compiled import solve_beams, solve_designs
from irslib.solvers.proof.bounds import separation
from irslib.solvers.proof.bounds.infeasibility import trivial_or_infeasible
from irslib.solvers.proof.bounds.interference import interference_bound
from irslib.solvers.proof.bounds.loaded_gram import loaded_bound, loaded_norms
from irslib.solvers.proof.bounds.neighbourhood import neighbourhood_bound_w
from irslib.solvers.proof.bounds.norms import channels
from irslib.solvers.proof.bounds.receivers import neediest
from irslib.solvers.proof.bounds.uplink import uplink_bound
from irslib.solvers.proof.bounds.weights import Weights
from irslib.solvers.proof.kernels.choices import choices_of, distinct_modes
from irslib.solvers.proof.kernels.table import ModeTable
from irslib.solvers.proof.searches.tree import Tree

seeds = st.integers(0, 10**6)
VARIANTS = {
    "nuclear lemma": separation.NUCLEAR_LEMMA,
    "frobenius lemma": separation.FROBENIUS_LEMMA,
    "low targets": separation.LOW_TARGETS,
}
NORMS = ("receivers", "interference", "loaded", *VARIANTS)


def random_bound(name, problem, rng):
    receivers, info, n = neediest(problem), np.arange(problem.n_info), problem.n_antennas
    strength = rng.choice([0, 0.1, 1])
    if name == "receivers":
        return receivers.norm_bound(receivers.need * np.exp(strength * rng.standard_normal(len(receivers.need))))
    if problem.n_info < 2:
        return None
    weights = np.exp(strength * rng.standard_normal(len(info)))
    if name == "interference":
        return interference_bound(problem, info, rng.integers(problem.n_modes, size=problem.n_tiles))
    if name == "loaded":
        return loaded_bound(problem, info, weights)
    variant, shared = VARIANTS[name], np.eye(n, 1, 1 - n) + gaussian(rng, n, 1) * strength
    if len(info) > n or (variant.by_lemma and separation.spare_share(problem.sinr) <= 0):
        return None
    left = np.diag(weights) + strength * gaussian(rng, len(info), len(info))
    right = np.linalg.inv(np.eye(n) + rng.choice([0, 1, 30]) * shared @ shared.conj().T)
    return separation.separation_bound(problem, info, variant, left, right)


def checks_of(problem):
    receivers = neediest(problem)
    return receivers.tilted_bounds(receivers.need) + (
        [uplink_bound(problem, receivers)] if receivers.n_info > 1 else []
    )


def distinct_designs(problem, designs):
    return distinct_modes(problem)[np.arange(problem.n_tiles), designs].all(axis=1)


@pytest.mark.parametrize("name", [*NORMS, "checks"])
@settings(max_examples=120)
@given(seed=seeds)
def test_no_norm_bound_exceeds_the_exact_power_of_any_assignment(name, seed):
    problem, rng = some_problem(seed), np.random.default_rng(seed)
    assume(trivial_or_infeasible(problem) is None)
    assume(bound := random_bound(name.replace("checks", "receivers"), problem, rng))
    designs, powers_w = every_design(problem)
    mode_table = ModeTable(choices_of(problem), bound, checks_of(problem) if name == "checks" else [])
    used = distinct_designs(problem, designs)
    assert np.all(bounds_w(mode_table, designs[used]) <= powers_w[used])
    assert mode_table.root_bound_w() <= powers_w.min()


@pytest.mark.parametrize("name", NORMS)
@settings(max_examples=50)
@given(seed=seeds)
def test_the_tree_lists_every_design_below_its_target(name, seed):
    problem, rng = some_problem(seed, most_tiles=6), np.random.default_rng(seed)
    assume(trivial_or_infeasible(problem) is None)
    assume(bound := random_bound(name, problem, rng))
    designs, powers_w = every_design(problem)
    used = distinct_designs(problem, designs) & (powers_w < np.inf)
    assume(used.any())
    target_w = np.quantile(powers_w[used], rng.choice([0, 0.05]), method="lower")
    found = listed(Tree(ModeTable(choices_of(problem), bound, checks_of(problem)), 3), target_w)
    assert found >= set(map(tuple, designs[used & (powers_w <= target_w)].tolist()))


@pytest.mark.parametrize("seed", range(8))
def test_cheap_checks_go_first_and_change_no_score(seed):
    problem = low_rank_problem(np.random.default_rng(seed), 1 + seed % 2, 6, 3, 7)
    choices, receivers, checks = choices_of(problem), neediest(problem), checks_of(problem)
    bound = receivers.norm_bound(receivers.need)
    mode_table, unchecked = ModeTable(choices, bound, checks), ModeTable(choices, bound)
    assert mode_table.score_table.first_leading > 0
    assert np.array_equal(mode_table.block_norms, unchecked.block_norms)
    designs, powers_w = every_design(problem)
    one_by_one = [bounds_w(ModeTable(choices, one), designs[:20]) for one in [bound, *checks]]
    assert bounds_w(mode_table, designs[:20]) == pytest.approx(np.max(one_by_one, axis=0), rel=1e-4)
    target_w = np.quantile(powers_w, 0.05, method="lower")
    assert listed(Tree(mode_table, 3), target_w) >= set(map(tuple, designs[powers_w <= target_w].tolist()))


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
    assume(trivial_or_infeasible(problem) is None)
    designs, powers_w = every_design(problem)
    assert neighbourhood_bound_w(problem, designs[0]) <= powers_w.min()


@pytest.mark.parametrize("name", [*NORMS, "checks"])
@pytest.mark.parametrize("seed", range(6))
def test_no_norm_bound_loses_a_design_to_the_direct_link_outside_the_span(name, seed):
    """The same trap for the tree, where the triangle rule subtracts nearly equal norms."""
    rng, k = np.random.default_rng(seed), 2 + seed % 2
    tiles = np.zeros((3, 12, k, k + 1), complex)
    tiles[..., -1] = 10.0 ** -(1 + seed // 2) * np.exp(2j * np.pi * rng.random((3, 12, k)))
    tiles[:, 0, :, :k] = 3e-6 * np.abs(tiles).max() * np.eye(k)
    problem = irslib.Problem(direct=np.eye(k, k + 1), tiles=tiles, n_info=k, noise_dbm=30)
    designs, powers_w = every_design(problem)
    bound = random_bound(name.replace("checks", "receivers"), problem, rng)
    mode_table = ModeTable(choices_of(problem), bound, checks_of(problem) if name == "checks" else [])
    assert tuple(designs[powers_w.argmin()]) in listed(Tree(mode_table, 3), powers_w.min())
    assert max(mode_table.root_bound_w(), neighbourhood_bound_w(problem, designs[0])) <= powers_w.min()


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


def plain_uplink_scores(problem, rows):
    scaled = rows / np.sqrt(problem.floor_w)[:, None]
    gram = scaled @ scaled.conj().swapaxes(1, 2)
    powers = problem.sinr / np.einsum("dkk->dk", gram).real
    for _ in range(2):
        inverse = np.linalg.inv(gram + np.eye(problem.n_info) / powers[:, None])
        powers = (1 + problem.sinr) * np.einsum("dkk->dk", inverse).real
    return powers.sum(axis=1) ** -0.5


@pytest.mark.parametrize("k", [2, 3, 4])
@pytest.mark.parametrize("name", ["receivers", "loaded", "uplink", *VARIANTS])
def test_each_kernel_lies_just_above_its_plain_twin(name, k):
    rng, info = np.random.default_rng(k), np.arange(k)
    tiles = gaussian(rng, 2, 7, k, 3) @ gaussian(rng, 3, 6)
    n_info = k // 2 if name == "receivers" else k
    problem = irslib.Problem(direct=gaussian(rng, k, 6), tiles=tiles, n_info=n_info, noise_dbm=-7)
    designs, weights, receivers = every_design(problem)[0], rng.uniform(0.7, 1.4, k), neediest(problem)
    rows, right = channels(problem, designs), np.diag(np.linspace(0.5, 1, 6))
    if name == "receivers":
        bound, scores = receivers.norm_bound(weights), receivers.norms(rows, weights)
    elif name == "loaded":
        bound, scores = loaded_bound(problem, info, weights), loaded_norms(problem, info, rows, weights)
    elif name == "uplink":
        bound, scores = uplink_bound(problem, receivers), plain_uplink_scores(problem, rows)
    else:
        variant, left = VARIANTS[name], np.diag(weights)
        norms = np.linalg.norm(left @ rows @ right, "nuc" if variant.is_nuclear else "fro", axis=(1, 2))
        bound = separation.separation_bound(problem, info, variant, left, right)
        scores = norms / np.sqrt(problem.floor_w[0]) / variant.proven_amplitude(left, right, problem.sinr)
    below_db = db(scores**-2 / bounds_w(ModeTable(choices_of(problem), bound), designs))
    assert below_db.min() >= 0 and below_db.max() < 0.1


def tuned_bound_over_power(variant, rows, sinr):
    """With weights that are tuned to these very rows, which is the bound's best chance to be false."""
    weights = Weights(variant, sinr, np.linalg.norm(rows, axis=1) ** -0.5, rows)
    for _ in range(3):
        weights.descend(lambda *_: rows[None], 2, 12)
    left, right = weights.matrices()
    norm = np.linalg.norm(left @ rows @ right, "nuc" if variant.is_nuclear else "fro")
    return (variant.proven_amplitude(left, right, sinr) / norm) ** 2 / solve_beams(
        rows, sinr, np.ones(len(rows))
    ).power_w


@pytest.mark.parametrize("name", VARIANTS)
@settings(max_examples=30)
@given(seed=seeds)
def test_no_weights_lift_the_separation_bound_above_the_exact_power(name, seed):
    rng, variant = np.random.default_rng(seed), VARIANTS[name]
    k = rng.integers(2, 5)
    rows = (
        np.eye(k, k + 1) + rng.choice([0, 0.3]) * gaussian(rng, k, k + 1) + rng.choice([0, 1, 30]) * np.eye(1, k + 1, k)
    )
    sinr = (k if variant.by_lemma else 0.2) * 10 ** rng.uniform(0, 1.5, rng.choice([1, k])) * np.ones(k)
    assert tuned_bound_over_power(variant, rows * np.exp(rng.choice([0, 1]) * rng.normal(size=(k, 1))), sinr) <= 1


@pytest.mark.parametrize(("name", "sinr"), [("nuclear lemma", 10), ("frobenius lemma", 10), ("low targets", 1)])
def test_the_separation_bound_is_nearly_exact_for_four_orthogonal_receivers(name, sinr):
    assert -0.1 < db(tuned_bound_over_power(VARIANTS[name], np.eye(4, dtype=complex), np.full(4, float(sinr)))) <= 0


@given(seeds)
def test_the_level_of_the_lemma_is_the_worst_way_to_share_its_loss(seed):
    rng = np.random.default_rng(seed)
    left, rising, sinr = np.diag(rng.uniform(0.05, 1, 2)), np.sort(rng.uniform(0.05, 1, 2)), rng.uniform(1.1, 9, 2)
    terms = np.sort(left.diagonal() * np.sqrt(1 + sinr))[::-1] * rising
    shares = np.linspace(0, 1, 2001)[:, None] * [1, -1] + [0, 1]
    least = (terms * separation.spare_share(sinr) ** (shares / 2)).sum(axis=1).min()
    assert least * (1 - 1e-6) <= separation.frobenius_amplitude(left, rising, sinr) <= least


def test_the_lines_under_psi_lie_just_below_its_least_value_on_a_fine_grid():
    x, m = np.append(0, np.geomspace(0.5, 1e4, 100_000)), np.geomspace(1e-3, 1e9, 60)
    ratios = np.interp(m, separation._M, separation._PSI) / (x + m[:, None] / (1 + x**2)).min(axis=1)
    assert ratios.min() > 1 - 1e-4 and ratios.max() <= 1 + 1e-15
