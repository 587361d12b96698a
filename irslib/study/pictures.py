"""Draw one design in its scenario, or one harvester.

These figures are not registered with pyplot, so a widget can redraw them without leaving old ones open. `Study.save`
writes and displays them.
"""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from irslib.channels import tile_problem
from irslib.harvesters import LogisticHarvester
from irslib.measured_harvester import MeasuredHarvester
from irslib.problem import Problem
from irslib.propagation import Propagation, draw_propagation
from irslib.scenario import Scenario
from irslib.solution import Solution
from irslib.solvers import solve
from irslib.study import design_plots, looks
from irslib.study.pattern import power_at_w, reflected_power_w
from irslib.study.plots import headline, use_style
from irslib.study.statistics import Estimate
from irslib.units import from_dbm, to_db, to_dbm

DYNAMIC_RANGE_DB = 30


def _coefficients(solution: Solution) -> np.ndarray:
    amplitudes = 1 if solution.cell_amplitudes is None else solution.cell_amplitudes
    return amplitudes * np.exp(1j * np.asarray(solution.cell_phases_rad))


def harvester_fit(curve: MeasuredHarvester, fit: LogisticHarvester, target_dbm: float) -> Figure:
    """Draw a measured harvester beside its logistic fit, and mark the RF input that each needs for a target.

    Parameters
    ----------
    curve : MeasuredHarvester
        The measured table.
    fit : LogisticHarvester
        The fitted curve, usually `curve.fit_logistic()`.
    target_dbm : float
        The harvested power to mark, in dBm. It must lie within the measured outputs.

    Returns
    -------
    Figure
        The harvested power against the RF input, both in dBm.
    """
    use_style()
    figure = Figure(figsize=(6, 3.8))
    axes = figure.subplots()
    inputs_dbm = to_dbm(np.array(curve.inputs_w))
    grid_dbm = np.linspace(inputs_dbm[np.isfinite(inputs_dbm)][0], inputs_dbm[-1], 300)
    axes.plot(inputs_dbm, to_dbm(np.array(curve.outputs_w)), "C2o-", markersize=3, label="measured table")
    axes.plot(grid_dbm, to_dbm(fit.output_w(from_dbm(grid_dbm))), "C1--", label="logistic fit")
    needed_dbm = [to_dbm(one.input_w(float(from_dbm(target_dbm)))) for one in (curve, fit)]
    axes.plot(needed_dbm, [target_dbm] * 2, "k|-", markersize=9, linewidth=2, label=f"inputs for {target_dbm:g} dBm")
    axes.set(xlabel="RF input (dBm)", ylabel="Harvested output (dBm)")
    axes.set_ylim(bottom=max(axes.get_ylim()[0], target_dbm - DYNAMIC_RANGE_DB))
    axes.legend()
    headline(figure, "A measured harvester and its logistic fit")
    return figure


def _beam_pattern(axes: Axes, scenario: Scenario, paths: Propagation, power_w: np.ndarray) -> None:
    level_db = to_db(power_w / np.nanmax(power_w))
    image = axes.imshow(level_db.T, "cividis", vmin=-DYNAMIC_RANGE_DB, vmax=0, origin="lower", extent=(-1, 1, -1, 1))
    kinds = (
        ("IR", paths.reflected[: scenario.n_info], "s", "white"),
        ("ER", paths.reflected[scenario.n_info :], "o", "red"),
    )
    for name, directions, marker, colour in kinds:
        x, y, _ = directions.reshape(-1, 3).T
        axes.scatter(x, y, 22, marker=marker, facecolors="none", edgecolors=colour, label=f"paths to {name}s")
    axes.grid(False)
    title = f"Beam pattern at {scenario.energy_distance_m:g} m" if scenario.near_field else "Beam pattern"
    axes.set(title=title, xlabel="Direction cosine Ax", ylabel="Direction cosine Ay")
    below: dict = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.22), "facecolor": "0.75", "fontsize": 9}
    axes.legend(ncols=2, columnspacing=0.5, handletextpad=0, **below)
    axes.figure.colorbar(image, label="Power relative to the peak (dB)", shrink=0.8)


def _surface(
    scenario: Scenario, paths: Propagation, problem: Problem, solution: Solution, last_width: float
) -> tuple[Figure, Axes]:
    """A figure with the phase map and the beam pattern, and a third panel that is left empty."""
    if solution.cell_phases_rad is None:
        raise ValueError("the solution has no surface setting to draw")
    use_style()
    figure = Figure(figsize=(8.6 + 3.7 * last_width, 4.1))
    left, middle, right = figure.subplots(1, 3, width_ratios=[1.2, 1.1, last_width])
    design_plots.phase_map(left, solution.cell_phases_rad, problem.tile_grid)
    axis = np.linspace(-1, 1, 61 if scenario.near_field else 121)
    power_w = reflected_power_w(scenario, paths, _coefficients(solution), solution.beams, axis)
    _beam_pattern(middle, scenario, paths, power_w)
    return figure, right


