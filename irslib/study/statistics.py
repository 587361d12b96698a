"""Averages with 95 % confidence intervals.

Power is averaged in dBm, over the draws that have a design; the share of those is always reported.
A draw that failed (an exception, a dead worker) is never left out: it makes the average NaN.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from irslib import checks

GEOMETRIC = ("seconds", "iteration_work")  # columns whose means are geometric, and whose differences are ratios


@dataclass(frozen=True)
class Estimate:
    mean: float
    low: float
    high: float
    count: int

    def __format__(self, spec: str) -> str:
        """Such as `1.20 [1.05, 1.35]`."""
        if math.isnan(self.mean):
            return "n/a"
        mean, low, high = (f"{value:z{spec or '.2f'}}" for value in (self.mean, self.low, self.high))
        return mean if math.isnan(self.low) else f"{mean} [{low}, {high}]"

    def from_db(self) -> "Estimate":
        """A mean of decibels as a geometric mean."""
        mean, low, high = (10 ** (min(value, 3000) / 10) for value in (self.mean, self.low, self.high))
        return Estimate(mean, low, high, self.count)


def estimate(values: Any, failed: bool = False) -> Estimate:
    """The mean of the values that are not NaN, with Student's t interval."""
    known = pd.Series(values, dtype=float).dropna().to_numpy()
    if failed or len(known) == 0 or np.isinf(known).any():
        return Estimate(math.nan, math.nan, math.nan, len(known))
    mean = float(known.mean())
    half = float(stats.t.ppf(0.975, len(known) - 1) * stats.sem(known)) if len(known) > 1 else math.nan
    return Estimate(mean, mean - half, mean + half, len(known))


def percent(flags: Any) -> Estimate:
    """The share of true values in per cent, with Wilson's interval."""
    hits, count = int(np.sum(flags)), len(flags)
    if count == 0:
        return estimate([])
    low, high = stats.binomtest(hits, count).proportion_ci(method="wilson")
    return Estimate(100 * hits / count, 100 * float(low), 100 * float(high), count)


def share(flags: Any) -> str:
    """The share of true values, rounded down, so that "100 %" means all."""
    return f"{math.floor(1000 * np.sum(flags) / max(len(flags), 1)) / 10:g} %"


def select(rows: pd.DataFrame, curve: str | None = None, **labels: Any) -> pd.DataFrame:
    """The rows of a curve with the given labels."""
    for column, value in ({} if curve is None else {"curve": curve}).items() | labels.items():
        rows = rows[rows[column] == value]
    return rows


def any_failed(*tables: pd.DataFrame) -> bool:
    return any((rows["status"] == "failed").any() for rows in tables)


def _by_draw(rows: pd.DataFrame, column: str) -> pd.Series:
    if rows["draw"].duplicated().any():
        raise checks.expected("rows", "those of one point", f"points {sorted(set(rows['point']))}")
    values = rows.set_index("draw")[column].astype(float)
    return 10 * np.log10(values.clip(lower=1e-7)) if column in GEOMETRIC else values


def mean(rows: pd.DataFrame, column: str = "power_dbm") -> Estimate:
    """One point's mean. Times are averaged geometrically."""
    result = estimate(_by_draw(rows, column), any_failed(rows))
    return result.from_db() if column in GEOMETRIC else result


def differences(first: pd.DataFrame, second: pd.DataFrame, column: str = "power_dbm") -> pd.Series:
    """First minus second on each draw; NaN where either has no design."""
    return _by_draw(first, column) - _by_draw(second, column)


def paired(first: pd.DataFrame, second: pd.DataFrame, column: str = "power_dbm") -> Estimate:
    """The mean difference of two points over the draws where both have a design; for times, their ratio."""
    result = estimate(differences(first, second, column), any_failed(first, second))
    return result.from_db() if column in GEOMETRIC else result


def summarise(rows: pd.DataFrame, by: list[str], column: str = "power_dbm") -> pd.DataFrame:
    """One line per point: the mean with its interval, and the shares feasible, proven and failed."""
    lines = []
    for labels, group in rows.groupby(by, sort=False, dropna=False):
        average = mean(group, column)
        lines.append(
            {
                **dict(zip(by, labels, strict=True)),
                "mean": average.mean,
                "low": average.low,
                "high": average.high,
                "feasible": 100 * group["power_dbm"].notna().mean(),
                "proven": 100 * (group["status"] == "optimal").mean(),
                "failed": int((group["status"] == "failed").sum()),
            }
        )
    return pd.DataFrame(lines)


def relative(rows: pd.DataFrame, reference: pd.DataFrame, *labels: str) -> pd.DataFrame:
    """The rows with `excess_db`: their power over that of the reference's row with the same draw and labels."""
    keys = [*labels, "draw"]
    if reference.duplicated(keys).any():
        raise checks.expected("reference", f"one row for each {' and '.join(keys)}", "several")
    matched = rows[keys].merge(reference, "left", keys).set_axis(rows.index)
    status = rows["status"].mask(matched["status"] == "failed", "failed")
    return rows.assign(excess_db=rows["power_dbm"] - matched["power_dbm"], status=status)
