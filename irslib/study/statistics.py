"""Averages over channel realisations, with 95 % confidence intervals.

The functions take *rows*: a DataFrame from `Study.run`, with one row for each point and realisation (draw). Power is
averaged in dBm, since a mean of watts would be ruled by the few deepest fades. The average is over the realisations
that have a design, and the share of those is always reported. A realisation that failed, by an exception or a dead
worker, is never left out: it makes the average NaN. See "Averages" in docs/study.md.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from irslib import checks

GEOMETRIC = ("seconds", "iteration_work")  # columns whose means are geometric, and whose differences are ratios

Flags: TypeAlias = Sequence[bool] | np.ndarray | pd.Series  # one truth value for each realisation or run


@dataclass(frozen=True)
class Estimate:
    """A mean with its 95 % confidence interval. In an f-string it prints as `1.20 [1.05, 1.35]`.

    Parameters
    ----------
    mean : float
        The mean, in the unit of the values. It is NaN if there are none, or a realisation failed.
    low : float
        The lower end of the interval, in the same unit. It is NaN if there is no interval.
    high : float
        The upper end of the interval.
    count : int
        The number of values.
    """

    mean: float
    low: float
    high: float
    count: int

    def __format__(self, spec: str) -> str:
        """Write the mean and its interval with the number format `spec`, by default ".2f", or else "n/a"."""
        if math.isnan(self.mean):
            return "n/a"
        mean, low, high = (f"{value:z{spec or '.2f'}}" for value in (self.mean, self.low, self.high))
        return mean if math.isnan(self.low) else f"{mean} [{low}, {high}]"

    def from_db(self) -> "Estimate":
        """Convert a mean of decibels to the geometric mean of the ratios.

        Returns
        -------
        Estimate
            The mean and its interval as linear ratios.
        """
        mean, low, high = (10 ** (min(value, 3000) / 10) for value in (self.mean, self.low, self.high))
        return Estimate(mean, low, high, self.count)


def estimate(values: ArrayLike, failed: bool = False) -> Estimate:
    """Return the mean of some values, with Student's t interval.

    Parameters
    ----------
    values : ArrayLike
        The values in any one unit, of shape (n,). NaN is left out.
    failed : bool, default False
        Whether a realisation failed, in which case the mean is withheld.

    Returns
    -------
    Estimate
        The mean in the values' unit. It is NaN if `failed` is set, no value is left, or one is infinite.

    Examples
    --------
    >>> import irslib.study.statistics
    >>> print(f"{irslib.study.statistics.estimate([1, 2, 3])}")
    2.00 [-0.48, 4.48]
    """
    known = pd.Series(values, dtype=float).dropna().to_numpy()
    if failed or len(known) == 0 or np.isinf(known).any():
        return Estimate(math.nan, math.nan, math.nan, len(known))
    mean = float(known.mean())
    half = float(stats.t.ppf(0.975, len(known) - 1) * stats.sem(known)) if len(known) > 1 else math.nan
    return Estimate(mean, mean - half, mean + half, len(known))


def percent(flags: Flags) -> Estimate:
    """Return the share of true values, with Wilson's interval.

    Parameters
    ----------
    flags : array_like of bool
        The truth values, of shape (n,).

    Returns
    -------
    Estimate
        The share in per cent, which is NaN if there are no values.

    Examples
    --------
    >>> import irslib.study.statistics
    >>> print(f"{irslib.study.statistics.percent([True] * 9 + [False]):.0f}")
    90 [60, 98]
    """
    hits, count = int(np.sum(flags)), len(flags)
    if count == 0:
        return estimate([])
    low, high = stats.binomtest(hits, count).proportion_ci(method="wilson")
    return Estimate(100 * hits / count, 100 * float(low), 100 * float(high), count)


def share(flags: Flags) -> str:
    """Write the share of true values, rounded down so that "100 %" means all.

    Parameters
    ----------
    flags : array_like of bool
        The truth values, of shape (n,).

    Returns
    -------
    str
        The share in per cent, with at most one decimal, or "n/a" if there are no values.

    Examples
    --------
    >>> import irslib.study.statistics
    >>> irslib.study.statistics.share([True, True, False])
    '66.6 %'
    """
    return f"{math.floor(1000 * np.sum(flags) / len(flags)) / 10:g} %" if len(flags) else "n/a"


def select(rows: pd.DataFrame, curve: str | None = None, **labels: object) -> pd.DataFrame:
    """Return the rows that have the given values.

    Parameters
    ----------
    rows : DataFrame
        Rows from `Study.run`.
    curve : str, optional
        The name of the curve to keep. By default all are kept.
    **labels : object
        The value that each named column must have, such as `method="optimal"` or `n_antennas=4`.

    Returns
    -------
    DataFrame
        The matching rows, of which there may be none.

    Examples
    --------
    >>> import irslib.study
    >>> import pandas as pd
    >>> rows = pd.DataFrame({"curve": ["a", "a", "b"], "n_antennas": [4, 8, 8], "power_dbm": [30, 27, 35]})
    >>> irslib.study.select(rows, "a", n_antennas=8)["power_dbm"].tolist()
    [27]
    """
    for column, value in ({} if curve is None else {"curve": curve}).items() | labels.items():
        rows = rows[rows[column] == value]
    return rows


def any_failed(*tables: pd.DataFrame) -> bool:
    """Return whether any realisation failed.

    Parameters
    ----------
    *tables : DataFrame
        Tables of rows, each with a `status` column.

    Returns
    -------
    bool
        Whether any row has the status "failed".
    """
    return any((rows["status"] == "failed").any() for rows in tables)


def _by_draw(rows: pd.DataFrame, column: str) -> pd.Series:
    """Return one point's values, indexed by draw. Columns that are averaged geometrically are converted to dB."""
    if rows["draw"].duplicated().any():
        raise checks.expected("rows", "those of one point", f"points {sorted(set(rows['point']))}")
    values = rows.set_index("draw")[column].astype(float)
    return 10 * np.log10(values.clip(lower=1e-7)) if column in GEOMETRIC else values


