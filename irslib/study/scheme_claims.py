"""The paper's claims about "the proposed scheme", tested on Algorithm 1 itself at the paper's sizes.

A claim about power or time gets two verdicts: one for Algorithm 1, and one for the optimum of its problem, which is the
best that any scheme could do. `claims.py` has the optimum's verdicts on Fig. 3, which rest on more realisations.
"""

import itertools
from collections.abc import Callable

import pandas as pd

from irslib.study.statistics import any_failed, differences, estimate, paired, select
from irslib.study.verdicts import LARGE_DB, NO_ROWS, SAME_COST, VISIBLE_DB, Claim, Test, above

READING = {"start": "uniform", "penalty_w": 1e3, "big_m_ratio": 3}
"""Our main reading of what the paper leaves open: the start, χ, and Pmax as a multiple of the optimal power.

It had the least mean power in a pilot run on 12 realisations of the seed 7, at T = 6 and S = 15. That run tried three
starts, χ in watts and in milliwatts, and Pmax from 1 to 10,000 times the optimum. The unit of χ made no difference.
"""

AT_PAPER_SIZES = ("fig2", "fig2_largest", "fig3", "fig3_algorithm1")
"""The experiments whose rows these claims need."""

ALGORITHM_1, OPTIMUM = "Algorithm 1", "the optimum"
METHODS = {ALGORITHM_1: "algorithm1", OPTIMUM: "optimal"}

PAPER_SECONDS = {(6, 30): 1845, (8, 45): 4220, (8, 90): 16725, None: 24903}
"""The paper's Table II, by (T, S). None stands for its per-element benchmark."""

PAPER_MORE_ITERATIONS = {(8, 45): 15, (8, 90): 40}
"""The iterations that the paper's Fig. 2 needs beyond those of T = 6 and S = 30."""

OUR_AO = "Our alternating optimisation is far cheaper than the method that the paper cites, so this tests ours alone."

Size = tuple[int, int]


def by_size(rows: pd.DataFrame, method: str) -> dict[Size, pd.DataFrame]:
    """Return a method's rows for each size.

    Parameters
    ----------
    rows : DataFrame
        The rows of the experiments "fig2" and "fig2_largest" together.
    method : str
        "algorithm1" or "optimal".

    Returns
    -------
    dict[tuple[int, int], DataFrame]
        The rows by (T, S), in the order of the experiment.
    """
    groups = select(rows, method=method).groupby(["n_tiles", "n_modes"], sort=False)
    return {(int(n_tiles), int(n_modes)): group for (n_tiles, n_modes), group in groups}


def _named(size: Size) -> str:
    return "T = {}, S = {}".format(*size)


def _longer(condition: str, slow: pd.DataFrame, fast: pd.DataFrame) -> Test:
    """Test that one point takes more time than another. The effect is the ratio of their times, in dB."""
    return above(condition, estimate(differences(slow, fast, "seconds"), any_failed(slow, fast)), 0)


