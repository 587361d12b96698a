"""`optimal`: the proven global optimum, or a design with a certified gap. docs/bounds.md says why the proof holds.

Most problems are settled by one short walk of the tree. A harder one gets a tuned view, a longer search and a ladder of
walks, over the modes or over the directions. Under a work budget every choice is the same on every run.
"""

import copy
import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

import numpy as np

from irslib import checks
from irslib.problem import Problem, Solution
from irslib.solvers.beams.compiled import solve_designs
from irslib.solvers.beams.solutions import conclude
from irslib.solvers.machine.clock import Clock
from irslib.solvers.proof.walks.incumbent import CALL_WORK, Search
from irslib.solvers.proof.walks.ladder import Ladder, Sweep, by_estimate, by_growth
from irslib.solvers.proof.walks.tree import Tree
from irslib.units import to_db, to_dbm

DEFAULT_WORK = 3e9  # about a minute of one core
LANES = 8  # fixed, so that the result does not depend on the number of threads
FEW_DESIGNS = 400  # are solved sooner than a tree is laid out
SHORT_WORK, MODERATE_WORK = 1e6, 6e6  # of a walk that needs no estimate; and of one that needs no tuning
TREE_WORK = 3e7  # of a tree, above which the directions are tried too
CONES_WORK = 3e8  # of a tree that goes on after them; and of directions that finish no walk
RIVALS_AT = 2e7  # work after which the other methods' designs are taken in
QUIET_S = 2.0
SETTLED, STALLED = "every other assignment is ruled out", "some assignments are too ill-conditioned to settle"


def default_threads() -> int:
    """All cores, or OMP_NUM_THREADS, which joblib and Dask set in their workers."""
    import joblib

    limit = os.environ.get("OMP_NUM_THREADS", "")
    return int(limit) if limit.isdigit() and int(limit) > 0 else joblib.cpu_count()


class _Proof:
    def __init__(self, state: Search, budget: float, progress: bool, resources: ExitStack) -> None:
        self.state, self.budget, self.progress, self.resources = state, budget, progress, resources
        self.work, self.line = 0, None
        self.bounds_w: list[float] = []

    @property
    def reason(self) -> str:
        """Why the proof must stop now; empty if it can go on."""
        if self.state.bound_w >= self.state.goal_w:
            return SETTLED
        return (
            self.state.clock.reason
            if self.state.clock.expired
            else "stopped by the work budget" * (self.work >= self.budget)
        )

    def count(self, work: int) -> None:
        self.work += work
        state = self.state
        if [state.bound_w] != self.bounds_w[-1:]:
            self.bounds_w.append(state.bound_w)
        if self.progress and state.clock.seconds > QUIET_S and not state.clock.expired:
            self._show(f"best {to_dbm(state.power_w):.3f} dBm, gap {to_db(state.power_w / state.bound_w):.3f} dB")

    def _show(self, text: str) -> None:
        from tqdm import tqdm

        line: Any = self.line
        if line is None:
            line = self.line = self.resources.enter_context(
                tqdm(desc=text, bar_format="{desc}", mininterval=0.5, miniters=0)
            )
        line.set_description_str(text, refresh=False)
        line.update()

    def walk_plainly(self) -> str:
        """One lane straight to the goal, for as long as that promises to end soon."""
        state, tree, allowed = self.state, Tree(self.state.layout, 1), SHORT_WORK
        sweep = Sweep(state, tree, self.state.goal_w)
        while not self.reason and sweep.work < allowed:
            if not sweep.open_lanes:
                return STALLED
            sweep.lower(self.state.goal_w)
            self.count(sweep.advance(int(min(2e4 + sweep.work, CALL_WORK / 4, self.budget - self.work + 1)), map))
            is_due = sweep.work >= allowed == SHORT_WORK and not self.reason
            if is_due and tree.estimate(state.goal_w, 0) < MODERATE_WORK:
                allowed = 2 * MODERATE_WORK
        return self.reason

    def _ladders(self) -> tuple[Ladder, Ladder | None, bool]:
        from irslib.solvers.proof.kernels.choices import distinct_modes
        from irslib.solvers.proof.walks import directions, tuning

        state = self.state
        state.improve(4, 3)
        tuning.choose_view(state)
        state.improve(8, 4)
        tree, distinct = Tree(state.layout, LANES), distinct_modes(state.problem)
        work, cones = tree.estimate(state.goal_w, state.solve_work), None
        if work > TREE_WORK and directions.applies(state.receivers, distinct):
            weights, peak_w = tuning.lowest_peak(state)
            walker = directions.Directions(state.receivers, weights, distinct, LANES, state.goal_w)
            cones = Ladder(state, walker, by_growth(min(peak_w, state.goal_w)))
        return Ladder(state, tree, by_estimate(state, tree)), cones, work < min(CONES_WORK, self.budget)

    def climb_ladders(self, spread: Callable, rng: np.random.Generator | None) -> str:
        state, ladders = self.state, self._ladders()
        while not self.reason:
            if rng is not None and self.work >= RIVALS_AT:
                from irslib.solvers.rivals import take_in_rivals

                take_in_rivals(state, rng)
                rng = None
                continue
            ladder = _next_in_turn(*ladders)
            if ladder.stalled:
                return STALLED
            self.count(ladder.advance(min(self.budget - self.work, ladder.rate * state.clock.left_s), spread))
        return self.reason


