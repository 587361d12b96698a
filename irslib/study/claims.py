"""The paper's claims, each written as tests on the rows of an experiment.

`irslib.study.verdicts` has the rule that turns tests into a verdict, and notebook 0 shows the verdicts. As in section
IV of the paper, b holds the mode selection variables, χ is the penalty factor that drives them to 0 or 1, and Pmax is
the big-M constant. docs/experiments.md explains the columns of the rows.
"""

import dataclasses
import math

import pandas as pd

from irslib.study.report import decibels
from irslib.study.scheme_claims import ALGORITHM_1, AT_PAPER_SIZES, OPTIMUM, fig2_claims, fig3_tests
from irslib.study.statistics import Estimate, any_failed, differences, estimate, paired, percent, select
from irslib.study.verdicts import LARGE_DB, NO_ROWS, SAME_COST, VISIBLE_DB, Claim, Test, above, below, exceeds, never

EQUAL_DB = 0.01
"""A difference in power below this many dB counts as the solver's tolerance."""

CLOSE_DB = 1.0
"""Our reading of the paper's word "closely": within this many dB."""

HIGHER_RANK = 0.01
"""The share of the power outside the first eigenvectors above which a rank counts as higher than one.

It is a million times the solver's tolerance.
"""

EXPERIMENTS = ("algorithm1", "rank", "sensitivity")
"""The experiments whose rows `all_claims` needs."""

FURTHER = ("algorithm1_cells", "algorithm1_settings", "algorithm1_local", "algorithm1_limit", *AT_PAPER_SIZES)
"""The experiments that `all_claims` uses if they are there. A folder of results may lack them, and must still open."""

PRINTED = "printed pre-selection"
"""The variant of the experiment "sensitivity" that ranks the modes as the paper does, by the IRs' channels alone."""

# From arXiv 2010.00846. Section IV is "Solution of the Problem", and section V "Simulation Results".
QUOTES = {
    "exact": "“every limit point … is an optimal solution” as χ → ∞ (Theorem 1)",
    "rank": "“the optimal solution … always satisfies Rank(W) = 1 … and Rank(V) ≤ 1” (Theorem 2)",
    "monotone": "“in each iteration of Algorithm 1, the objective function … is monotonically decreasing” (section IV)",
    "local": "as χ → ∞ it “asymptotically converges to a locally optimal solution” of the penalised problem "
    "(section IV)",
    "cells": "an iteration's cost “scales with the number of tiles (but not with the number of IRS elements)” "
    "(section IV)",
    "savings": "“significant power savings compared to the two baseline schemes” (section V, Fig. 3)",
    "growth": "the “required total transmit powers … grow with” the SINR target (section V, Fig. 3)",
    "modes": "from 45 to 90 modes “the BS consumes less power”; at 300 “the additional power savings … are limited” "
    "(section V, Fig. 3)",
    "close": "S = 300 “closely approaches the performance of the AO-based scheme employing the conventional phase "
    "shift model” (section V, Fig. 3)",
    "linear": "“the scheme based on the linear EH model consumes more power” (section V, Fig. 3)",
}


def _draws(rows: pd.DataFrame, column: str = "penalised_dbm") -> int:
    """Return the number of realisations that a claim about every run rests on, which is zero if one failed."""
    return 0 if any_failed(rows) else rows.dropna(subset=column)["draw"].nunique()


def theorem_1(rows: pd.DataFrame) -> Claim:
    """Test Theorem 1: at a large χ, no run's penalised objective ends below the true optimum.

    Parameters
    ----------
    rows : DataFrame
        The rows of the experiment "algorithm1", which include the curve "exhaustive".

    Returns
    -------
    Claim
        The claim with its test. The theorem is about χ → ∞, so the tests at smaller χ lie beyond it.
    """
    optimum_dbm, tests = select(rows, "exhaustive").set_index("draw")["power_dbm"], []
    for penalty_w, runs in rows.groupby("penalty_w"):
        undercut = optimum_dbm - runs.groupby("draw")["penalised_dbm"].min()
        # One start is the optimum itself, so a least objective above it can only be the solver's error.
        effect, broken = estimate(undercut, any_failed(rows)), bool(undercut.max() >= EQUAL_DB)
        condition = f"objective below the optimum at χ = {penalty_w:g} W"
        tests.append(never(condition, effect, "dB", broken=broken, draws=_draws(runs)))
    rule = f"At the largest χ, no run's penalised objective ends {EQUAL_DB} dB below the optimum of problem (10)."
    name = "Theorem 1: a large penalty is exact"
    return Claim(name, rule, tests[-1:], QUOTES["exact"], always=True, beyond=tests[:-1])


