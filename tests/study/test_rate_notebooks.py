"""Notebook 14 draws the channels for the method of its reader itself. They must be those of its rivals."""

import nbformat
import numpy as np
from helpers import ROOT

import irslib
from irslib.study import PUBLISHED, Study
from irslib.study.points import DRAWS_PER_SEED
from irslib.study.rows import load_provenance
from irslib.study.runner import budget


def test_your_method_gets_the_channels_of_the_rivals(tmp_path):
    cells = nbformat.read(ROOT / "notebooks" / "14_benchmark_your_sum_rate.ipynb", 4).cells
    names = {}
    for marker in ("import irslib", "rival_draws = ", "def realisation("):
        exec(next(cell.source for cell in cells if marker in cell.source), names)
    names["study"] = Study(out_dir=tmp_path, seed=2)

    for point in load_provenance(PUBLISHED, "sum_rate_rivals")["points"]:
        names["textbook"] = point.scenario
        yours = names["realisation"](point.labels["channels"], point.labels["n_cells"], 5)
        options = {name: value for name, value in point.options.items() if name in budget.draw.__kwdefaults__}
        theirs = budget.draw(irslib.Scenario(**point.scenario), 2 * DRAWS_PER_SEED + 5, **options)
        assert np.array_equal(yours.direct, theirs.direct) and np.array_equal(yours.tiles, theirs.tiles)
