"""Draw the results of experiments, in one style.

The functions take the rows of `Study.run`, and show means over the channel realisations with their 95 % intervals.
`Study.save` writes a figure to files and displays it. `POWER` and `TIME` are the usual labels of the vertical axis.
"""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import LogLocator

from irslib.study import looks
from irslib.study.looks import Look, named, styles
from irslib.study.report import show
from irslib.study.statistics import any_failed, estimate, percent, select, share, summarise, summarise_sweep
from irslib.study.verdicts import MARKS, Claim

__all__ = [
    "POWER",
    "TIME",
    "curves",
    "for_paper",
    "gap_distribution",
    "headline",
    "histories",
    "named",
    "styles",
    "use_style",
    "verdict_grid",
]

POWER = "Transmit power (dBm)"
"""The label of an axis of transmit power."""

TIME = "Processor time (s)"
"""The label of an axis of run time."""

FEWEST_DESIGNS = 10
"""A point that rests on fewer realisations than this is not drawn, unless the experiment itself is as small."""

OUTCOME_COLOURS = {True: "#CFE5F3", False: "#F8D3B5", None: "#EDEDED"}


def use_style() -> None:
    """Set Matplotlib's global style to the study's, for all figures that follow."""
    palette = [colour for colour, _ in looks.SPARE]  # so that nothing else takes a method's colour
    settings = {"figure.constrained_layout.use": True, "figure.dpi": 80, "pdf.fonttype": 42, "grid.color": "0.9"}
    sns.set_theme("paper", "whitegrid", palette, font="DejaVu Sans", font_scale=1.15, rc=settings)


class _ShownOnce(Figure):
    """Jupyter would show a figure that ends a cell twice: as the cell's value, and as one that pyplot has open."""

    def _ipython_display_(self) -> None:
        show(self)


@contextmanager
def own_figure(width: float, height: float) -> Iterator[Figure]:
    """Open a figure in the study's style, and restore the user's own style at the end of the `with` block.

    Parameters
    ----------
    width : float
        The width in inches.
    height : float
        The height in inches.

    Yields
    ------
    Figure
        The empty figure.
    """
    with plt.rc_context():
        use_style()
        yield plt.figure(figsize=(width, height), FigureClass=_ShownOnce)


def headline(figure: Figure, message: str) -> None:
    """Give a figure its main message as a bold title, wrapped to the figure's width.

    Parameters
    ----------
    figure : Figure
        The figure to change.
    message : str
        The sentence that says what the figure shows.
    """
    text = textwrap.fill(" ".join(message.split()).replace(" dB", "\u00a0dB"), int(9.3 * figure.get_figwidth()))
    figure.suptitle(text, x=0.01, ha="left", fontsize=12, fontweight="bold")


def for_paper(figure: Figure, width_in: float = 3.5, type_pt: float = 8) -> Figure:
    """Fit a figure to one column of a paper, to be included there at its natural size. Its headline is dropped.

    Parameters
    ----------
    figure : Figure
        The figure to change, such as one from `curves`. One with a single panel fits best.
    width_in : float, default 3.5
        The column's width in inches. The default is that of the IEEE's journals.
    type_pt : float, default 8
        The size of all type, in points.

    Returns
    -------
    Figure
        The same figure, for `Study.save` or `savefig`.
    """
    figure.suptitle("")
    for text in figure.findobj(Text):
        text.set_fontsize(type_pt)
    for line in figure.findobj(Line2D):
        line.set_markersize(min(line.get_markersize(), type_pt / 2))
    for axes in figure.axes:
        axes.tick_params(labelsize=type_pt, pad=1)
    n_lines = 0
    for legend in list(figure.legends):  # a legend cannot change its columns, so it is made anew
        labels = [textwrap.fill(text.get_text(), int(120 * width_in / type_pt)) for text in legend.get_texts()]
        legend.remove()
        handles = [handle for handle in legend.legend_handles if handle is not None]
        figure.legend(handles, labels, loc="outside lower center", frameon=False, fontsize=type_pt)
        n_lines += sum(label.count("\n") + 1 for label in labels)
    figure.set_size_inches(width_in, 0.72 * width_in + n_lines * 1.5 * type_pt / 72)
    figure.set_layout_engine("constrained")
    return figure


def _label(name: str, rows: pd.DataFrame) -> str:
    """A curve's name, with whatever its averages leave out."""
    failed, feasible, proven = (
        (rows["status"] == "failed").sum(),
        rows["power_dbm"].notna(),
        rows["status"] == "optimal",
    )
    notes = [f"{failed} realisations FAILED"] if failed else []
    notes += [] if feasible.all() else [f"{share(feasible)} feasible"]
    if "method" in rows and (rows["method"] == "optimal").all() and not proven[feasible].all():
        notes.append(f"{share(proven)} proven")
    return f"{name} ({', '.join(notes)})" if notes else name


