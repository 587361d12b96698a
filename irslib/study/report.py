"""The sentences and tables that notebooks display.

Run times always carry `ms` or `×`. That is how the notebook tests find them, and leave them out of their comparison.
"""

import inspect
import io
import itertools
import math
import re
from collections.abc import Iterable, Mapping
from typing import TypeVar

import pandas as pd
from IPython.core.getipython import get_ipython
from IPython.display import Image, Markdown, display
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from tqdm import tqdm

from irslib.solvers.machine.progress import QUIET_S
from irslib.study.statistics import Estimate, mean, share, summarise_sweep

Item = TypeVar("Item")

_FINDING = "**Finding.**"
_NO_NUMBER = re.compile(r"\b(n/a|nan|inf)\b")


def say(text: str) -> None:
    """Display Markdown in a notebook, or print it as plain text elsewhere.

    Parameters
    ----------
    text : str
        The Markdown. Its common indentation is removed. What looks like HTML, other than `<br>`, is shown as text.
        A text that begins with "**Finding.**" ends before its first sentence with n/a, nan or inf in place of a number.

    Examples
    --------
    >>> import irslib.study
    >>> irslib.study.say("The optimum saves **3 dB**.")
    The optimum saves **3 dB**.
    """
    text = inspect.cleandoc(text)
    if text.startswith(_FINDING) and _NO_NUMBER.search(text):
        sentences = re.split(r"(?<=\.)\s+(?=[A-Z`])", text.removeprefix(_FINDING).strip())
        kept = itertools.takewhile(lambda sentence: not _NO_NUMBER.search(sentence), sentences)  # later ones refer back
        text = " ".join([_FINDING, *kept, "There is no more to say, since a design or a measurement is missing."])
    if get_ipython() is None:
        print(text)
    else:
        display(Markdown(re.sub("<(?!br>)(?=[A-Za-z/!?])", "&lt;", text)))


def with_progress(items: Iterable[Item], label: str) -> Iterable[Item]:
    """Yield the items, and show a bar once that has taken two seconds. `TQDM_DISABLE=1` in the environment hides it.

    Parameters
    ----------
    items : iterable
        What a loop goes through.
    label : str
        The text before the bar.
    """
    return tqdm(list(items), label, delay=QUIET_S, leave=False)


def show(figure: Figure) -> None:
    """Close a figure, and display it once if this is a notebook, at a resolution that keeps the notebook small.

    Parameters
    ----------
    figure : Figure
        The figure.
    """
    plt.close(figure)
    if get_ipython() is not None:
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=80)
        display(Image(picture.getvalue()))


def decibels(value: Estimate | float, spec: str = ".1f") -> str:
    """Write a level in dB without its interval, for a title or a sentence.

    Parameters
    ----------
    value : Estimate or float
        The level in dB, or an estimate whose mean is used.
    spec : str, default ".1f"
        The format of the number.

    Returns
    -------
    str
        A text such as "3.1 dB", or "n/a" for NaN.
    """
    level = value.mean if isinstance(value, Estimate) else value
    return "n/a" if math.isnan(level) else f"{level:z{spec}} dB"


def more(value: Estimate | float, spec: str = ".1f") -> str:
    """Write a difference as "more" or "less", so that a sentence stays true whatever its sign is.

    Parameters
    ----------
    value : Estimate or float
        The difference in dB, or an estimate whose mean is used.
    spec : str, default ".1f"
        The format of the number.

    Returns
    -------
    str
        A text such as "3.1 dB more", or "no more" if the number rounds to zero.

    Examples
    --------
    >>> import irslib.study.report
    >>> irslib.study.report.more(-3.14)
    '3.1 dB less'
    """
    level = value.mean if isinstance(value, Estimate) else value
    if float(format(level, spec)) == 0:
        return "no more"
    return f"{decibels(abs(level), spec)} {'less' if level < 0 else 'more'}"