def mean(rows: pd.DataFrame, column: str = "power_dbm") -> Estimate:
    """Return the mean of one point over its realisations.

    Parameters
    ----------
    rows : DataFrame
        The rows of one point, as `select` gives them.
    column : str, default "power_dbm"
        The column to average. NaN is left out. `seconds` and `iteration_work` are averaged geometrically.

    Returns
    -------
    Estimate
        The mean in the column's unit, with `mean`, `low`, `high` and `count`. It is NaN if a realisation failed.

    Raises
    ------
    InputError
        If the rows are those of several points.

    Examples
    --------
    >>> import irslib.study
    >>> import pandas as pd
    >>> rows = pd.DataFrame({"draw": [0, 1, 2], "status": "optimal", "power_dbm": [29, 30, 31]})
    >>> print(f"{irslib.study.mean(rows):.1f} dBm")
    30.0 [27.5, 32.5] dBm
    """
    result = estimate(_by_draw(rows, column), any_failed(rows))
    return result.from_db() if column in GEOMETRIC else result


def differences(first: pd.DataFrame, second: pd.DataFrame, column: str = "power_dbm") -> pd.Series:
    """Return the first point's value minus the second's, on each realisation.

    Parameters
    ----------
    first : DataFrame
        The rows of one point.
    second : DataFrame
        The rows of another point, on the same realisations.
    column : str, default "power_dbm"
        The column to compare.

    Returns
    -------
    Series
        The differences, indexed by draw, and NaN where either point has no value. They are in dB for powers in dBm, and
        also for `seconds` and `iteration_work`, whose ratio is taken.

    Raises
    ------
    InputError
        If either table holds several points.
    """
    return _by_draw(first, column) - _by_draw(second, column)


