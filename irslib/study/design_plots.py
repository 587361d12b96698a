"""The picture of one solution: the surface's setting, and each receiver's margin."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from irslib.problem import Solution
from irslib.study import plots

LABELLED = 12  # receivers or tiles, up to which each gets its value written out


def phase_map(axes: Axes, phases_rad: np.ndarray, tile_grid: tuple[int, int] | None = None) -> None:
    """Phases (x, y), with the tiles outlined if their grid is known."""
    cells_x, cells_y = phases_rad.shape
    extent = (0, cells_x, 0, cells_y)
    image = axes.imshow(np.degrees(phases_rad).T, "twilight", vmin=0, vmax=360, origin="lower", extent=extent)
    tiles_x, tiles_y = tile_grid or (1, 1)
    axes.set_xticks(np.linspace(0, cells_x, tiles_x + 1))
    axes.set_yticks(np.linspace(0, cells_y, tiles_y + 1))
    axes.grid(color="white", linewidth=1.5)
    axes.set(title="Phase map", xlabel="Cell along x", ylabel="Cell along y", axisbelow=False)
    axes.figure.colorbar(image, label="Phase (degrees)", shrink=0.8)


def margins(axes: Axes, solution: Solution) -> None:
    receivers = solution.receivers
    names = [f"{'IR' if one.kind == 'information' else 'ER'} {one.index}" for one in receivers]
    margins_db = [one.margin_db for one in receivers]
    bars = axes.bar(names, margins_db, color=["0.6" if one.kind == "information" else "C1" for one in receivers])
    if len(receivers) <= LABELLED:
        axes.bar_label(bars, fmt="{:z.2f}")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.set(title="Margins" if solution.channel_error_db is None else "Margins in the worst case")
    axes.set(ylabel="Achieved over required (dB)", ylim=(0, max([1, *(1.15 * one for one in margins_db)])))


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
    if phases_rad is not None and phases_rad.ndim == 2:
        phase_map(axes, phases_rad)
    elif phases_rad is not None:
        _one_value_each(axes, np.degrees(phases_rad).ravel(), "Phases", "Cell", "Phase (degrees)")
    elif solution.modes is not None:
        _one_value_each(axes, solution.modes, "Modes", "Tile", "Mode, counted from 0")
    else:
        _remark(axes, "This design does not use the surface.")


def _title(solution: Solution) -> str:
    gap = f", at most {solution.gap_db:.2f} dB above the optimum" if solution.gap_db is not None else ""
    proof = ", proven optimal" if solution.status == "optimal" else gap
    return f"This design meets every target with {solution.power_dbm:.1f} dBm{proof}"


def of_solution(solution: Solution) -> Figure:
    """The work of `Solution.plot`."""
    with plots.own_figure(9, 3.9) as figure:
        if solution.power_w is None:
            _remark(figure.subplots(), textwrap.fill(solution.message, 90))
            plots.headline(figure, f"There is no design: the status is {solution.status}")
            return figure
        left, right = figure.subplots(1, 2, width_ratios=[1.5, 1])
        _setting(left, solution)
        if solution.achieved_db is None:
            _remark(right, "This solution holds no margins:\n`irslib.evaluate` gives them.")
        else:
            margins(right, solution)
        plots.headline(figure, _title(solution))
    return figure


def save(solutions: list[Solution], path: Path) -> None:
    """One solution's picture, or the power of each of many."""
    figure = of_solution(solutions[0]) if len(solutions) == 1 else _of_many(solutions)
    figure.savefig(path, dpi=130)
    plt.close(figure)


def _of_many(solutions: list[Solution]) -> Figure:
    with plots.own_figure(8, 3.9) as figure:
        axes = figure.subplots()
        axes.plot(np.array([one.power_dbm for one in solutions], float), "o", markersize=4, label="design")
        axes.plot(np.array([one.lower_bound_dbm for one in solutions], float), "_", label="lower bound")
        axes.set(xlabel="Realisation", ylabel=plots.POWER)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend()
        found = sum(one.power_w is not None for one in solutions)
        plots.headline(figure, f"{found} of {len(solutions)} realisations have a design")
    return figure