def fig2_claims(rows: pd.DataFrame | None) -> list[Claim]:
    """Test the claims that the paper draws from its Fig. 2 and Table II.

    Parameters
    ----------
    rows : DataFrame or None
        The rows of the experiments "fig2" and "fig2_largest" together. With None the claims are not tested.

    Returns
    -------
    list[Claim]
        Two claims about Algorithm 1's iterations, and then four about power and time, each for both subjects.
    """
    Sizes = dict[Size, pd.DataFrame]
    per_element = pd.DataFrame() if rows is None else select(rows, method="alternating")

    def fewer_iterations(sizes: Sizes) -> list[Test]:
        steps = per_element.set_index("draw")["iterations"] - 1  # its history begins with the start
        ratios = {size: steps / runs.set_index("draw")["iterations"] for size, runs in sizes.items()}
        return [above(_named(size), estimate(ratio), SAME_COST, "times") for size, ratio in ratios.items()]

    def more_iterations(sizes: Sizes) -> list[Test]:
        return [
            above(_named(size), paired(sizes[size], sizes[6, 30], "iterations"), more / 2, "more iterations")
            for size, more in PAPER_MORE_ITERATIONS.items()
            if {size, (6, 30)} <= sizes.keys()
        ]

    def saves_power(sizes: Sizes) -> list[Test]:
        order = list(sizes)
        return [above(_named(size), paired(sizes[order[0]], sizes[size]), VISIBLE_DB) for size in order[1:]]

    def loses_power(sizes: Sizes) -> list[Test]:
        return [above(_named(size), paired(runs, per_element), VISIBLE_DB) for size, runs in sizes.items()]

    def takes_longer(sizes: Sizes) -> list[Test]:
        pairs = itertools.pairwise(sizes)
        return [_longer(f"{_named(large)} over {_named(small)}", sizes[large], sizes[small]) for small, large in pairs]

    def is_faster(sizes: Sizes) -> list[Test]:
        return [_longer(f"over {_named(size)}", per_element, runs) for size, runs in sizes.items()]

    def claims(name: str, rule: str, quote: str, tests: Callable[[Sizes], list[Test]], *subjects: str) -> list[Claim]:
        return [
            Claim(name, NO_ROWS, [], quote, subject=subject)
            if rows is None
            else Claim(name, rule, tests(by_size(rows, METHODS[subject])), quote, subject=subject)
            for subject in subjects or METHODS
        ]

    return [
        *claims(
            "Per-element optimisation needs many more iterations",
            f"Alternating optimisation takes more than {SAME_COST:g} times as many iterations as Algorithm 1.",
            "the conventional model “requires a considerably larger number of iterations” (section V, Fig. 2)",
            fewer_iterations,
            ALGORITHM_1,
        ),
        *claims(
            "Larger sizes need more iterations",
            "Over T = 6 and S = 30, each larger size adds more than half as many iterations as the paper reports.",
            "the larger sizes “require 15 more and 40 more iterations to converge” (section V, Fig. 2)",
            more_iterations,
            ALGORITHM_1,
        ),
        *claims(
            "Larger sizes need less power",
            f"Each larger size saves more than {VISIBLE_DB} dB against the smallest.",
            "the larger sizes “result in better performances compared to the scheme with T=6 and S=30” (section V, "
            "Fig. 2)",
            saves_power,
        ),
        *claims(
            "Tiles need more power than per-element optimisation",
            f"At each size the power lies more than {VISIBLE_DB} dB above alternating optimisation of unit-gain cells.",
            "it “suffers from a performance loss compared to the scheme based on the conventional IRS model” (section "
            "V, Fig. 2)",
            loses_power,
        ),
        *claims(
            "Run times grow with the size, as in Table II",
            "Each size takes more processor time than the one before. The effect is the ratio of the times, in dB.",
            "1845 s, 4220 s and 16725 s (Table II)",
            takes_longer,
        ),
        *claims(
            "Per-element optimisation takes longest",
            f"Alternating optimisation takes more processor time than each size. The effect is in dB. {OUR_AO}",
            "the per-element scheme “requires a significantly larger runtime” (section V, Table II)",
            is_faster,
        ),
    ]


def fig3_tests(fig2: pd.DataFrame, fig3: pd.DataFrame) -> list[tuple[str, list[Test]]]:
    """Test the five claims of `claims.power_claims` on Algorithm 1, with the same thresholds.

    Parameters
    ----------
    fig2 : DataFrame
        The rows of the experiments "fig2" and "fig2_largest" together.
    fig3 : DataFrame
        The rows of the experiments "fig3" and "fig3_algorithm1" together.

    Returns
    -------
    list[tuple[str, list[Test]]]
        The rule and the tests of each claim, in the order of `power_claims`.
    """
    runs, sizes = select(fig3, method="algorithm1"), by_size(fig2, "algorithm1")
    low, middle, high = (select(runs, sinr_db=target) for target in (0, 10, 20))
    linear = select(fig3, method="algorithm1/linear", sinr_db=10)
    baselines = {"random modes, MRT": "random_mrt", "no surface": "no_surface"}
    repairs = {"energy beams added": "add_dbm", "all beams scaled up": "scale_dbm"}
    has_both = {(8, 45), (8, 90)} <= sizes.keys()
    return [
        (
            f"Algorithm 1 saves more than {LARGE_DB:g} dB against each baseline.",
            [
                above(name, paired(select(fig3, method=method, sinr_db=10), middle), LARGE_DB)
                for name, method in baselines.items()
            ],
        ),
        (
            f"Its power grows by more than {VISIBLE_DB} dB when the target goes from 0 to 20 dB.",
            [above("Algorithm 1", paired(high, low), VISIBLE_DB)],
        ),
        (
            f"Going from 45 to 90 modes saves more than {VISIBLE_DB} dB. We cannot test the step to 300 modes.",
            [above("from 45 to 90 modes", paired(sizes[8, 45], sizes[8, 90]), VISIBLE_DB)] if has_both else [],
        ),
        ("We cannot test this, since Algorithm 1 needs over 30 GB of memory at S = 300.", []),
        (
            f"After its repair, its design for a linear harvester needs over {VISIBLE_DB} dB more than its usual one.",
            [
                above(name, paired(linear.assign(power_dbm=linear[column]), middle), VISIBLE_DB)
                for name, column in repairs.items()
            ],
        ),
    ]
