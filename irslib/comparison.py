"""A user's own method against the proven optimum and the built-in methods."""

import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from irslib import checks, solvers
from irslib.model.channels import draw_problem
from irslib.model.scenario import Scenario
from irslib.problem import Problem, Solution, evaluate
from irslib.solvers.machine.clock import raise_if_interrupted
from irslib.units import to_dbm

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Method = Callable[[Problem], Any]
REFERENCE, FREE_REFERENCE = "optimal", "optimise_cells"
OFF_GRID_RAD = 1e-3  # from one of a cell's phase levels


@dataclass(frozen=True, eq=False)
class Comparison:
    """`rows` has one line per method and draw; `table` one per method."""

    rows: "pd.DataFrame"

    @property
    def table(self) -> "pd.DataFrame":
        """Means in dB over the draws with a verified design; NaN if the method raised on any draw."""
        import pandas as pd

        from irslib.study.statistics import mean

        lines = {}
        for name, group in self.rows.groupby("method", sort=False):
            gap = mean(group, "gap_db")
            lines[name] = {
                "power_dbm": mean(group).mean,
                "gap_db": gap.mean,
                "gap_low_db": gap.low,
                "gap_high_db": gap.high,
                "certified_gap_db": mean(group, "certified_gap_db").mean,
                "feasible": group["power_dbm"].notna().mean(),
                "proven": (group["status"] == "optimal").mean(),
                "rejected": int((group["status"] == "rejected").sum()),
                "failed": int((group["status"] == "failed").sum()),
                "median_seconds": group["seconds"].median(),
            }
        return pd.DataFrame.from_dict(lines, orient="index").rename_axis("method")

    def plot(self) -> "Figure":
        """Each method's distribution of gaps: to the optimum where that is proven on every draw."""
        from irslib.study import plots
        from irslib.study.report import decibels

        reference = self.rows[self.rows["method"] == REFERENCE]
        if reference.empty:
            level = "the lower bound"
        elif (reference["status"] == "feasible").any():
            level = "irslib's best design"
        else:
            level = "the optimum"
        groups = self.rows[self.rows["method"] != REFERENCE].groupby("method", sort=False)
        means = self.table["gap_db"].drop(REFERENCE, errors="ignore")
        with plots.own_figure(8, 3.6) as figure:
            axes = figure.subplots()
            plots.gap_distribution(axes, {str(name): group["gap_db"] for name, group in groups})
            axes.set_xlabel(f"Power above {level} (dB)")
            plots.headline(figure, f"On average {means.index[0]} ends {decibels(means.iloc[0], '.2f')} above {level}")
        return figure

    def __str__(self) -> str:
        wrong = self.rows[self.rows["status"].isin(["failed", "rejected"])].groupby("method").head(1)
        notes = [f"{row.method}, draw {row.draw}: {row.status}: {row.message}" for row in wrong.itertuples()]
        return "\n".join([self.table.to_string(float_format="{:z.3f}".format), *notes])

    __repr__ = __str__


def _outcome(solution: Solution) -> dict[str, Any]:
    raise_if_interrupted(solution.message)
    return {"status": solution.status, "power_dbm": solution.power_dbm, "message": solution.message}


def _with_phases(problem: Problem, choice: Any) -> tuple[Problem, Any]:
    """The problem and its modes, for a choice that is modes, or a phase (or a unit coefficient) for every cell."""
    values, levels = checks.numbers("modes", choice, complex), problem.tile_phases_rad
    is_per_cell = problem.has_free_phases or (levels is not None and levels[0, 0].size == 1)
    is_coefficient = bool(np.iscomplexobj(choice))
    if not is_per_cell or not (problem.has_free_phases or is_coefficient or np.any(values.real % 1)):
        return problem, choice
    if values.size != problem.n_tiles or (is_coefficient and not np.allclose(np.abs(values), 1, atol=1e-6)):
        raise checks.expected(
            "phases", f"{problem.n_tiles} in radians, or as many coefficients of modulus 1", f"{values!s:.60}"
        )
    phases = (np.angle(values) if is_coefficient else values.real).ravel()
    if levels is None or problem.has_free_phases:
        if np.abs(phases).max() > 50 and np.abs(phases).max() <= 360:
            warnings.warn("phases up to 360 look like degrees, but are taken as radians", checks.InputWarning, 5)
        rows = problem.channel_at(phases)
        return problem.replace(
            direct=rows, tiles=np.zeros((1, 1, *rows.shape)), mode_phases_rad=None, tile_grid=None
        ), [0]
    distances = np.abs(np.angle(np.exp(1j * (phases[:, None] - levels[:, :, 0, 0]))))
    for cell in np.flatnonzero(distances.min(axis=1) > OFF_GRID_RAD):
        raise checks.expected(f"cell {cell}", f"one of its {problem.n_modes} phase levels", f"{phases[cell]:.4g} rad")
    return problem, distances.argmin(axis=1)


def _design_of(solution: Solution) -> tuple[Any, np.ndarray] | None:
    """A solution as a user's method would return it."""
    if solution.power_w is None:
        return None
    if solution.modes is None and solution.cell_phases_rad is not None:
        return np.exp(1j * solution.cell_phases_rad), solution.beams
    return solution.modes, solution.beams


