"""Measure the figures of docs/performance.md. Most times are multiples of one CVXPY solve in the same run."""

import importlib.util
import statistics
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import plain_descent
from bench_lifted import peak_mb
from families import harvesters_problem
from peer import compare_with_scip

import irslib
from irslib.objectives import OBJECTIVES
from irslib.solvers import phase_descent, warm_up
from irslib.solvers.machine.blas import one_blas_thread
from irslib.solvers.machine.clock import Clock
from irslib.solvers.power_budget.wmmse import wmmse
from irslib.study.report import markdown_table

FIRST_SEED = 7_000_000  # seeds that neither the study nor any tuning has seen
GROUPS = ((6, 30), (8, 45), (8, 90), (8, 300))
RATE_SIZES = ((100, 2, 4, 0), (100, 4, 4, 0), (100, 4, 4, 15), (256, 8, 16, 0))
HARVESTER_SIZES = ((100, 0, 8, 1), (100, 0, 8, 4), (100, 2, 8, 4), (400, 1, 12, 2))
METHODS = ("optimal", "search", "sca")


def seconds(action: Callable[..., Any], *arguments: Any) -> float:
    started = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - started


def traced_mb(action: Callable[..., Any], *arguments: Any) -> float:
    tracemalloc.start()
    action(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def problems(count: int, **changes: Any) -> Any:
    return (irslib.draw_problem(irslib.Scenario(**changes), FIRST_SEED + draw) for draw in range(count))


def textbook_solve(problem: irslib.Problem) -> None:
    """The unit of time: build and solve the relaxation for fixed modes, with two information and one energy matrix."""
    channel = problem.channel([0] * problem.n_tiles)
    first, second, *harvesters = channel / np.linalg.norm(channel, axis=1)[:, None]
    w1, w2, v = (cp.Variable((problem.n_antennas,) * 2, hermitian=True) for _ in range(3))

    def heard(row: np.ndarray, matrix: Any) -> Any:
        return cp.real(row @ matrix @ row.conj())

    constraints = [w1 >> 0, w2 >> 0, v >> 0] + [heard(row, w1 + w2 + v) >= 1 for row in harvesters]
    constraints += [heard(first, w1 / 10 - w2 - v) >= 1e-6, heard(second, w2 / 10 - w1 - v) >= 1e-6]
    with warnings.catch_warnings(action="ignore"):
        cp.Problem(cp.Minimize(cp.real(cp.trace(w1 + w2 + v))), constraints).solve("CLARABEL")


def speed_table(unit: float) -> list[dict]:
    lines = {method: {"method": f"`{method}`"} for method in (*METHODS, "beamform")}
    gaps: dict[str, list[float]] = {method: [] for method in METHODS}
    for n_tiles, n_modes in GROUPS:
        drawn = list(problems(31, n_tiles=n_tiles, n_modes=n_modes))
        heading = f"T = {n_tiles}, S = {n_modes}"
        found = {method: [irslib.solve(problem, method) for problem in drawn] for method in METHODS}
        for method, solutions in found.items():
            cost = statistics.median(one.seconds for one in solutions) / unit
            lines[method][heading] = f"{cost:.3f}"
            bounds = zip(solutions, found["optimal"], strict=True)
            gaps[method] += [one.power_dbm - best.lower_bound_dbm for one, best in bounds]
        fixed = [irslib.beamform(problem, best.modes) for problem, best in zip(drawn, found["optimal"], strict=True)]
        lines["beamform"][heading] = f"{statistics.median(one.seconds for one in fixed) / unit:.4f}"
    for method, line in lines.items():
        line["above the proven bound"] = (
            f"mean {np.mean(gaps[method]):.4f} dB, most {max(gaps[method]):.4f} dB" if method in gaps else "exact"
        )
    return list(lines.values())


def tail(name: str, count: int, **changes: Any) -> dict:
    found = [irslib.solve(problem, time_limit=10, progress=False) for problem in problems(count, **changes)]
    times = [one.seconds for one in found]
    return {
        "setting": name,
        "realisations": count,
        "proven within 10 s": f"{np.mean([one.status == 'optimal' for one in found]):.1%}",
        "median (s)": f"{np.median(times):.3f}",
        "slowest (s)": f"{max(times):.2f}",
        "largest gap left (dB)": f"{max(one.gap_db for one in found):.3f}",
    }


def growth(n_tiles: int, n_modes: int) -> dict:
    drawn = list(problems(9, n_tiles=n_tiles, n_modes=n_modes))
    median = statistics.median(irslib.solve(problem, "search").seconds for problem in drawn)
    used_mb, size = traced_mb(irslib.solve, drawn[0], "search"), n_tiles * n_modes
    return {
        "T": n_tiles,
        "S": n_modes,
        "time (ms)": f"{1e3 * median:.0f}",
        "µs per T·S": f"{1e6 * median / size:.1f}",
        "memory (MB)": f"{used_mb:.1f}",
        "kB per T·S": f"{1e3 * used_mb / size:.2f}",
    }


def near_field_costs(unit: float) -> str:
    costs = []
    for cells in ((24, 20), (48, 40), (96, 100)):
        scenario = irslib.Scenario(near_field=True, cells=cells)
        median = statistics.median(seconds(irslib.draw_problem, scenario, seed) for seed in range(7))
        used_mb = traced_mb(irslib.draw_problem, scenario)
        costs.append(f"{median / unit:.2f} CVXPY solves and {used_mb:.0f} MB at {cells[0] * cells[1]:,} elements")
    return "; ".join(costs)


def rician(n_cells: int, n_users: int, n_antennas: int, count: int, bits: int | None = None) -> list[irslib.Problem]:
    channels = (irslib.rician_channels(n_cells, n_users, n_antennas, FIRST_SEED + draw) for draw in range(count))
    return [irslib.problem_from_cells(*one, bits=bits) for one in channels]


def budget_line(name: str, drawn: Any, objective: str, power_dbm: float) -> dict:
    found = [irslib.maximise(problem, objective, power_dbm, time_limit=10) for problem in drawn]
    gaps, unit = [one.value_gap for one in found if one.power_w], OBJECTIVES[objective].gap_unit
    return {
        "problem": name,
        "objective, dBm": f"`{objective}`, {power_dbm}",
        "proven": f"{sum(one.status == 'optimal' for one in found)} of {len(gaps)}",
        "mean gap": f"{np.mean(gaps):.2f} {unit}",
        "largest gap": f"{max(gaps):.2f} {unit}",
        "median time (s)": f"{np.median([one.seconds for one in found]):.2f}",
    }


def budget_table() -> list[dict]:
    return [
        budget_line("the paper's setting", problems(10), "min_harvest", 52),
        budget_line("with noise of -45 dBm", problems(10, noise_dbm=-45), "min_sinr", 52),
        budget_line("the same", problems(5, noise_dbm=-45), "sum_rate", 52),
        budget_line("tiles, K = 4, J = 0", problems(5, n_info=4, n_energy=0), "sum_rate", 0),
        budget_line("9 elements, 1 bit, K = 3", rician(9, 3, 4, 5, bits=1), "sum_rate", 15),
        budget_line("100 elements, 1 bit, K = 4", rician(100, 4, 4, 10, bits=1), "sum_rate", 0),
        budget_line("100 elements, 2 bits, K = 4", rician(100, 4, 4, 10, bits=2), "sum_rate", 0),
        budget_line("100 free elements, K = 2", rician(100, 2, 4, 10), "sum_rate", 0),
        budget_line("100 free elements, K = 4", rician(100, 4, 4, 10), "min_sinr", 0),
        *(budget_line("the same", rician(100, 4, 4, 10), "sum_rate", level) for level in (-15, 0, 15)),
        budget_line("256 free elements, K = 8", rician(256, 8, 16, 10), "sum_rate", 0),
    ]


def against_wmmse(name: str, drawn: list[irslib.Problem], weights: Any = None) -> dict:
    """The design alone against WMMSE, under each problem's own power cap. Times are processor time on one thread."""
    methods = {
        "irslib": partial(irslib.maximise, objective="sum_rate", bound=False, threads=1),
        "WMMSE, one start": partial(wmmse, starts=1),
        "WMMSE, best of twelve": partial(wmmse, starts=12),
    }
    rates, times = np.zeros((2, len(drawn), len(methods)))
    for draw, problem in enumerate(drawn):
        for place, method in enumerate(methods.values()):  # in turn, so that a change of load affects all alike
            started = time.thread_time()
            rates[draw, place] = method(problem, weights=weights).value
            times[draw, place] = time.thread_time() - started
    rate, cost = rates.mean(axis=0), times.mean(axis=0)
    line = {"problem": name, "irslib (bit/s/Hz)": f"{rate[0]:.2f}"}
    for place, rival in list(enumerate(methods))[1:]:
        line[rival] = f"{100 * (rate[place] / rate[0] - 1):+.2f} % in {cost[place] / cost[0]:.0f} times the time"
    return line


def sum_rates(n_cells: int, n_users: int, n_antennas: int, power_dbm: float) -> dict:
    drawn = [problem.replace(max_power_dbm=power_dbm) for problem in rician(n_cells, n_users, n_antennas, 10)]
    return against_wmmse(f"{n_cells} elements, K = {n_users}, N = {n_antennas}, {power_dbm} dBm", drawn)


def against_plain_scipy(name: str, drawn: list[irslib.Problem]) -> dict:
    """The descent on free phases, from the same eight starts on each problem, in processor time on one thread."""
    methods = (
        lambda problem, start: phase_descent.descend(problem, start, phase_descent.TOLERANCE, Clock()).setting,
        plain_descent.descend,
    )
    powers_dbm, times = np.zeros((2, len(drawn), 8, len(methods)))
    for draw, start, place in np.ndindex(times.shape):
        problem = drawn[draw]
        phases_rad = np.random.default_rng(start).uniform(0, 2 * np.pi, problem.n_tiles)
        with one_blas_thread():
            started = time.thread_time()
            phases_rad = methods[place](problem, phases_rad)
            times[draw, start, place] = time.thread_time() - started
        powers_dbm[draw, start, place] = irslib.beamform(problem, phases_rad).power_dbm
    (own_s, plain_s), (own_dbm, plain_dbm) = times.mean(axis=(0, 1)), powers_dbm.min(axis=1).mean(axis=0)
    return {
        "problem": name,
        "one start (ms)": f"{1e3 * own_s:.1f}",
        "plain SciPy's time over that": f"{plain_s / own_s:.0f}",
        "its best of eight above ours (dB)": f"{plain_dbm - own_dbm:+z.2f}",
    }


def descent_table() -> list[dict]:
    seeds = range(FIRST_SEED, FIRST_SEED + 5)
    kinds = {
        "the paper's 480 elements": [irslib.draw_cell_problem(irslib.Scenario(), seed) for seed in seeds],
        "100 elements, K = 4, J = 0, N = 4": rician(100, 4, 4, len(seeds)),
    }
    for sizes in HARVESTER_SIZES:
        kinds["{} elements, K = {}, J = {}, N = {}".format(*sizes)] = [
            harvesters_problem(*sizes, seed) for seed in seeds
        ]
    return [against_plain_scipy(name, drawn) for name, drawn in kinds.items()]


def show(title: str, lines: list[dict]) -> None:
    print(f"\n{title}\n\n{markdown_table(lines)}", flush=True)


def main() -> None:
    warm_up()
    unit = statistics.median(seconds(textbook_solve, problem) for problem in problems(15))
    print(f"One CVXPY solve takes {1e3 * unit:.0f} ms.")
    drawing = statistics.median(seconds(irslib.draw_problem, irslib.Scenario(n_modes=300), seed) for seed in range(15))
    print(f"Drawing a problem with S = 300 takes {drawing / unit:.3f} CVXPY solves.")
    print(f"On spherical waves, drawing takes {near_field_costs(unit)}.")
    robust = [irslib.solve(problem, channel_error_db=-20).seconds / unit for problem in problems(15)]
    print(f"`solve` with an error of -20 dB takes {np.median(robust):.1f} CVXPY solves, at most {max(robust):.1f}.")
    show("Median time in CVXPY solves, 31 realisations per group", speed_table(unit))
    show("The slowest runs of `optimal`", [tail(f"S = {size}", 200, n_modes=size) for size in (45, 300)])
    print(f"\nPeak memory of this process so far: {peak_mb():.0f} MB.")
    show("The descent on free phases, 5 realisations each", descent_table())
    show("`maximise`, on the realisations that have a design", budget_table())
    show("The mean sum rate against WMMSE, 10 realisations each", [sum_rates(*sizes) for sizes in RATE_SIZES])
    show("Growth of `search`", [growth(n_tiles, n_modes) for n_tiles in (8, 80) for n_modes in (45, 363)])
    if importlib.util.find_spec("pyscipopt"):
        show("Against SCIP at K = 2 and J = 0, each on one thread", compare_with_scip(FIRST_SEED))
    else:
        print("\nSCIP is left out: install irslib with [bench].")


if __name__ == "__main__":
    main()
