"""Draw a solution: the surface's setting, and by how much each receiver exceeds its target.

`Solution.plot` and `irslib solve --plot` use these figures, which need only the solution and no scenario.
"""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from irslib.objectives import OBJECTIVES
from irslib.solution import Receiver, Solution
from irslib.study import plots
from irslib.units import from_db

LABELLED = 12  # receivers or tiles, up to which each gets its value written out


def phase_map(axes: Axes, phases_rad: np.ndarray, tile_grid: tuple[int, int] | None = None) -> None:
    """Draw the phase of each element as a colour, with a colour bar.

    Parameters
    ----------
    axes : Axes
        The axes to draw on.
    phases_rad : ndarray
        The phases in radians, from 0 to 2π, of shape (x, y). NaN marks an element that does not reflect.
    tile_grid : tuple[int, int], optional
        The numbers of tiles along x and y, to outline the tiles.
    """
    cells_x, cells_y = phases_rad.shape
    extent = (0, cells_x, 0, cells_y)
    colours = colormaps["twilight"].with_extremes(bad="green")
    image = axes.imshow(np.degrees(phases_rad).T, colours, vmin=0, vmax=360, origin="lower", extent=extent)
    tiles_x, tiles_y = tile_grid or (1, 1)
    axes.set_xticks(np.linspace(0, cells_x, tiles_x + 1))
    axes.set_yticks(np.linspace(0, cells_y, tiles_y + 1))
    axes.grid(color="white", linewidth=1.5)
    title = "Phase map" + " (green is off)" * bool(np.isnan(phases_rad).any())
    axes.set(title=title, xlabel="Element along x", ylabel="Element along y", axisbelow=False)
    axes.figure.colorbar(image, label="Phase (degrees)", shrink=0.8)


def _bars(axes: Axes, receivers: list[Receiver], heights: list[float]) -> None:
    names = [f"{'IR' if one.kind == 'information' else 'ER'} {one.index}" for one in receivers]
    bars = axes.bar(names, heights, color=["0.6" if one.kind == "information" else "C1" for one in receivers])
    if len(receivers) <= LABELLED:
        axes.bar_label(bars, fmt="{:z.2f}")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def margins(axes: Axes, solution: Solution) -> None:
    """Draw a bar for each receiver that has a target: what it gets over what it requires, in dB.

    Parameters
    ----------
    axes : Axes
        The axes to draw on.
    solution : Solution
        A solution with a design.
    """
    receivers = [one for one in solution.receivers if one.required > -np.inf]
    margins_db = [one.margin_db for one in receivers]
    _bars(axes, receivers, margins_db)
    axes.set(title="Margins" if solution.channel_error_db is None else "Margins in the worst case")
    axes.set(ylabel="Achieved over required (dB)", ylim=(0, max([1, *(1.15 * one for one in margins_db)])))


def _maximised(axes: Axes, solution: Solution) -> None:
    """Draw a bar for each receiver whose rate, SINR or harvested power was maximised."""
    receivers = [one for one in solution.receivers if one.required == -np.inf]
    levels = np.array([one.achieved for one in receivers])
    if solution.objective == "sum_rate":
        _bars(axes, receivers, np.log2(1 + from_db(levels)).tolist())
        axes.set(title="Rates", ylabel="bit/s/Hz")
    else:
        _bars(axes, receivers, levels.tolist())
        axes.set(title="Harvests" if solution.objective == "min_harvest" else "SINRs", ylabel=solution.unit)
    axes.margins(y=0.15)


def _one_value_each(axes: Axes, values: np.ndarray, title: str, xlabel: str, ylabel: str) -> None:
    axes.plot(values, "o", markersize=6 if len(values) <= LABELLED else 3)
    axes.set(title=title, xlabel=xlabel, ylabel=ylabel)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))