def theorem_2(fixed: pd.DataFrame, settings: pd.DataFrame | None) -> Claim:
    """Test Theorem 2: the relaxation's solution always has rank one.

    The theorem is about problem (27) without C8 and C9, and its only condition is a positive SINR target. So it covers
    every size, and also fixed modes, which are problem (27) with S = 1. Of Algorithm 1's own runs, only those at the
    smallest χ count. At a large χ the power is a small part of the objective, so a higher rank could be the solver's
    error.

    Parameters
    ----------
    fixed : DataFrame
        The rows of the experiment "rank", which solves the relaxation for fixed modes.
    settings : DataFrame or None
        The rows of the experiment "algorithm1_settings", or None if there are none.

    Returns
    -------
    Claim
        The claim, with a test for each curve of `fixed` and one for Algorithm 1.
    """
    groups = {f"fixed modes, {name}": group for name, group in fixed.groupby("curve", sort=False)}
    if settings is not None:
        groups["the last iteration of Algorithm 1"] = select(settings, penalty_ratio=settings["penalty_ratio"].min())
    tests = []
    for name, rows in groups.items():
        higher = rows["beyond_rank_one"].dropna() > HIGHER_RANK
        effect, draws = percent([] if any_failed(rows) else higher), _draws(rows, "beyond_rank_one")
        tests.append(never(name, effect, "% of runs", broken=bool(higher.any()), draws=draws))
    rule = (
        f"No solution of the relaxed problem (27) has more than {HIGHER_RANK:.0%} of its power outside the first "
        "eigenvectors of its matrices."
    )
    loss_db = fixed["recovery_loss_db"]
    effect, draws = estimate(loss_db, any_failed(fixed)), _draws(fixed, "recovery_loss_db")
    condition = "extra power of the rank-one beams that we recover, for fixed modes"
    recovery = never(condition, effect, "dB", broken=bool(loss_db.max() >= EQUAL_DB), draws=draws)
    loss = decibels(loss_db.max(), ".2f")
    survives = f"for fixed modes, rank-one beams were found within {loss} of the relaxation's power in every run"
    name = "Theorem 2: the solution always has rank one"
    return Claim(name, rule, tests, QUOTES["rank"], always=True, survives=survives, beyond=[recovery])


def monotone(runs: pd.DataFrame) -> Claim:
    """Test that Algorithm 1's objective never rises at a fixed χ.

    Parameters
    ----------
    runs : DataFrame
        Rows of Algorithm 1, with the column `largest_rise_db`.

    Returns
    -------
    Claim
        The claim with its test.
    """
    rose = runs["largest_rise_db"].dropna() > EQUAL_DB
    effect = percent([] if any_failed(runs) else rose)
    test = never("the objective rose", effect, "% of runs", broken=bool(rose.any()), draws=_draws(runs))
    rule = f"At a fixed χ, no iteration of any run raises the objective of problem (25) by {EQUAL_DB} dB."
    return Claim("Algorithm 1 converges monotonically", rule, [test], QUOTES["monotone"], always=True)


def limit_outcomes(rows: pd.DataFrame) -> pd.Series:
    """Say of each run without the stopping rule whether its limit is a local optimum of the penalised problem (25).

    Only a run whose b came to rest has a limit to judge. The limit is *certified* if both of these hold:

    - It is binary and no b within ½ of it in each entry is `EQUAL_DB` better. Or else, the whole rim of a small
      neighbourhood, in which each weight may fall by 0.01, is worse than the limit, so a local optimum lies inside.
    - It meets the rank constraints C8 and C9, or it is binary and rank-one beams of the same power were found.

    It is *refuted* if there are better points arbitrarily near it. Every other run is *undecided*.
    `irslib.study.runner.printed.limit_columns` says why the columns prove this.

    Parameters
    ----------
    rows : DataFrame
        Rows of the experiment "algorithm1_limit".

    Returns
    -------
    Series
        "certified", "refuted" or "undecided" for each row.
    """
    flags = rows.reindex(columns=["fixed_point", "binary", "enclosed", "saddle"]).eq(True)
    is_least = (rows["nearby_db"] < EQUAL_DB) | flags["enclosed"]
    has_rank_one = (rows["beyond_rank_one"] <= HIGHER_RANK) | (flags["binary"] & (rows["recovery_loss_db"] < EQUAL_DB))
    outcomes = pd.Series("undecided", index=rows.index)
    outcomes = outcomes.mask(flags["fixed_point"] & is_least & has_rank_one, "certified")
    return outcomes.mask(flags["fixed_point"] & flags["saddle"], "refuted")