def _legend(figure: Figure, rows: pd.DataFrame, style: dict[str, Look]) -> None:
    labels = [_label(name, rows[rows["curve"] == name]) for name in style]
    lines = [plt.Line2D([], [], **look) for look in style.values()]
    columns = int(figure.get_figwidth() / (0.9 + 0.075 * max(map(len, labels), default=0)))
    figure.legend(lines, labels, loc="outside lower center", ncols=max(columns, 1), frameon=False, handlelength=3.2)


def curves(
    panels: dict[str, pd.DataFrame],
    x: str,
    xlabel: str | list[str],
    *,
    column: str = "power_dbm",
    log_x: bool = False,
    title: str = "",
    ylabel: str = "",
    bound: str = "",
) -> Figure:
    """Draw each curve's mean against a swept parameter, with its 95 % interval as a band.

    If a curve's share of realisations with a design varies, a strip below shows that share. The legend notes
    realisations that failed or had no design. A point is left out if fewer than ten realisations have a design, and
    these are also fewer than half of all.

    Parameters
    ----------
    panels : dict[str, DataFrame]
        The rows to draw in each panel, by the panel's title. Each curve must have one point for each value of `x`.
    x : str
        The numeric column for the horizontal axis, such as "sinr_db".
    xlabel : str or list[str]
        The label of that axis, or a list with one for each panel.
    column : str, default "power_dbm"
        The column to average. "seconds" is averaged geometrically, and gets a logarithmic axis.
    log_x : bool, default False
        Whether the horizontal axis is logarithmic.
    title : str, optional
        The figure's headline.
    ylabel : str, optional
        The label of the vertical axis. By default it follows from `column`.
    bound : str, optional
        A column in the same unit as `column`. If it is given, the band reaches from the mean to this column's mean, in
        place of the interval.

    Returns
    -------
    Figure
        The figure, with its panels side by side.
    """
    use_style()
    every = pd.concat(panels.values())
    style, summaries = looks.of_curves(every), [summarise_sweep(rows, x, column) for rows in panels.values()]
    varying = {name for one in summaries if len(one) for name, line in one.groupby("curve") if np.ptp(line["feasible"])}
    heights = [3.5, 1] if varying else [3.5]
    size = (max(3.6 * len(panels) + 1, 7.6), sum(heights) + 0.9 + 0.1 * len(style))
    shared: dict[str, Any] = {"sharex": "col", "sharey": "row", "squeeze": False, "height_ratios": heights}
    figure, grid = plt.subplots(len(heights), len(panels), figsize=size, **shared)
    for one in summaries:
        one.loc[(one["count"] < FEWEST_DESIGNS) & (one["feasible"] < 50), ["mean", "low", "high"]] = np.nan
    is_log = column == "seconds" and any(one["mean"].notna().any() for one in summaries)  # log fails on no data
    labels = [xlabel] * len(panels) if isinstance(xlabel, str) else xlabel
    for (name, rows), summary, axes, label in zip(panels.items(), summaries, grid.T, labels, strict=True):
        for curve in rows["curve"].unique():
            line = summary[summary["curve"] == curve].sort_values(x)
            axes[0].plot(line[x], line["mean"], **style[curve])
            band = line["low"], line["high"]
            if bound:
                band = line["mean"], summarise(select(rows, curve), [x], bound).sort_values(x)["mean"]
            axes[0].fill_between(line[x], *band, color=style[curve]["color"], alpha=0.25 if bound else 0.13, lw=0)
            if curve in varying:
                axes[1].plot(line[x], line["feasible"], **style[curve])
        axes[0].set(title=name, yscale="log" if is_log else "linear")
        axes[-1].set(xlabel=label, xscale="log" if log_x else "linear")
        ticks = np.unique(rows[x].dropna())
        axes[-1].set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes[-1].set_xticks([], minor=True)
        if is_log:
            axes[0].yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter="")
        if column == "excess_db":
            axes[0].axhline(0, color="0.3", linewidth=0.8, zorder=1)
    default = {"power_dbm": POWER, "seconds": TIME, "excess_db": "Power above the optimum (dB)"}
    grid[0, 0].set_ylabel(ylabel or default.get(column, column))
    if varying:
        grid[1, 0].set(ylabel="Feasible (%)", ylim=(-12, 112), yticks=[0, 50, 100])
    _legend(figure, every, style)
    headline(figure, title)
    return figure


