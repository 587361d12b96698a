import math

import numpy as np
import pandas as pd
import pytest

from irslib.study import relative
from irslib.study.statistics import estimate, mean, paired, percent, share, summarise


def rows(powers, statuses=None, curve="a"):
    status = statuses or ["feasible"] * len(powers)
    table = {"point": 0, "curve": curve, "x": 1, "draw": range(len(powers)), "status": status}
    return pd.DataFrame(table | {"power_dbm": powers, "seconds": powers})


def test_intervals_match_the_tables():
    assert f"{estimate([1, 2, 3, 4, 5]):.3f}" == "3.000 [1.037, 4.963]"
    assert f"{percent([True] * 8 + [False] * 2):.1f}" == "80.0 [49.0, 94.3]"
    assert share([True] * 1999 + [False]) == "99.9 %"
    assert mean(rows([1, 100]), "seconds").mean == pytest.approx(10)


def test_pairs_are_matched_by_draw():
    effect = paired(rows([11, 52, np.nan, 93]), rows([10, 50, 70, 90])[::-1])
    assert (effect.mean, effect.count) == (2, 3)


def test_an_infeasible_draw_shows_in_the_share_and_a_failed_one_withholds_the_average():
    infeasible = summarise(rows([1, 3, np.nan, np.nan], ["optimal", "feasible", "unknown", "infeasible"]), ["curve"])
    assert infeasible[["mean", "feasible", "proven"]].iloc[0].tolist() == [2, 50, 25]
    broken = rows([1, 3, np.nan], ["optimal", "optimal", "failed"])
    assert math.isnan(mean(broken).mean) and math.isnan(paired(broken, rows([1, 2, 3])).mean)


def test_a_failed_reference_withholds_a_difference():
    found = relative(rows([11, 52, 73]), rows([10, 50, 70])[::-1])
    assert found["excess_db"].tolist() == [1, 2, 3]
    broken = relative(rows([11, 52, 73]), rows([10, 50, np.nan], ["optimal", "optimal", "failed"]))
    assert math.isnan(mean(broken, "excess_db").mean)