def design(scenario: Scenario, paths: Propagation, problem: Problem, solution: Solution) -> Figure:
    """Draw a design's phase map, the surface's beam pattern, and the receivers' margins.

    Parameters
    ----------
    scenario : Scenario
        The scenario that the problem was drawn from.
    paths : Propagation
        The paths of the channel realisation.
    problem : Problem
        The problem of those paths.
    solution : Solution
        A solution of that problem which sets the surface.

    Returns
    -------
    Figure
        The three panels, side by side.
    """
    figure, right = _surface(scenario, paths, problem, solution, 0.8)
    design_plots.margins(right, solution)
    headline(
        figure, f"Phases, beam pattern and margins of a design with {solution.power_dbm:.1f} dBm of transmit power"
    )
    return figure


def overview(scenario: Scenario, seed: int, excess: dict[str, Estimate], title: str) -> Figure:
    """Solve one channel realisation, and draw its optimum beside the extra power that other methods need.

    Parameters
    ----------
    scenario : Scenario
        The scenario to draw from.
    seed : int
        The number of the realisation.
    excess : dict[str, Estimate]
        Each method's mean power over the optimum's in dB, as from `paired`, by the method's name.
    title : str
        The figure's title.

    Returns
    -------
    Figure
        The phase map, the beam pattern, and a bar for each method.
    """
    paths = draw_propagation(scenario, seed)
    problem = tile_problem(scenario, paths)
    figure, axes = _surface(scenario, paths, problem, solve(problem), 1.0)
    means, colours = [one.mean for one in excess.values()], [look["color"] for look in looks.styles(excess).values()]
    bars = axes.barh([textwrap.fill(looks.name(method), 15) for method in excess], means, color=colours)
    axes.bar_label(bars, [f"{one.mean:+z.1f} dB\n{one.count} draws" for one in excess.values()], padding=3)
    axes.axvline(0, color=looks.METHODS["optimal"].colour, linewidth=2)
    axes.set(title="What others need, on average", xlabel="Power above the optimum (dB)")
    axes.margins(x=0.65)
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    headline(figure, title)
    return figure


def power_maps(scenario: Scenario, seed: int, designs: dict[str, Solution], title: str) -> Figure:
    """Draw the power that each design delivers in front of the surface, in dBm for 1 W sent.

    The maps use spherical waves. They lie in the plane of the surface's normal and the first path to the last receiver,
    which is marked at the energy receivers' distance.

    Parameters
    ----------
    scenario : Scenario
        The scenario that the designs were made for.
    seed : int
        The number of their channel realisation.
    designs : dict[str, Solution]
        The solutions, by the title of their panel. One that does not set the surface leaves its panel empty.
    title : str
        The figure's title.

    Returns
    -------
    Figure
        One map for each design, on one colour scale.
    """
    use_style()
    paths, reach_m = draw_propagation(scenario, seed), scenario.energy_distance_m
    ax, ay, az = paths.reflected[-1, 0]
    side = np.array([np.cos(angle := np.arctan2(ay, ax)), np.sin(angle), 0])
    across, out = reach_m * np.linspace(-0.6, 1.4, 140), reach_m * np.linspace(0.1, 2, 133)
    points_m = across[:, None] * side + out[:, None, None] * np.array([0, 0, 1])
    levels = {
        name: to_dbm(power_at_w(scenario, paths, _coefficients(one), one.beams, points_m) / one.power_w)
        for name, one in designs.items()
        if one.cell_phases_rad is not None and one.power_w
    }
    figure, top = Figure(figsize=(9, 4.9)), max((one.max() for one in levels.values()), default=0)
    half_m = min(
        np.multiply(scenario.cells, scenario.cell_size_wavelengths * scenario.wavelength_m) / 2 / abs(side[:2])
    )
    for name, axes in zip(designs, figure.subplots(1, len(designs), sharey=True, squeeze=False)[0], strict=True):
        if name in levels:
            limits: dict = {"vmin": top - DYNAMIC_RANGE_DB, "vmax": top, "cmap": "cividis", "rasterized": True}
            image = axes.pcolormesh(across, out, levels[name], **limits)
        axes.plot([-half_m, half_m], [0, 0], "k", linewidth=5, solid_capstyle="butt", clip_on=False, label="surface")
        place = reach_m * np.hypot(ax, ay), reach_m * az
        axes.scatter(*place, 170, facecolors="none", edgecolors="red", linewidths=1.5, label="energy receiver")
        axes.set(title=name, xlabel="Along the surface (m)", aspect="equal", xlim=across[[0, -1]], ylim=(0, out[-1]))
        axes.grid(False)
    figure.axes[0].set_ylabel("Distance from the surface (m)")
    figure.axes[0].legend(loc="upper left")
    if levels:
        figure.colorbar(image, ax=figure.axes, label="Received for 1 W sent (dBm)", shrink=0.8)
    headline(figure, title)
    return figure