def local_optimum(rows: pd.DataFrame | None) -> Claim:
    """Test that Algorithm 1 converges to a local optimum of the penalised problem (25) at the largest χ.

    The claim is about a limit, so the verdict rests on runs without the stopping rule, which `limit_outcomes` judges.
    One refuted limit refutes the claim, and it holds if every limit is certified. Whether the printed stopping rule
    ends a run while a further step still gains is reported beside the verdict.

    Parameters
    ----------
    rows : DataFrame or None
        The rows of the experiment "algorithm1_limit". Those of "algorithm1_local" have the stopping rule, so with them,
        as with None, the limit is not tested.

    Returns
    -------
    Claim
        The claim, with a test for each way to start.
    """
    name = "Algorithm 1 converges to a local optimum"
    if rows is None:
        return Claim(name, NO_ROWS, [], QUOTES["local"])
    has_limits = "fixed_point" in rows
    tests, beyond = [], []
    for start, runs in select(rows, penalty_w=rows["penalty_w"].max()).groupby("curve", sort=False):
        ended = runs.dropna(subset="penalised_dbm")
        gain_db = ended["stopped_descent_db" if has_limits else "descent_db"]
        early, condition = gain_db >= EQUAL_DB, f"with the printed stopping rule, {start}"
        draws = _draws(runs) if gain_db.notna().all() else 0
        beyond.append(never(condition, percent(early), "% stop too early", broken=bool(early.any()), draws=draws))
        if has_limits:
            outcomes = limit_outcomes(ended)
            certified, broken = outcomes == "certified", bool((outcomes == "refuted").any())
            draws = _draws(runs) if certified.all() else 0  # one undecided limit leaves the test undecided
            tests.append(never(str(start), percent(certified), "% certified", broken=broken, draws=draws))
    rule = (
        f"At χ = {rows['penalty_w'].max():g} W and without the stopping rule, every run comes to rest at a certified "
        "local optimum. One limit with better points arbitrarily near it would refute the claim."
    )
    return Claim(name, rule if has_limits else NO_ROWS, tests, QUOTES["local"], always=True, beyond=beyond)