def _verified(problem: Problem, answer: Any) -> dict[str, Any]:
    """Nothing that the answer says of itself is believed: power and constraints come from modes and beams."""
    if isinstance(answer, Solution):
        answer = _design_of(answer)
    if answer is None:
        return {"status": "unknown", "power_dbm": None, "message": "the method returned no design"}
    if isinstance(answer, tuple | list) and len(answer) in (2, 3) and np.ndim(answer[1]) == 2:
        found = evaluate(*_with_phases(problem, answer[0]), np.concatenate(answer[1:]))
        if found.feasible:
            return {"status": "feasible", "power_dbm": float(to_dbm(found.power_w)), "message": ""}
        worst = int(found.margins_db.argmin())
        short = f"receiver {worst} is {-found.margins_db[worst]:.3g} dB short of its target"
        raise checks.InputError(short if found.power_w <= problem.max_power_w else "the power cap is exceeded")
    solution = solvers.beamform(*_with_phases(problem, answer))
    return _outcome(solution) | {"status": "unknown" if solution.power_w is None else "feasible"}


def _run_own(method: Method, problem: Problem) -> dict[str, Any]:
    copy, started = problem.replace(), time.perf_counter()  # a copy, so that no method can change the test
    try:
        answer = method(copy)
    except Exception as error:
        return {"status": "failed", "power_dbm": None, "message": f"{type(error).__name__}: {error}"}
    seconds = time.perf_counter() - started
    try:
        return _verified(problem, answer) | {"seconds": seconds}
    except ValueError as error:
        return {"status": "rejected", "power_dbm": None, "message": str(error), "seconds": seconds}


def _built_in(problem: Problem, names: list[str], seed: int, work_budget: float) -> dict[str, Solution]:
    """The reference comes first. With free phases there are no modes for the others to choose."""
    if problem.has_free_phases:
        return {FREE_REFERENCE: solvers.optimise_cells(problem, seed=seed)}
    budgets = {
        name: {"work_budget": work_budget, "progress": False} if "work_budget" in solvers.options_of(name) else {}
        for name in names
    }
    return {name: solvers.solve(problem, name, seed, None, **budget) for name, budget in budgets.items()}


def compare(
    methods: Method | Mapping[str, Method],
    problems: Scenario | Problem | Iterable[Problem] | None = None,
    *,
    draws: int = 20,
    seed: int = 0,
    against: Sequence[str] = ("search", "sca", "random_modes"),
    work_budget: float = 3e8,
    progress: bool = True,
) -> Comparison:
    """Run functions from a Problem to modes, or to (modes, beams), verify their designs, and rank them.

    `problems` is a Scenario (the default one if None), drawn `draws` times, or your own problems. Modes alone
    get the best beams. On per-cell problems a function may return each cell's phase in place of its mode.
    `gap_db` is to `optimal`'s design and `certified_gap_db` to the lower bound; with free phases both are to that.
    `progress` shows a bar on stderr once a second has passed.
    """
    import pandas as pd
    from tqdm import tqdm

    from irslib.study.points import DRAWS_PER_SEED

    own = dict(methods) if isinstance(methods, Mapping) else {getattr(methods, "__name__", "yours"): methods}
    built_in = list(dict.fromkeys([REFERENCE, *([against] if isinstance(against, str) else against)]))
    checks.known_names("method", built_in, solvers.METHODS)
    for name, method in own.items():
        if name in (*built_in, FREE_REFERENCE) or not callable(method):
            raise checks.expected("methods", "functions whose names differ from the built-in ones", repr(name))
    first = checks.integer("seed", seed) * DRAWS_PER_SEED
    problems, count = [problems] if isinstance(problems, Problem) else problems, None
    if problems is None or isinstance(problems, Scenario):
        scenario, count = problems or Scenario(), checks.integer("draws", draws, 1)
        problems = (draw_problem(scenario, first + draw) for draw in range(count))
    solvers.warm_up()
    rows = []
    for draw, problem in enumerate(tqdm(problems, "compare", count, unit="draw", delay=1, disable=not progress)):
        if not isinstance(problem, Problem):
            raise checks.expected(f"problem {draw}", "a Problem", problem)
        solutions = _built_in(problem, built_in, first + draw, work_budget)
        found = {name: _outcome(one) | {"seconds": one.seconds} for name, one in solutions.items()}
        best = next(iter(solutions.values()))
        levels = {
            "optimum_dbm": best.lower_bound_dbm if problem.has_free_phases else best.power_dbm,
            "bound_dbm": best.lower_bound_dbm,
        }
        for name, row in ({name: _run_own(method, problem) for name, method in own.items()} | found).items():
            rows.append({"method": name, "draw": draw, **row, **levels})
    if not rows:
        raise checks.expected("problems", "at least one", "none")
    table = pd.DataFrame(rows).astype({"power_dbm": float, "optimum_dbm": float, "bound_dbm": float})
    return Comparison(
        table.assign(
            gap_db=table["power_dbm"] - table["optimum_dbm"], certified_gap_db=table["power_dbm"] - table["bound_dbm"]
        )
    )
