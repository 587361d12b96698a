"""What is committed under data/ and figures/ is what this code computes."""

import math

import numpy as np
import pytest
from helpers import ROOT

from irslib.study.claims import EXPERIMENTS, all_claims, short_table, theorem_1
from irslib.study.points import DRAWS_PER_SEED
from irslib.study.rows import load_provenance, load_rows
from irslib.study.runner.measure import measure

DATA = ROOT / "data"
NAMES = sorted(path.stem for path in DATA.glob("*.json"))
CHAOTIC = ("sca", "cells", "algorithm1")  # local methods: another processor's rounding can pick another optimum


@pytest.mark.parametrize("name", NAMES)
def test_a_sample_of_rows_is_recomputed(name):
    rows, provenance = load_rows(DATA, name), load_provenance(DATA, name)
    assert provenance["draws"] >= (20 if name == "algorithm1" else 200)
    assert not (rows["status"] == "failed").any()
    sample = rows.groupby("curve").sample(1, random_state=0)
    local = []
    for row in sample.itertuples():
        point = provenance["points"][row.point]
        again = measure(point, provenance["seed"] * DRAWS_PER_SEED + row.draw)
        power_dbm = math.nan if again["power_dbm"] is None else again["power_dbm"]
        assert again["status"] == row.status
        if point.method in CHAOTIC:
            local.append(abs(power_dbm - row.power_dbm))
        else:
            assert power_dbm == pytest.approx(row.power_dbm, abs=1e-3, nan_ok=True)
    assert np.median(local or [0]) < 0.05


def test_the_readme_carries_the_verdicts_of_these_rows():
    table = short_table(all_claims({name: load_rows(DATA, name) for name in EXPERIMENTS}))
    assert table in (ROOT / "README.md").read_text(encoding="utf-8")


def test_the_test_of_theorem_1_fails_where_the_penalty_is_small():
    rows = load_rows(DATA, "algorithm1")
    assert theorem_1(rows[~(rows["penalty_w"] > 1e3)]).verdict == "not reproduced"


def test_the_published_files_stay_small():
    sizes = [path.stat().st_size for folder in ("data", "figures") for path in (ROOT / folder).iterdir()]
    assert len(NAMES) >= len(EXPERIMENTS) and sum(sizes) < 15e6
