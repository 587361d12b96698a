"""The paper's claims as tests on the rows. `verdicts` has the rule that turns tests into a verdict."""

import dataclasses
import math

import pandas as pd

from irslib.study.statistics import Estimate, any_failed, differences, estimate, paired, percent, select
from irslib.study.verdicts import Claim, Test, above, below, exceeds, never

EQUAL_DB = 0.01  # a smaller difference is solver tolerance
VISIBLE_DB = 0.1  # a smaller one would not show in a figure
CLOSE_DB = 1.0
LARGE_DB = 3.0
RANK_ONE_PERCENT = 0.1
SAME_COST = 2.0

EXPERIMENTS = ("algorithm1", "rank", "sensitivity")
FURTHER = ("algorithm1_cells", "algorithm1_settings")  # a folder of results may lack these, and must still open
NO_ROWS = "this run has no rows for it: rerun notebook 2"


def _draws(rows: pd.DataFrame) -> int:
    """The draws that a claim about every run rests on; none if one failed."""
    return 0 if any_failed(rows) else rows.dropna(subset="penalised_dbm")["draw"].nunique()


def theorem_1(rows: pd.DataFrame) -> Claim:
    penalty_w = rows["penalty_w"].max()
    runs = select(rows, penalty_w=penalty_w)
    undercut = select(rows, "exhaustive").set_index("draw")["power_dbm"] - runs.groupby("draw")["penalised_dbm"].min()
    # One start is the optimum itself, so a least objective above it can only be the solver's error.
    effect, broken = estimate(undercut, any_failed(rows)), bool(undercut.max() >= EQUAL_DB)
    test = never(f"undercut of the optimum at χ = {penalty_w:g} W", effect, "dB", broken=broken, draws=_draws(runs))
    rule = f"at the largest χ, no run's penalised objective ends {EQUAL_DB} dB below the optimum, on any draw"
    return Claim("Theorem 1: a large penalty is exact", rule, [test])


def theorem_2(fixed: pd.DataFrame, settings: pd.DataFrame | None) -> Claim:
    groups = {f"fixed modes, {name}": group for name, group in fixed.groupby("curve", sort=False)}
    if settings is not None:
        groups["Algorithm 1's last program"] = select(settings, method="algorithm1")
    tests = []
    for name, rows in groups.items():
        share = estimate(100 * rows.groupby("draw")["beyond_rank_one"].mean(), any_failed(rows))
        tests.append(below(name, share, RANK_ONE_PERCENT, "%"))
    rule = f"under {RANK_ONE_PERCENT} % of the relaxation's power lies outside each matrix's first eigenvector"
    return Claim("Theorem 2: the solution always has rank one", rule, tests)


def monotone(runs: pd.DataFrame) -> Claim:
    rose = runs["largest_rise_db"].dropna() > EQUAL_DB
    effect = percent([] if any_failed(runs) else rose)
    test = never(f"{len(rose)} runs", effect, "% rise", broken=bool(rose.any()), draws=_draws(runs))
    return Claim(
        "Algorithm 1 converges monotonically", f"no run's objective rises by {EQUAL_DB} dB at a fixed χ", [test]
    )


