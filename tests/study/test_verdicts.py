import math
import re

import numpy as np
import pytest
from helpers import SHARED

import irslib
from irslib.lifting import Lifted
from irslib.study import PUBLISHED, select
from irslib.study.claims import (
    EXPERIMENTS,
    FURTHER,
    all_claims,
    good_optimum,
    limit_outcomes,
    local_optimum,
    monotone,
    power_claims,
    theorem_1,
    theorem_2,
)
from irslib.study.rows import load_rows
from irslib.study.runner.printed import examine_rim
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


def test_only_the_verdicts_on_table_ii_depend_on_a_clock(rows):
    slowed = {
        name: table.assign(seconds=table["seconds"] * (1 + table["point"]) ** -5.0) for name, table in rows.items()
    }
    pairs = zip(all_claims(slowed), all_claims(rows), strict=True)
    changed = [claim for claim, before in pairs if claim.evidence != before.evidence]
    assert changed == [claim for claim in all_claims(slowed) if "Table II)" in claim.quote]


def test_the_tests_of_algorithm_1_can_go_the_other_way(rows):
    theorem, settings = rows["algorithm1"], rows["algorithm1_settings"]
    assert theorem_1(theorem[~(theorem["penalty_w"] > 1e3)]).verdict == "not reproduced"
    assert monotone(theorem.assign(largest_rise_db=0.02 * (theorem["draw"] == 3))).verdict == "not reproduced"
    least_dbm = select(settings, "exhaustive").set_index("draw")["power_dbm"]
    assert good_optimum(settings.assign(power_dbm=settings["draw"].map(least_dbm))).verdict == "reproduced"


def test_one_counterexample_refutes_a_claim_about_every_case(rows):
    tests = [above("", Estimate(0, *ends, 200), 3) for ends in (HOLDS, FAILS)]
    assert Claim("", "", tests, always=True).verdict == "not reproduced"
    clean = rows["rank"].assign(beyond_rank_one=0.009)
    assert theorem_2(clean, None).verdict == "reproduced"
    assert theorem_2(clean.assign(beyond_rank_one=0.011 * (clean.index == 7)), None).verdict == "not reproduced"


def test_what_lies_beyond_the_paper_never_enters_a_verdict():
    holds, fails = (above("", Estimate(0, *ends, 200), 3) for ends in (HOLDS, FAILS))
    assert Claim("", "", [holds], always=True, beyond=[fails]).verdict == "reproduced"
    assert Claim("", "", [], beyond=[holds]).verdict == "not tested"


def test_the_verdicts_on_power_rest_on_the_papers_preselection(rows):
    table = rows["sensitivity"]
    printed = power_claims(select(table, variant="printed pre-selection"))
    for_optimum = [claim for claim in all_claims(rows) if claim.subject == "the optimum"][-5:]
    assert [claim.tests for claim in for_optimum] == [claim.tests for claim in printed]
    without = all_claims(rows | {"sensitivity": select(table, variant="default")})
    for_optimum = [claim for claim in without if claim.subject == "the optimum"][-5:]
    assert all("their default variant is used" in claim.rule for claim in for_optimum)


def test_a_local_optimum_needs_its_certificate_on_every_run(rows):
    flags = {"fixed_point": True, "binary": False, "enclosed": True, "saddle": False}
    sound = rows["algorithm1_limit"].assign(**flags, nearby_db=math.nan, beyond_rank_one=0.0, stopped_descent_db=1.0)
    one = sound.index == 7
    assert local_optimum(sound).verdict == "reproduced"
    assert not any(test.holds for test in local_optimum(sound).beyond)
    for doubt in ({"enclosed": ~one}, {"fixed_point": ~one, "saddle": one}, {"beyond_rank_one": 0.02 * one}):
        assert local_optimum(sound.assign(**doubt)).verdict == "inconclusive"
        assert limit_outcomes(sound.assign(**doubt))[7] == "undecided"
    assert local_optimum(sound.assign(enclosed=~one, saddle=one)).verdict == "not reproduced"


def test_runs_with_the_stopping_rule_say_nothing_about_the_limit(rows):
    claim = local_optimum(rows["algorithm1_local"])
    assert claim.verdict == "not tested" and len(claim.beyond) == 3


def test_the_rim_tells_a_local_optimum_from_a_fixed_point_that_is_none():
    """Equal weights are a fixed point at which the penalty is largest. A feasible corner is a local optimum."""
    problem = irslib.draw_problem(irslib.Scenario(n_tiles=2, n_modes=3, n_antennas=2, n_info=1), 0)
    power_w, chi = irslib.beamform(problem, [1, 2]).power_w, 1e5
    lifted = Lifted(problem, 2 * power_w)
    assert examine_rim(lifted, np.eye(3)[[1, 2]], 0.5 / chi, chi) == {"enclosed": True, "saddle": False}
    assert examine_rim(lifted, np.full((2, 3), 1 / 3), 4 / 3 + 0.5 / chi, chi) == {"enclosed": False, "saddle": True}


def test_every_claim_quotes_the_paper(rows):
    quotes = [words for claim in all_claims(rows) for words in re.findall("“(.+?)”", claim.quote)]
    assert len(quotes) == 25
    if SHARED.is_dir():
        paper = re.sub(r"\\textbf|[${}]", "", (SHARED / "paper.tex").read_text("utf-8"))
        assert all(part.strip() in paper for one in quotes for part in re.split(r"…|Rank\(.+", one))


def test_a_counterexample_to_theorem_2_is_feasible_and_optimal_by_an_independent_bound(rows):
    worst = rows["rank"].loc[rows["rank"]["beyond_rank_one"].idxmax()]
    problem = irslib.draw_problem(irslib.Scenario(n_info=1, n_energy=8, n_antennas=4), worst["draw"])
    modes = np.random.default_rng(worst["draw"]).integers(problem.n_modes, size=problem.n_tiles)
    covariances, channel = irslib.beamform(problem, modes, "clarabel").details["covariances_w"], problem.channel(modes)
    values = np.linalg.eigvalsh(covariances)
    heard = np.einsum("im,bmn,in->ib", channel, covariances, channel.conj()).real
    assert values.min() > -1e-7 * values.sum() and values[:, :-1].sum() > 0.05 * values.sum()
    assert heard[0, 0] > 0.999 * problem.sinr[0] * (heard[0, 1:].sum() + problem.floor_w[0])
    assert np.all(heard[1:].sum(axis=1) > (1 - 1e-5) * problem.floor_w[1:])
    assert values.sum() < (1 + 1e-5) * irslib.beamform(problem, modes).lower_bound_w