def best_settings(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return, for each way to start Algorithm 1, the rows of the χ and Pmax that served it best.

    The best setting has the least mean power over the optimum. It is chosen in hindsight, which favours Algorithm 1.

    Parameters
    ----------
    rows : DataFrame
        The rows of the experiment "algorithm1_settings", which include the curve "exhaustive".

    Returns
    -------
    dict[str, DataFrame]
        The rows of one point for each curve of Algorithm 1, by the curve's name.
    """
    optimum, best = select(rows, "exhaustive"), {}
    for name, runs in select(rows, method="algorithm1").groupby("curve", sort=False):
        settings = [group for _, group in runs.groupby("point")]
        gaps = pd.Series([differences(group, optimum).mean() for group in settings])
        best[str(name)] = settings[gaps.fillna(math.inf).argmin()]
    return best


def size_of(rows: pd.DataFrame) -> str:
    """Write the size of the problems on which Algorithm 1 ran.

    Parameters
    ----------
    rows : DataFrame
        Rows with the columns `n_tiles`, `n_modes` and `n_antennas`. Only the first row is read.

    Returns
    -------
    str
        A text such as "T = 4, S = 5, N = 2".
    """
    return "T = {n_tiles:g}, S = {n_modes:g}, N = {n_antennas:g}".format(**rows.iloc[0])


def good_optimum(rows: pd.DataFrame | None) -> Claim:
    """Test whether Algorithm 1, with its best settings, ends within `CLOSE_DB` of the global optimum.

    This is our own question. The paper does not claim it, so `all_claims` leaves it out.

    Parameters
    ----------
    rows : DataFrame or None
        The rows of the experiment "algorithm1_settings". With None the claim is not tested.

    Returns
    -------
    Claim
        The claim, with a test for each way to start.
    """
    name = "Algorithm 1 ends near the global optimum"
    if rows is None:
        return Claim(name, NO_ROWS, [])
    optimum = select(rows, "exhaustive")
    tests = [below(start, paired(runs, optimum), CLOSE_DB) for start, runs in best_settings(rows).items()]
    rule = f"At the best χ and Pmax, its mean power is less than {CLOSE_DB:g} dB above the optimum."
    return Claim(name, rule, tests)


def cost_of_cells(rows: pd.DataFrame | None) -> Claim:
    """Test that the cost of an iteration of Algorithm 1 does not depend on the number of elements.

    Parameters
    ----------
    rows : DataFrame or None
        The rows of the experiment "algorithm1_cells". With None the claim is not tested.

    Returns
    -------
    Claim
        The claim, with a test of the largest surface against the smallest.
    """
    name = "Algorithm 1's cost does not depend on the number of elements"
    if rows is None:
        return Claim(name, NO_ROWS, [], QUOTES["cells"])
    few, many = rows["n_cells"].min(), rows["n_cells"].max()
    ratio = paired(select(rows, n_cells=many), select(rows, n_cells=few), "iteration_work")
    rule = (
        f"On a much larger surface, an iteration takes less than {SAME_COST:g} times the work. We count work as the "
        "number of variables times the solver's steps."
    )
    return Claim(name, rule, [below(f"{many} against {few} elements", ratio, SAME_COST, "times")], QUOTES["cells"])


def _diminishing(rows: pd.DataFrame, rule: str) -> Test:
    """Test that going from 45 to 90 modes saves power, and more of it per doubling than going on to 300."""
    small, middle, large = (select(rows, f"S = {size}, ranked by {rule}") for size in (45, 90, 300))
    first, second = differences(small, middle), differences(middle, large) / math.log2(300 / 90)
    ranking = "the IRs" if rule == "IRs" else "all receivers"
    further_db = paired(middle, large).mean
    condition = f"modes ranked by {ranking}, saving from 45 to 90 modes (from 90 to 300 it is {further_db:z.2f} dB)"
    gain = above(condition, estimate(first, any_failed(small, middle, large)), VISIBLE_DB)
    both = {gain.holds, exceeds(estimate(first - second), 0)}
    return dataclasses.replace(gain, holds=False if False in both else None if None in both else True)


def power_claims(rows: pd.DataFrame) -> list[Claim]:
    """Test the five claims that the paper draws from its Fig. 3.

    They concern the savings over the baselines, the growth with the SINR target, the returns from more modes, the
    distance to per-element optimisation, and the cost of the linear harvester model.

    Three things are our own additions, and lie beyond the verdicts: ranking the modes by all receivers, per-element
    optimisation with physical elements, and ERs with different harvesters (Table I has one set of constants). The paper
    repairs a linear design by increasing "the power allocated to the ERs", and does not say through which beams. So
    both of our repairs count.

    Parameters
    ----------
    rows : DataFrame
        The rows of one variant in the experiment "sensitivity".

    Returns
    -------
    list[Claim]
        The five claims, in that order.
    """

    def excess(curve: str, over: str = "optimum") -> Estimate:
        return paired(select(rows, curve), select(rows, over))

    def growth(name: str) -> Test:
        return above(name, excess(f"{name}, 20 dB", f"{name}, 0 dB"), VISIBLE_DB)

    def close(model: str) -> Test:
        return below(f"{model} elements", excess("optimum, S = 300", f"{model} cells"), CLOSE_DB)

    def linear(harvesters: str, kind: str, optimum: str) -> list[Test]:
        return [
            above(f"{harvesters} harvesters, {how}", excess(f"linear, {kind}, {repair}", optimum), VISIBLE_DB)
            for repair, how in (("add", "energy beams added"), ("scale", "all beams scaled up"))
        ]

    return [
        Claim(
            "Large savings over both baselines",
            f"The optimum saves more than {LARGE_DB:g} dB against each baseline.",
            [above(name, excess(name), LARGE_DB) for name in ("random modes, MRT", "no surface")],
            QUOTES["savings"],
        ),
        Claim(
            "Power grows with the SINR target",
            f"The power grows by more than {VISIBLE_DB} dB when the target goes from 0 to 20 dB.",
            [growth("optimum"), growth("no surface")],
            QUOTES["growth"],
        ),
        Claim(
            "More modes help, with diminishing returns",
            f"Going from 45 to 90 modes saves more than {VISIBLE_DB} dB, and going on to 300 saves less per doubling.",
            [_diminishing(rows, "IRs")],
            QUOTES["modes"],
            beyond=[_diminishing(rows, "all")],
        ),
        Claim(
            "S = 300 comes close to per-element optimisation",
            f"The optimum with 300 modes lies less than {CLOSE_DB:g} dB above per-element optimisation.",
            [close("unit-gain")],
            QUOTES["close"],
            beyond=[close("physical")],
        ),
        Claim(
            "The linear harvester model costs power",
            f"After its repair, the design for a linear harvester lies more than {VISIBLE_DB} dB above the optimum.",
            linear("identical", "alike", "optimum"),
            QUOTES["linear"],
            beyond=linear("different", "unlike", "optimum, unlike"),
        ),
    ]


def _with_printed_preselection(rows: pd.DataFrame) -> list[Claim]:
    """Test the claims about power with the paper's pre-selection, and put what our own changes beyond the verdicts."""
    ours = power_claims(select(rows, variant="default"))
    if PRINTED not in set(rows["variant"]):
        note = f" (These results lack the variant “{PRINTED}”, so their default variant is used.)"
        return [dataclasses.replace(claim, rule=claim.rule + note) for claim in ours]
    claims = []
    for claim, own in zip(power_claims(select(rows, variant=PRINTED)), ours, strict=True):
        changed = [
            dataclasses.replace(test, condition=f"modes ranked by all receivers, {test.condition}")
            for test, printed in zip(own.tests, claim.tests, strict=True)
            if test.measured != printed.measured
        ]
        claims.append(dataclasses.replace(claim, beyond=[*claim.beyond, *changed]))
    return claims


def _joined(rows: dict[str, pd.DataFrame], *names: str) -> pd.DataFrame | None:
    return pd.concat([rows[name] for name in names]) if set(names) <= rows.keys() else None


def _for_both(optimum: list[Claim], fig2: pd.DataFrame | None, fig3: pd.DataFrame | None) -> list[Claim]:
    """Put the verdict for Algorithm 1 before each of the optimum's verdicts on Fig. 3."""
    untested: list[tuple[str, list[Test]]] = [(NO_ROWS, [])] * len(optimum)
    claims = []
    for claim, own in zip(optimum, untested if fig2 is None or fig3 is None else fig3_tests(fig2, fig3), strict=True):
        claims += [
            Claim(claim.name, *own, claim.quote, subject=ALGORITHM_1),
            dataclasses.replace(claim, subject=OPTIMUM),
        ]
    return claims


def all_claims(rows: dict[str, pd.DataFrame]) -> list[Claim]:
    """Test every claim of the paper.

    Parameters
    ----------
    rows : dict[str, DataFrame]
        The rows of each experiment, by its name. Those in `EXPERIMENTS` must be there. A claim that needs a missing one
        of `FURTHER` is not tested.

    Returns
    -------
    list[Claim]
        The claims about the theorems and convergence, then those on Fig. 2 and Table II, and then those on Fig. 3.
        The optimum's verdicts on Fig. 3 rest on the variant with the paper's pre-selection, or on the default variant
        if the rows lack that one.
    """
    settings = rows.get("algorithm1_settings")
    fig2, fig3 = _joined(rows, "fig2", "fig2_largest"), _joined(rows, "fig3", "fig3_algorithm1")
    return [
        theorem_1(rows["algorithm1"]),
        theorem_2(rows["rank"], settings),
        monotone(pd.concat([rows["algorithm1"], settings, fig2])),
        local_optimum(rows.get("algorithm1_limit", rows.get("algorithm1_local"))),
        cost_of_cells(rows.get("algorithm1_cells")),
        *fig2_claims(fig2),
        *_for_both(_with_printed_preselection(rows["sensitivity"]), fig2, fig3),
    ]
