"""The plain checker of notebook 12, taken from the notebook itself."""

import itertools
from types import SimpleNamespace

import nbformat
import numpy as np
import pytest
from helpers import ROOT

import irslib


@pytest.fixture(scope="module")
def checker():
    cells = nbformat.read(ROOT / "notebooks" / "12_the_proof.ipynb", 4).cells
    (source,) = [cell.source for cell in cells if "checker" in cell.metadata.get("tags", [])]
    namespace = {"np": np}
    exec(source, namespace)
    assert "irslib" not in source and "import" not in source
    return SimpleNamespace(**namespace)


@pytest.mark.parametrize("seed", range(12, 20))
def test_it_confirms_a_proof_at_the_papers_size_and_refuses_a_claim_that_is_off(checker, seed):
    problem = irslib.draw_problem(irslib.Scenario(), seed)
    best = irslib.solve(problem)
    assert best.status == "optimal" and checker.check(problem, best.modes, best.beams)[0]
    for off_db in (0.05, -0.05):
        assert not checker.check(problem, best.modes, best.beams * 10 ** (off_db / 20))[0]


@pytest.mark.parametrize(("seed", "n_energy"), [(0, 1), (1, 2), (2, 2), (3, 3)])
def test_its_steps_hold_against_every_assignment(checker, seed, n_energy):
    problem = irslib.draw_problem(irslib.Scenario(n_tiles=4, n_modes=6, n_energy=n_energy), seed)
    powers_w = {one: irslib.beamform(problem, one).power_w for one in itertools.product(range(6), repeat=4)}
    level_w = sorted(powers_w.values())[10]
    below, found = {one for one in powers_w if powers_w[one] <= level_w}, checker.survivors(problem, level_w)
    assert below <= found and len(found) < len(powers_w)
    for one in below:
        assert 1 - 1e-5 < checker.dual_bound(problem, one, np.inf) / powers_w[one] <= 1