def _remark(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", va="center", parse_math=False, transform=axes.transAxes)
    axes.set_axis_off()


def _setting(axes: Axes, solution: Solution) -> None:
    phases_rad = None if solution.cell_phases_rad is None else np.squeeze(solution.cell_phases_rad)
    if phases_rad is not None and solution.cell_amplitudes is not None:
        phases_rad = np.where(np.squeeze(solution.cell_amplitudes) == 0, np.nan, phases_rad)
    if phases_rad is not None and phases_rad.ndim == 2:
        phase_map(axes, phases_rad)
    elif phases_rad is not None:
        _one_value_each(axes, np.degrees(phases_rad).ravel(), "Phases", "Element", "Phase (degrees)")
    elif solution.modes is not None:
        _one_value_each(axes, solution.modes, "Modes", "Tile", "Mode, counted from 0")
    else:
        _remark(axes, "This design does not use the surface.")


def _title(solution: Solution) -> str:
    if solution.objective is not None:
        kind = OBJECTIVES[solution.objective]
        gap = "" if solution.value_gap is None else f"; no design gives {solution.value_gap:.2f} {kind.gap_unit} more"
        proof = ", proven optimal" if solution.status == "optimal" else gap
        return f"With {solution.power_dbm:.1f} dBm the {kind.words} is {solution.value:.2f} {kind.unit}{proof}"
    gap = f", at most {solution.gap_db:.2f} dB above the optimum" if solution.gap_db is not None else ""
    proof = ", proven optimal" if solution.status == "optimal" else gap
    return f"Surface setting and margins of a design with {solution.power_dbm:.1f} dBm{proof}"


def of_solution(solution: Solution) -> Figure:
    """Draw the figure of `Solution.plot`.

    Parameters
    ----------
    solution : Solution
        Any solution. One without a design gives a figure with its message.

    Returns
    -------
    Figure
        The surface's setting, beside what the receivers get.
    """
    with plots.own_figure(9, 3.9) as figure:
        if solution.power_w is None:
            _remark(figure.subplots(), textwrap.fill(solution.message, 90))
            plots.headline(figure, f"There is no design: the status is {solution.status}")
            return figure
        has_targets = {one.required > -np.inf for one in solution.receivers} or {True}
        left, *others = figure.subplots(1, 1 + len(has_targets), width_ratios=[1.5] + [1] * len(has_targets))
        _setting(left, solution)
        if solution.achieved_db is None:
            _remark(others[0], "This solution holds no margins:\n`irslib.evaluate` gives them.")
        else:
            for axes, is_held in zip(others, sorted(has_targets), strict=True):
                (margins if is_held else _maximised)(axes, solution)
        plots.headline(figure, _title(solution))
    return figure


def save(solutions: list[Solution], path: Path) -> None:
    """Write a figure of one or many solutions to a file.

    Parameters
    ----------
    solutions : list[Solution]
        One solution, which is drawn in full, or many, of which each one's power or value and its bound are drawn.
    path : Path
        The file to write. Its suffix sets the format.
    """
    figure = of_solution(solutions[0]) if len(solutions) == 1 else _of_many(solutions)
    figure.savefig(path, dpi=130)
    plt.close(figure)


def _of_many(solutions: list[Solution]) -> Figure:
    with plots.own_figure(8, 3.9) as figure:
        axes = figure.subplots()
        kind = next((OBJECTIVES[one.objective] for one in solutions if one.objective), None)
        pairs = [(one.value, one.upper_bound) if kind else (one.power_dbm, one.lower_bound_dbm) for one in solutions]
        designs, bounds = np.array(pairs, float).T
        axes.plot(designs, "o", markersize=4, label="design")
        axes.plot(bounds, "_", label="upper bound" if kind else "lower bound")
        axes.set(xlabel="Realisation", ylabel=f"{kind.label} ({kind.unit})" if kind else plots.POWER)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend()
        found = sum(one.power_w is not None for one in solutions)
        plots.headline(figure, f"{found} of {len(solutions)} realisations have a design")
    return figure