def best_settings(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """For each way to start Algorithm 1, the rows of the χ and Pmax that served it best. Hindsight favours it."""
    optimum, best = select(rows, "exhaustive"), {}
    for name, runs in select(rows, method="algorithm1").groupby("curve", sort=False):
        settings = [group for _, group in runs.groupby("point")]
        gaps = pd.Series([differences(group, optimum).mean() for group in settings])
        best[str(name)] = settings[gaps.fillna(math.inf).argmin()]
    return best


def good_optimum(rows: pd.DataFrame | None) -> Claim:
    name = "Algorithm 1 finds a good local optimum"
    if rows is None:
        return Claim(name, NO_ROWS, [])
    optimum = select(rows, "exhaustive")
    tests = [below(start, paired(runs, optimum), CLOSE_DB) for start, runs in best_settings(rows).items()]
    return Claim(name, f"with its best χ and Pmax, it ends under {CLOSE_DB:g} dB above the optimum", tests)


def cost_of_cells(rows: pd.DataFrame | None) -> Claim:
    name = "Algorithm 1's cost does not depend on the cell count"
    if rows is None:
        return Claim(name, NO_ROWS, [])
    few, many = rows["n_cells"].min(), rows["n_cells"].max()
    ratio = paired(select(rows, n_cells=many), select(rows, n_cells=few), "iteration_work")
    rule = f"an iteration takes under {SAME_COST:g} times the work: variables times interior-point steps"
    return Claim(name, rule, [below(f"{many} against {few} cells", ratio, SAME_COST, "times")])


def runtime_order() -> Claim:
    reason = (
        "cannot be tested here: Algorithm 1 has 11 to 168 million variables at those sizes, "
        "and the paper does not describe the per-cell method"
    )
    return Claim("Run times are ordered as in Table II", reason, [])


def _diminishing(rows: pd.DataFrame, rule: str) -> Test:
    small, middle, large = (select(rows, f"S = {size}, ranked by {rule}") for size in (45, 90, 300))
    first, second = differences(small, middle), differences(middle, large) / math.log2(300 / 90)
    condition = f"ranked by {rule}, 45 to 90 (then {paired(middle, large).mean:z.2f} dB to 300)"
    gain = above(condition, estimate(first, any_failed(small, middle, large)), VISIBLE_DB)
    both = {gain.holds, exceeds(estimate(first - second), 0)}
    return dataclasses.replace(gain, holds=False if False in both else None if None in both else True)


def power_claims(rows: pd.DataFrame) -> list[Claim]:
    """The claims about power, from one variant's rows of the sensitivity experiment."""

    def excess(curve: str, over: str = "optimum") -> Estimate:
        return paired(select(rows, curve), select(rows, over))

    savings = [above(name, excess(name), LARGE_DB) for name in ("random modes, MRT", "no surface")]
    growth = [above(name, excess(f"{name}, 20 dB", f"{name}, 0 dB"), VISIBLE_DB) for name in ("optimum", "no surface")]
    returns = [_diminishing(rows, rule) for rule in ("IRs", "all")]
    close = [below(name, excess("optimum, S = 300", name), CLOSE_DB) for name in ("unit-gain cells", "physical cells")]
    linear = [
        above(f"{kind} ERs, {repair}", excess(f"linear, {kind}, {repair}", optimum), VISIBLE_DB)
        for kind, optimum in (("alike", "optimum"), ("unlike", "optimum, unlike"))
        for repair in ("scale", "add")
    ]
    return [
        Claim("Large savings over both baselines", f"the optimum saves over {LARGE_DB:g} dB", savings),
        Claim("Power grows with the SINR target", f"by over {VISIBLE_DB} dB from 0 to 20 dB", growth),
        Claim(
            "More modes help, with diminishing returns",
            f"S = 90 saves over {VISIBLE_DB} dB against 45, and S = 300 less per doubling",
            returns,
        ),
        Claim("S = 300 comes close to per-cell optimisation", f"it needs under {CLOSE_DB:g} dB more", close),
        Claim("The linear harvester model costs power", f"over {VISIBLE_DB} dB after repair", linear),
    ]


def all_claims(rows: dict[str, pd.DataFrame]) -> list[Claim]:
    """Every claim, from rows by experiment. EXPERIMENTS must be there; a claim that lacks others is not tested."""
    settings = rows.get("algorithm1_settings")
    return [
        theorem_1(rows["algorithm1"]),
        theorem_2(rows["rank"], settings),
        monotone(pd.concat([rows["algorithm1"], settings])),
        good_optimum(settings),
        cost_of_cells(rows.get("algorithm1_cells")),
        runtime_order(),
        *power_claims(select(rows["sensitivity"], variant="default")),
    ]
