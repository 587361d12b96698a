"""`optimal`: the proven global optimum, or a design with a certified gap. docs/bounds.md says why the proof holds.

This file only sets the order of the steps, which are in `proof/searches/`.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np

from irslib.conclusion import conclude
from irslib.problem import Problem
from irslib.solution import Details, Solution
from irslib.solvers.machine.clock import Clock
from irslib.solvers.machine.progress import ProgressLine
from irslib.solvers.machine.resources import default_threads
from irslib.solvers.proof.bounds import one_link
from irslib.solvers.proof.searches import schedule
from irslib.solvers.proof.searches.incumbent import Incumbent
from irslib.units import to_db, to_dbm

# The local searches and the tuning of the bounds may do this much work, and half the work budget on top of it. It is
# all that they take at the paper's sizes, so that even a small work budget gives a good design there.
SET_UP_WORK = 6e7
MANY_CELLS = 500  # from about here, one local search over the modes takes longer than one over free phases


def optimal(
    problem: Problem, rng: np.random.Generator, clock: Clock, *, threads: int | None = None, progress: bool = True
) -> Solution:
    """Find a good design by local search, and then rule out the others by branch and bound."""
    proof_clock = clock.part(time_share=1, work_limit=clock.work_limit)
    set_up_clock = clock.part(time_share=1 / 2, work_limit=SET_UP_WORK + clock.work_limit / 2)
    incumbent = Incumbent(problem, rng, set_up_clock)
    with closing(ProgressLine(proof_clock, progress)) as line:
        shown = _Progress(incumbent, line)
        message = _prove(incumbent, proof_clock, threads, shown)
        shown.update()
    details: Details = {"work": proof_clock.work, "bounds_w": shown.bounds_w}
    modes, beams, bound_w = incumbent.modes, incumbent.beams, incumbent.bound_w
    return conclude(problem, modes, beams, bound_w=bound_w, message=message, history=incumbent.history, details=details)


class _Progress:
    """Records each new lower bound, and shows the gap of a long proof on stderr."""

    def __init__(self, incumbent: Incumbent, line: ProgressLine) -> None:
        self.incumbent = incumbent
        self.line = line
        self.bounds_w: list[float] = []

    def update(self) -> None:
        power_w, bound_w = self.incumbent.power_w, self.incumbent.bound_w
        if not self.bounds_w or bound_w != self.bounds_w[-1]:
            self.bounds_w.append(bound_w)
        if self.line.is_due:
            self.line.show(f"best {to_dbm(power_w):.3f} dBm, gap {to_db(power_w / bound_w):.3f} dB")


def _take_in(incumbent: Incumbent, modes: np.ndarray, bound_w: float) -> None:
    """Offer the incumbent a design and a lower bound that another method has found."""
    incumbent.solve(modes[None], modes, incumbent.power_w)
    incumbent.bound_w = max(incumbent.bound_w, bound_w)


def _try_free_phases(incumbent: Incumbent, clock: Clock) -> None:
    """If the tiles are cells with a few states, free phases give a design and a bound."""
    from irslib.solvers import per_cell  # most problems never need it, and it takes a while to import

    found = per_cell.for_states(incumbent.problem, incumbent.rng, clock)
    if found is not None:
        _take_in(incumbent, *found)


def _prove(incumbent: Incumbent, clock: Clock, threads: int | None, progress: _Progress) -> str:
    """Take the steps of the proof, the cheapest first, until one settles it. Return the reason for stopping."""
    if one_link.applies(incumbent.receivers):
        _take_in(incumbent, *one_link.solve_exactly(incumbent.receivers))
    # Among very many cells, the local searches would use up a time limit before free phases had their turn.
    is_urgent = incumbent.problem.n_tiles >= MANY_CELLS and clock.limit_s < math.inf and incumbent.beams is None
    if is_urgent:
        _try_free_phases(incumbent, clock.part(time_share=3 / 4, work_limit=clock.work_limit / 2))
    # A design is sought even if the bound already exceeds the power cap, since only a design can expose a false bound.
    if incumbent.beams is None or incumbent.bound_w < incumbent.goal_w:
        incumbent.begin(generations=0)
        incumbent.try_neighbourhood_bound()
    reason = schedule.first_pass(incumbent, clock, progress.update)
    if reason:
        return reason

    if not is_urgent:  # the problem has turned out hard
        _try_free_phases(incumbent, incumbent.clock.part(time_share=1 / 4, work_limit=incumbent.clock.work_limit / 4))

    threads = min(threads or default_threads(), schedule.N_SUBTREES)
    with ThreadPoolExecutor(threads) as pool:
        return schedule.prove_in_stages(incumbent, clock, pool.map if threads > 1 else map, progress.update)
