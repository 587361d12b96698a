import math

import pytest

from irslib.study import PUBLISHED, select
from irslib.study.claims import EXPERIMENTS, FURTHER, all_claims, good_optimum, monotone, theorem_1
from irslib.study.rows import load_rows
from irslib.study.statistics import Estimate
from irslib.study.verdicts import Claim, above, below, contradicts

HOLDS, FAILS, STRADDLES, UNKNOWN = (5, 8), (0, 1), (2, 8), (math.nan, math.nan)


@pytest.fixture(scope="module")
def rows():
    return {name: load_rows(PUBLISHED, name) for name in EXPERIMENTS + FURTHER}


@pytest.mark.parametrize(
    ("intervals", "verdict"),
    [
        ([HOLDS, HOLDS], "reproduced"),
        ([HOLDS, FAILS], "reproduced under conditions"),
        ([HOLDS, FAILS, STRADDLES], "reproduced under conditions"),
        ([FAILS, FAILS], "not reproduced"),
        ([STRADDLES], "inconclusive"),
        ([HOLDS, STRADDLES], "inconclusive"),
        ([FAILS, STRADDLES], "inconclusive"),
        ([HOLDS, UNKNOWN], "inconclusive"),
        ([], "not tested"),
    ],
)
def test_the_rule_for_a_verdict(intervals, verdict):
    assert Claim("", "", [above("", Estimate(0, *ends, 200), 3) for ends in intervals]).verdict == verdict
    mirrored = [below("", Estimate(0, -high, -low, 200), -3) for low, high in intervals]
    assert Claim("", "", mirrored).verdict == verdict


def test_a_few_draws_that_happen_to_be_zero_decide_nothing():
    assert above("", Estimate(0, 0, 0, 6), 0.1).holds is None
    assert above("", Estimate(0, 0, 0, 20), 0.1).holds is False
    assert above("", Estimate(9, 8, 10, 6), 0.1).holds is True


@pytest.mark.parametrize("first", range(0, 30, 6))
def test_no_six_draws_contradict_the_published_verdicts(rows, first):
    few = {name: table[table["draw"].between(first, first + 5)] for name, table in rows.items()}
    own = all_claims(few)
    assert not any(map(contradicts, own, all_claims(rows)))
    assert any(test.holds for claim in own for test in claim.tests)


def test_no_verdict_depends_on_a_clock(rows):
    slowed = {
        name: table.assign(seconds=table["seconds"] * (1 + table["point"]) ** -5.0) for name, table in rows.items()
    }
    assert [claim.evidence for claim in all_claims(slowed)] == [claim.evidence for claim in all_claims(rows)]


def test_the_tests_of_algorithm_1_can_go_the_other_way(rows):
    theorem, settings = rows["algorithm1"], rows["algorithm1_settings"]
    assert theorem_1(theorem[~(theorem["penalty_w"] > 1e3)]).verdict == "not reproduced"
    assert monotone(theorem.assign(largest_rise_db=0.02 * (theorem["draw"] == 3))).verdict == "not reproduced"
    least_dbm = select(settings, "exhaustive").set_index("draw")["power_dbm"]
    assert good_optimum(settings.assign(power_dbm=settings["draw"].map(least_dbm))).verdict == "reproduced"
