"""Line 3 of Algorithm 1 by the compiled solver: its threads, its limits and its line of progress."""

import functools
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import Any

import numpy as np

from irslib.beamforming import relaxed_covariances, total_power
from irslib.lifting import Intermediate, NoSolution, with_capped_slope
from irslib.problem import Problem
from irslib.solvers.lifted.interior import InteriorPoint, Iterate
from irslib.solvers.lifted.program import Program
from irslib.solvers.machine.clock import Clock
from irslib.solvers.machine.progress import ProgressLine

DUALITY_GAP = 1e-4  # a tenth of the paper's ε
USELESS_GAP = 0.1  # a point that is further from the optimum is not passed on as a solution


class CompiledStep:
    """Solves problem (27) for one problem and one Pmax, each time with another slope.

    `pool` runs the kernels, or is None for the calling thread. `compress` is explained in `program.py`.
    """

    def __init__(
        self,
        problem: Problem,
        big_m_w: float,
        *,
        clock: Clock,
        pool: Executor | None,
        line: ProgressLine,
        compress: bool,
        duality_gap: float,
    ) -> None:
        self.problem, self.big_m_w, self.duality_gap = problem, big_m_w, duality_gap
        self.clock, self.pool, self.line = clock, pool, line
        self.program = Program(problem, big_m_w, compress, self._map) if problem.n_modes > 1 else None
        self.iteration = 0

    def __call__(self, slope: np.ndarray) -> Intermediate:
        self.iteration += 1
        if self.program is None:
            return self._without_choice()
        return with_capped_slope(functools.partial(self._solve, self.program), slope)

    def _solve(self, program: Program, slope: np.ndarray) -> Intermediate:
        best: Iterate | None = None
        with np.errstate(all="ignore"):  # an overflow ends the steps, and the best point before it is kept
            for n_steps, point in enumerate(InteriorPoint(program, slope), 1):
                if point.is_infeasible:
                    raise NoSolution("its program is infeasible, which a larger big_m_w may mend")
                best = point if best is None or point.gap < best.gap else best
                self.line.show(f"iteration {self.iteration}, Newton step {n_steps}, duality gap {best.gap:.0e}")
                if best.gap <= self.duality_gap:
                    break
        if best is None or best.gap > max(USELESS_GAP, self.duality_gap):
            raise NoSolution("rounding stopped it far from the optimum")

        span, copies = program.span, program.copies.astype(int)
        covariances = np.repeat(span @ best.covariances @ span.conj().T, copies, axis=0)
        work = n_steps * sum(group.blocks.steps.size for group in program.groups)
        return Intermediate(best.b, covariances, total_power(covariances), work, best.gap, best.gap <= self.duality_gap)

    def _without_choice(self) -> Intermediate:
        """With one mode for each tile, b = 1 has no inside to start from. The program is that of a fixed channel."""
        problem = self.problem
        covariances_w = relaxed_covariances(problem, problem.direct + problem.tiles.sum(axis=(0, 1)))
        if covariances_w is None:
            raise NoSolution
        covariances = covariances_w / self.big_m_w  # Pmax only serves the lifting, so it does not bind here
        return Intermediate(np.ones((problem.n_tiles, 1)), covariances, total_power(covariances), 0)

    def _map(self, function: Callable[[slice], Any], chunks: list[slice]) -> Iterator[Any]:
        """Apply a function to each chunk of pairs, and look at the clock before each."""

        def in_time(chunk: slice) -> Any:
            if self.clock.expired:
                raise NoSolution(self.clock.reason)
            return function(chunk)

        return self.pool.map(in_time, chunks) if self.pool and len(chunks) > 1 else map(in_time, chunks)
