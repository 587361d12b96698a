"""Whether rows that were computed again agree with the published ones. Each pair is compared once."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from irslib.units import to_db

SAME_DB = 0.002  # two proofs of one optimum, each good to 0.001 dB
CELLS_DB = 0.25  # per-cell optimisation stops elsewhere on a processor that rounds differently
MAXIMISED_DB, RATE_DB = 0.01, 0.043  # to which `maximise` proves a level; and 1 % of a rate
DIVERTED_DB = 3.0  # now and then rounding sends a run of these methods to another local optimum
DIVERTIBLE = ("sca", "search")
BUDGET_TOLERANCES = "For `maximise`, a sum rate may differ by 1 %, and an SINR or a harvest by its published gap."
TOLERANCES = (
    f"A row is *the same* if it agrees to {SAME_DB} dB. It is *within tolerance* if it is a better design inside the "
    "published certified gap, or if rounding has led a local method to another local optimum: by up to "
    f"{CELLS_DB} dB for free phases, and in a few rows by up to {DIVERTED_DB:g} dB for a choice of modes."
)

SAME, CLOSE, DIVERTED, DIFFERENT = "same", "close", "diverted", "different"

Row = Mapping[str, Any]


@dataclass(frozen=True)
class Agreement:
    same: int = 0
    close: int = 0  # within tolerance
    left_out: int = 0
    differing: tuple[str, ...] = ()  # a line on each row that does not agree
    reasons: frozenset[str] = frozenset()  # why rows were left out

    @property
    def compared(self) -> int:
        return self.same + self.close + len(self.differing)

    def __add__(self, other: "Agreement") -> "Agreement":
        counts = self.same + other.same, self.close + other.close, self.left_out + other.left_out
        return Agreement(*counts, self.differing + other.differing, self.reasons | other.reasons)

    def __str__(self) -> str:
        reason = f", since {', and '.join(sorted(self.reasons))}" if self.reasons else ""
        return (
            f"{self.same + self.close:,} of {self.compared:,} agree: {self.same:,} the same and {self.close:,} within "
            f"tolerance. {self.left_out:,} were not compared{reason}"
        )


def _number(row: Row, column: str) -> float:
    return math.nan if row.get(column) is None else float(row[column])


def _levels_db(row: Row) -> tuple[float, float]:
    """What the method lowers, and its certified gap. A rate counts by its ratio."""
    if not isinstance(row.get("objective"), str):
        return _number(row, "power_dbm"), _number(row, "gap_db")
    value, upper = _number(row, "value"), _number(row, "upper_bound")
    if row["objective"] == "sum_rate":
        value, upper = float(to_db(value)), float(to_db(upper))
    return -value, upper - value


def _improves(stored: Row, again: Row, saving_db: float) -> bool:
    """Whether the new row says more than the stored one, and contradicts nothing that it proved."""
    if stored["status"] == "unknown":
        return again["status"] in ("infeasible", "optimal")
    if stored["status"] != "feasible" or again["status"] not in ("feasible", "optimal"):
        return False
    _, gap_db = _levels_db(stored)
    if math.isnan(gap_db):
        return again["status"] == "optimal" and saving_db >= -SAME_DB
    return -SAME_DB <= saving_db <= gap_db + SAME_DB


def _tolerance_db(stored: Row) -> float:
    """By how much a search may end elsewhere on a processor that rounds differently."""
    if not stored["method"].startswith("maximise"):
        return CELLS_DB if stored["method"].startswith(("cells", "alternating")) else 0.0
    if stored.get("objective") == "sum_rate":
        return RATE_DB
    gap_db = _levels_db(stored)[1]
    return CELLS_DB if math.isnan(gap_db) else max(gap_db, MAXIMISED_DB)


def outcome(stored: Row, again: Row) -> str:
    """One pair of rows by itself. DIVERTED is left to `tally`, which sees the method's other rows."""
    saving_db = _levels_db(stored)[0] - _levels_db(again)[0]
    if abs(_number(stored, "penalised_dbm") - _number(again, "penalised_dbm")) > 10 * SAME_DB:
        return DIFFERENT  # Algorithm 1 often keeps its start, so its design alone would hide a change
    same_status = stored["status"] == again["status"] != "failed"
    if same_status and not abs(saving_db) > SAME_DB:
        return SAME
    if _improves(stored, again, saving_db):
        return CLOSE
    if same_status and abs(saving_db) <= _tolerance_db(stored):
        return CLOSE
    if same_status and stored["method"] in DIVERTIBLE and abs(saving_db) <= DIVERTED_DB:
        return DIVERTED
    return DIFFERENT


def _described(row: Row) -> str:
    if isinstance(row.get("objective"), str):
        return f"{row['status']} at {_number(row, 'value'):.3f}".removesuffix(" at nan")
    return f"{row['status']} at {_number(row, 'power_dbm'):.3f} dBm".removesuffix(" at nan dBm")


def tally(name: str, pairs: Sequence[tuple[Row, Row]]) -> Agreement:
    """Pairs of a stored row and a new one. Rounding diverts few of a method's rows; a change in its code moves most."""
    outcomes = [outcome(stored, again) for stored, again in pairs]
    by_method: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for (stored, _), found in zip(pairs, outcomes, strict=True):
        by_method[stored["method"]][found] += 1
    differing = []
    for (stored, again), found in zip(pairs, outcomes, strict=True):
        counts = by_method[stored["method"]]
        if found == DIFFERENT or (found == DIVERTED and 2 * counts[SAME] <= counts.total()):
            place = f"{name}, {stored['curve']}, draw {stored['draw']}"
            differing.append(f"{place}: published {_described(stored)}, now {_described(again)}")
    same = outcomes.count(SAME)
    return Agreement(same, len(pairs) - same - len(differing), differing=tuple(differing))