def histories(panels: dict[str, pd.DataFrame], *, title: str, ylabel: str, log_x: bool = False) -> Figure:
    """Draw each curve's mean objective against the iteration, with its 95 % interval as a band.

    The objective is shown in dB above a reference. A run that has ended keeps its last value.

    Parameters
    ----------
    panels : dict[str, DataFrame]
        The rows to draw in each panel, by the panel's title. They come from `Study.run` with `histories=True`, and need
        an added column `reference_dbm`, such as the optimum of each realisation.
    title : str
        The figure's headline.
    ylabel : str
        The label of the vertical axis.
    log_x : bool, default False
        Whether the axis of iterations is logarithmic.

    Returns
    -------
    Figure
        The figure, with its panels side by side.
    """
    use_style()
    every = pd.concat(panels.values())
    style, last = looks.of_curves(every), max(2, every["iterations"].max())
    steps = np.unique(np.geomspace(1, last, 40).round().astype(int)) if log_x else np.arange(1, last + 1)
    figure, grid = plt.subplots(1, len(panels), figsize=(8.6, 4.6), sharey=True, squeeze=False)
    for (name, rows), axes in zip(panels.items(), grid[0], strict=True):
        for curve, runs in rows.groupby("curve", sort=False):
            found = runs.dropna(subset=["power_dbm", "history_dbm"])
            paths = [np.array(str(run.history_dbm).split(), float) - run.reference_dbm for run in found.itertuples()]
            line = [estimate([path[:step][-1] for path in paths], any_failed(runs)) for step in steps]
            axes.plot(steps, [one.mean for one in line], markevery=max(len(steps) // 8, 1), **style[curve])
            band = [one.low for one in line], [one.high for one in line]
            axes.fill_between(steps, *band, color=style[curve]["color"], alpha=0.13, lw=0)
        axes.set(title=name, xlabel="Iteration", xscale="log" if log_x else "linear", xlim=(1, steps[-1]))
        axes.xaxis.set_major_formatter("{x:g}")
    grid[0, 0].set_ylabel(ylabel)
    _legend(figure, every, style)
    headline(figure, title)
    return figure


def gap_distribution(axes: Axes, gaps_db: dict[str, pd.Series], style: dict[str, Look] | None = None) -> None:
    """Draw each method's share of realisations within a given gap of the optimum, with a 95 % band.

    Parameters
    ----------
    axes : Axes
        The axes to draw on.
    gaps_db : dict[str, Series]
        Each method's power above the optimum in dB, with one value for each realisation. NaN stands for no design,
        which is within no gap.
    style : dict[str, Look], optional
        The keywords of `Axes.plot` for each method. By default they come from `styles`.
    """
    largest = max([1.0, *(gaps.fillna(0).max() for gaps in gaps_db.values())])
    grid, style = np.concatenate([[0], np.geomspace(0.002, 1.3 * largest, 120)]), style or styles(gaps_db)
    for name, gaps in gaps_db.items():
        shares = [percent(gaps <= gap + 1e-3) for gap in grid]
        label = looks.name(name) + ("" if gaps.notna().all() else f" ({share(gaps.notna())} feasible)")
        axes.plot(grid, [one.mean for one in shares], label=label, markevery=12, markersize=4, **style[name])
        band = [one.low for one in shares], [one.high for one in shares]
        axes.fill_between(grid, *band, color=style[name]["color"], alpha=0.13, linewidth=0)
    axes.set_xscale("symlog", linthresh=0.01, linscale=0.4)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="Power above the optimum (dB)", ylabel="Realisations within that gap (%)", xlim=(0, grid[-1]))
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def verdict_grid(claims: dict[str, list[Claim]], title: str) -> Figure:
    """Draw every test's mean effect and outcome, with a panel for each claim and a column for each variant.

    Parameters
    ----------
    claims : dict[str, list[Claim]]
        The claims of each variant, by its name. All variants must have the same claims and tests, and there must be at
        least two claims.
    title : str
        The figure's headline.

    Returns
    -------
    Figure
        The figure.
    """
    use_style()
    first = next(iter(claims.values()))
    heights = [len(claim.tests) for claim in first]
    figure, panels = plt.subplots(len(first), figsize=(max(3 + 1.05 * len(claims), 7.6), 7), height_ratios=heights)
    for number, (claim, axes) in enumerate(zip(first, panels, strict=True)):
        lines = list(zip(*(found[number].tests for found in claims.values()), strict=True))
        axes.imshow([[to_rgb(OUTCOME_COLOURS[test.holds]) for test in line] for line in lines], aspect="auto")
        for row, line in enumerate(lines):
            for place, test in enumerate(line):
                text = f"{MARKS[test.holds]} {test.effect.mean:z.2f}".replace("nan", "n/a")
                axes.text(place, row, text, ha="center", va="center")
        axes.set_yticks(range(len(lines)), [test.condition.partition(" (")[0] for test in claim.tests])
        axes.set_xticks([])
        axes.set_title(claim.name, loc="left")
        axes.grid(False)
    panels[-1].set_xticks(range(len(claims)), [textwrap.fill(name.replace(" m", "\u00a0m"), 13) for name in claims])
    panels[-1].set_xlabel("Mean effect in dB:  ✓ holds,  ✗ fails,  ? undecided")
    headline(figure, title)
    return figure
