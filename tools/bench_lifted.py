"""Measure the compiled solver of Algorithm 1's program, for docs/performance.md."""

import itertools
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np

import irslib
from irslib.solvers import warm_up
from irslib.solvers.lifted.interior import InteriorPoint
from irslib.solvers.lifted.program import Program
from irslib.solvers.machine.blas import one_blas_thread
from irslib.study.report import markdown_table

SEED = 7_000_000
SIZES = ((6, 30), (8, 45), (8, 90))
TIMED_STEPS = 4


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def newton_steps(n_tiles: int, n_modes: int) -> dict:
    """Time some steps on one and on two threads. It runs in a process of its own, so that the peak memory is its."""
    warm_up()
    problem = irslib.draw_problem(irslib.Scenario(n_tiles=n_tiles, n_modes=n_modes), SEED)
    program, seconds = Program(problem, 3 * irslib.solve(problem).power_w, True, map), []
    with one_blas_thread(), ThreadPoolExecutor(2) as pool:
        for mapper in (map, pool.map):
            for group in program.groups:
                group.mapper = mapper
            steps, started = iter(InteriorPoint(program, np.zeros((n_tiles, n_modes)))), time.perf_counter()
            list(itertools.islice(steps, TIMED_STEPS))
            seconds.append((time.perf_counter() - started) / TIMED_STEPS)
    n_matrices = len(program.copies) * sum(len(group.first) for group in program.groups)
    return {
        "T, S": f"{n_tiles}, {n_modes}",
        "matrices Ŵ": f"{round(n_matrices, -3):,}",
        "one Newton step (s)": f"{seconds[0]:.2f}",
        "µs per matrix": f"{1e6 * seconds[0] / n_matrices:.1f}",
        "two threads are faster by": f"{seconds[0] / seconds[1]:.1f}",
        "peak memory of the process (GB)": f"{peak_mb() / 1e3:.1f}",
    }


def against_cvxpy() -> str:
    problem = irslib.draw_problem(irslib.Scenario(n_tiles=3, n_modes=3, n_antennas=6), SEED)
    ways = ({"solver": "clarabel"}, {"solver": "compiled", "compress": False}, {"solver": "compiled"})
    ends = [irslib.solve(problem, "algorithm1", start="random", threads=1, progress=False, **way) for way in ways]
    general, whole, compressed = (end.seconds / len(end.history) for end in ends)
    return (
        f"At T = 3, S = 3 and N = 6, an iteration in CVXPY takes {general / whole:.0f} times as long as the compiled "
        f"one without compression, and {general / compressed:.0f} times as long as with it."
    )


def main() -> None:
    warm_up()
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        print(f"\nAlgorithm 1's program\n\n{markdown_table(pool.map(newton_steps, *zip(*SIZES, strict=True)))}\n")
    print(against_cvxpy())


if __name__ == "__main__":
    main()