def _three_digits(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def _timing(value: Estimate | float, scale: float, unit: str) -> str:
    if not isinstance(value, Estimate):
        return f"{_three_digits(scale * value)}{unit}"
    middle, low, high = (_three_digits(scale * one) for one in (value.mean, value.low, value.high))
    return f"{middle}{unit}" if math.isnan(value.low) else f"{middle} [{low}, {high}]{unit}"


def ms(seconds: Estimate | float) -> str:
    """Write a run time in milliseconds, to about three digits.

    Parameters
    ----------
    seconds : Estimate or float
        The time in seconds, or an estimate of it, whose interval is written too.

    Returns
    -------
    str
        A text such as "12.3 ms" or "12.3 [11, 13.8] ms".
    """
    return _timing(seconds, 1e3, " ms")


def times(ratio: Estimate | float) -> str:
    """Write a ratio of two run times, to about three digits.

    Parameters
    ----------
    ratio : Estimate or float
        The linear ratio, or an estimate of it, whose interval is written too.

    Returns
    -------
    str
        A text such as "4.2×".
    """
    return _timing(ratio, 1.0, "×")


def _in_cell(value: object) -> str:
    text = f"{value:g}" if isinstance(value, float) else f"{value}"
    return re.sub(r"\s*\n\s*", " ", text).replace("|", "&#124;")


def markdown_table(lines: Iterable[Mapping[str, object]]) -> str:
    """Write a table as Markdown.

    Parameters
    ----------
    lines : Iterable[Mapping[str, object]]
        A mapping from heading to value for each line, all with the same headings in the same order.

    Returns
    -------
    str
        The table, with the headings of the first line.
    """
    listed = list(lines) or [{"no rows": ""}]
    rows: list[Iterable[object]] = [list(listed[0]), ["---"] * len(listed[0]), *(line.values() for line in listed)]
    return "\n".join("| " + " | ".join(map(_in_cell, row)) + " |" for row in rows)


def table(lines: Iterable[Mapping[str, object]]) -> None:
    """Display a table in a notebook, or print its Markdown elsewhere.

    Parameters
    ----------
    lines : Iterable[Mapping[str, object]]
        A mapping from heading to value for each line, all with the same headings in the same order.

    Examples
    --------
    >>> import irslib.study
    >>> irslib.study.table([{"method": "optimal", "power (dBm)": 30.5}])
    | method | power (dBm) |
    | --- | --- |
    | optimal | 30.5 |
    """
    say(markdown_table(lines))


def latex_table(rows: pd.DataFrame, x: str, xlabel: str = "", *, column: str = "power_dbm", decimals: int = 1) -> str:
    r"""Write a sweep as a LaTeX table, with a line for each curve. It needs the package booktabs.

    An entry is the mean with half the width of its 95 % interval. If some realisations have no design, the share of
    those that have one follows in brackets. A curve's name is escaped, apart from mathematics between dollar signs.

    Parameters
    ----------
    rows : DataFrame
        Rows from `Study.run`.
    x : str
        The column that was swept, such as "sinr_db".
    xlabel : str, optional
        The heading for that column's values, in LaTeX. By default it is the column's name.
    column : str, default "power_dbm"
        The column to average.
    decimals : int, default 1
        The number of decimals.

    Returns
    -------
    str
        A `tabular` environment, to be written to a file for `\input`.
    """

    def entry(line: pd.Series) -> str:
        if math.isnan(line["mean"]):
            return "--"
        spread = "" if math.isnan(line["low"]) else rf" \pm {(line['high'] - line['low']) / 2:.{decimals}f}"
        served = "" if line["feasible"] == 100 else rf" ({math.floor(line['feasible'])}\,\%)"
        return f"${line['mean']:z.{decimals}f}{spread}${served}"

    summary = summarise_sweep(rows, x, column)
    entries = summary.assign(entry=summary.apply(entry, axis=1), **{x: summary[x].map(_in_cell)})
    grid = entries.pivot(index="curve", columns=x, values="entry")
    grid = grid.reindex(index=entries["curve"].unique(), columns=entries[x].unique()).fillna("--")
    style = grid.rename_axis(index=None, columns=xlabel or x.replace("_", " ")).style
    style = style.format_index(escape="latex-math", axis=0).format_index(escape="latex-math", axis=1)
    return style.to_latex(hrules=True, column_format="l" + "r" * grid.shape[1])


def overview(rows: pd.DataFrame, *labels: str) -> None:
    """Display a table with a line for each point.

    It gives the mean power, the shares of realisations that have a design and that are proven optimal, the number that
    failed, and the mean time.

    Parameters
    ----------
    rows : DataFrame
        Rows from `Study.run`.
    *labels : str
        The columns that tell a curve's points apart, such as "sinr_db".
    """
    table(
        {
            **dict(zip(("curve", *labels), names, strict=True)),
            "power (dBm)": mean(group),
            "feasible": share(group["power_dbm"].notna()),
            "proven": share(group["status"] == "optimal"),
            "failed": int((group["status"] == "failed").sum()),
            "time": ms(mean(group, "seconds")),
        }
        for names, group in rows.groupby(["curve", *labels], sort=False)
    )


def gap_summary(rows: pd.DataFrame) -> list[dict[str, str]]:
    """Summarise how close to a proof each family of problems came.

    Parameters
    ----------
    rows : DataFrame
        Rows from `Study.run`, whose points have the label `family`.

    Returns
    -------
    list[dict[str, str]]
        A line for `table` for each family: the share proven optimal, the mean and the largest certified gap in dB, and
        the median time in seconds.
    """
    return [
        {
            "problem": name,
            "proven": share(group["status"] == "optimal"),
            "mean gap (dB)": f"{group['gap_db'].mean(skipna=False):.3f}",
            "largest gap (dB)": f"{group['gap_db'].max(skipna=False):.3f}",
            "median time (s)": f"{group['seconds'].median():.2f}",
        }
        for name, group in rows.groupby("family", sort=False)
    ]