def paired(first: pd.DataFrame, second: pd.DataFrame, column: str = "power_dbm") -> Estimate:
    """Return the mean difference of two points, taken realisation by realisation.

    Both points see the same fading, which largely cancels, so the interval is narrower than two separate means would
    suggest. Only realisations on which both have a value count.

    Parameters
    ----------
    first : DataFrame
        The rows of one point.
    second : DataFrame
        The rows of another point, on the same realisations.
    column : str, default "power_dbm"
        The column to compare.

    Returns
    -------
    Estimate
        The mean of first minus second, which is in dB for powers in dBm. For `seconds` and `iteration_work` it is the
        geometric mean of first over second. It is NaN if a realisation failed.

    Raises
    ------
    InputError
        If either table holds several points.

    Examples
    --------
    >>> import irslib.study
    >>> import pandas as pd
    >>> first = pd.DataFrame({"draw": [0, 1, 2], "status": "optimal", "power_dbm": [22.9, 33.0, 43.1]})
    >>> second = first.assign(power_dbm=[20, 30, 40])
    >>> print(f"{irslib.study.paired(first, second)} dB")
    3.00 [2.75, 3.25] dB
    """
    result = estimate(differences(first, second, column), any_failed(first, second))
    return result.from_db() if column in GEOMETRIC else result


def summarise(rows: pd.DataFrame, by: list[str], column: str = "power_dbm") -> pd.DataFrame:
    """Return a table with one line for each point.

    Parameters
    ----------
    rows : DataFrame
        Rows from `Study.run`.
    by : list[str]
        The columns that together tell the points apart, such as `["curve", "sinr_db"]`.
    column : str, default "power_dbm"
        The column to average, as by `mean`.

    Returns
    -------
    DataFrame
        The columns `by`; `mean`, `low` and `high` in the unit of `column`; `feasible` and `proven`, the shares in per
        cent that have a design and that are proven optimal; `failed`, a count; and `count`, the
        number of values behind the mean.
    """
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
                "count": average.count,
            }
        )
    return pd.DataFrame(lines, columns=[*by, "mean", "low", "high", "feasible", "proven", "failed", "count"])


def summarise_sweep(rows: pd.DataFrame, x: str, column: str) -> pd.DataFrame:
    """Summarise each curve at each value of `x`. Points that have no such value are left out, with a warning."""
    checks.known_names("column", [x, column], list(rows.columns))
    if unplaced := rows.loc[rows[x].isna(), "curve"].unique().tolist():
        advice = f"For a baseline, add a point at each value, with '{x}' in its scenario or its labels"
        warnings.warn(f"points of {unplaced} have no '{x}', and are left out. {advice}", checks.InputWarning, 3)
    return summarise(rows.dropna(subset=x), ["curve", x], column)


def relative(rows: pd.DataFrame, reference: pd.DataFrame, *labels: str) -> pd.DataFrame:
    """Add each row's power over that of a reference, on the same realisation.

    Parameters
    ----------
    rows : DataFrame
        Rows from `Study.run`, of any number of points.
    reference : DataFrame
        The rows to compare with, usually the optimum's.
    *labels : str
        The columns, besides `draw`, in which a row and its reference must agree, such as "sinr_db".

    Returns
    -------
    DataFrame
        A copy of `rows` with the column `excess_db`, in dB. A row whose reference failed gets the status "failed".

    Raises
    ------
    InputError
        If the reference has several rows for the same draw and labels.

    Examples
    --------
    >>> import irslib.study
    >>> import pandas as pd
    >>> optimum = pd.DataFrame({"draw": [0, 1], "status": "optimal", "power_dbm": [30.0, 32.0]})
    >>> rows = optimum.assign(status="feasible", power_dbm=[31.0, 32.5])
    >>> irslib.study.relative(rows, optimum)["excess_db"].tolist()
    [1.0, 0.5]
    """
    keys = [*labels, "draw"]
    if reference.duplicated(keys).any():
        raise checks.expected("reference", f"one row for each {' and '.join(keys)}", "several")
    matched = rows[keys].merge(reference, "left", keys).set_axis(rows.index)
    status = rows["status"].mask(matched["status"] == "failed", "failed")
    return rows.assign(excess_db=rows["power_dbm"] - matched["power_dbm"], status=status)