def _next_in_turn(tree: Ladder, cones: Ladder | None, tree_is_small: bool) -> Ladder:
    """A first bound from the tree; then the directions, up to where a small tree or a better one takes over."""
    if cones is None or not tree.bound_w or (tree_is_small and cones.n_rungs >= 3):
        return tree
    if cones.bound_w > tree.bound_w or cones.work < CONES_WORK:
        return cones
    return min(tree, cones, key=lambda ladder: ladder.work)


def _enumerate(problem: Problem) -> Solution:
    count, modes = problem.n_modes**problem.n_tiles, np.zeros(problem.n_tiles, np.int64)
    designs = np.arange(count)[:, None] // problem.n_modes ** np.arange(problem.n_tiles) % problem.n_modes
    solved = solve_designs(problem, designs, modes, math.inf)
    details = {"work": 0, "bounds_w": [solved.bound_w]}
    history = (solved.power_w,) if solved.power_w < math.inf else ()
    return conclude(problem, modes, solved.bound_w, SETTLED, history=history, details=details)


def optimal(
    problem: Problem,
    rng: np.random.Generator,
    clock: Clock,
    *,
    work_budget: float | None = None,
    threads: int | None = None,
    progress: bool = True,
) -> Solution:
    """`work_budget` stops the proof at the same point on every run; without it or a time limit it is 3e9."""
    if work_budget is None:
        budget = DEFAULT_WORK if clock.limit_s == math.inf else math.inf
    else:
        budget = checks.number("work_budget", work_budget, 0)
    threads = None if threads is None else checks.integer("threads", threads, 1)
    if problem.n_modes**problem.n_tiles <= (FEW_DESIGNS if len(problem.direct) <= 8 else 1):
        return _enumerate(problem)
    unused_rng = np.random.Generator(copy.copy(rng.bit_generator))
    with clock.stopping_on_interrupt(), ExitStack() as resources:
        state = Search(problem, rng, clock)
        proof = _Proof(state, budget, progress, resources)
        state.begin(generations=0)
        state.widen_bound()
        if not (reason := proof.walk_plainly()):
            threads = min(threads or default_threads(), LANES)
            spread = resources.enter_context(ThreadPoolExecutor(threads)).map if threads > 1 else map
            reason = proof.climb_ladders(spread, unused_rng)
    details = {"work": proof.work, "bounds_w": proof.bounds_w}
    return conclude(problem, state.modes, state.bound_w, reason, history=tuple(state.history), details=details)
