"""The proven global optimum, by branch and bound. docs/bounds.md says why the proof holds.

The main sweep rules out every design better than the incumbent. It says nothing until it ends, so a
fifth of the work goes to a ladder of easier sweeps, each of which raises the lower bound by a rung.
"""

import copy
import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
from tqdm import tqdm

from irslib import checks
from irslib.problem import Problem, Solution
from irslib.solvers.beams.solutions import cap_cutoff_w, conclude, within_cap
from irslib.solvers.machine.clock import Clock
from irslib.solvers.machine.simd import WIDTH
from irslib.solvers.proof import tree
from irslib.solvers.search import Search
from irslib.units import to_db, to_dbm

TOLERANCE = 1.5e-4  # designs that improve on the incumbent by less (0.00065 dB) are not looked for
DEFAULT_WORK = 3e9  # about a minute of one core
FIRST_QUANTUM, QUANTUM = 10_000, 200_000  # work per lane and round; the latter is about 3 ms
LADDER_EVERY, RUNGS_PER_ROUND, RUNG_GROWTH = 5, 12, 3.0
SEARCH_EFFORT = 0.25  # of the first incumbent; most proofs are over before more would pay
FULL_SEARCH_AT = 4e6  # work after which the whole of `search` is run too
QUIET_S = 2.0


class Sweep:
    """One walk of the whole tree, which proves that no unvisited design lies below its target."""

    def __init__(self, state: Search, target_w: float) -> None:
        self.state, self.target_w, self.least_w = state, target_w, math.inf
        self.needed = state.views.needed(target_w)
        table, depths = state.views.table, state.problem.n_tiles
        pad = WIDTH  # keeps the arrays of two lanes off each other's cache lines
        self.lanes = [
            tree.Lane(
                number=number,
                position=np.zeros(4 + pad, np.int64),
                partial=np.zeros((depths + 1, table.flat.shape[2]), np.float32),
                norm=np.zeros(depths + pad),
                block=np.full(depths + pad, -1),
                waiting=np.zeros(depths + pad, np.int64),
                scores=np.zeros((depths + 1, WIDTH), np.float32),
                slots=np.zeros(depths + pad, np.int64),
                features=np.zeros((len(table.pairs) + 1) * WIDTH, np.float32),
            )
            for number in range(tree.LANES)
        ]

    @property
    def open_lanes(self) -> list[tree.Lane]:
        return [lane for lane in self.lanes if lane.position[tree.START] < self.state.problem.n_tiles]

    @property
    def work(self) -> int:
        return int(sum(lane.position[tree.WORK] for lane in self.lanes))

    def advance(self, goal_w: float, quantum: int, spread: Callable) -> int:
        """Give every open lane one quantum; returns the work done. Lanes see each other's finds only after."""
        state, problem, before = self.state, self.state.problem, self.work
        if goal_w < self.target_w:
            self.target_w, self.needed = goal_w, state.views.needed(goal_w)
        data = problem.direct, problem.tiles, problem.sinr, problem.floor_w
        cutoff_w = min(state.best[0] * (1 - tree.TIE), cap_cutoff_w(problem))

        def run(lane: tree.Lane) -> tuple[float, np.ndarray, float]:
            allowed = 0 if state.clock.expired else quantum
            return tree.advance(state.views.table, lane, self.needed, self.target_w, *data, cutoff_w, allowed)

        for power_w, modes, least_w in list(spread(run, self.open_lanes)):
            self.least_w = min(self.least_w, least_w)
            state.offer(power_w, modes)
        if not self.open_lanes:
            state.bound_w = max(state.bound_w, min(self.target_w, self.least_w))
        return self.work - before


class Ladder:
    """Sweeps with rising targets, spaced so that each takes about RUNG_GROWTH times the work of the last."""

    def __init__(self, state: Search) -> None:
        self.state, self.rung, self.last_work = state, 0.05, 0
        self.sweep: Sweep | None = None

    def advance(self, goal_w: float, quantum: int, spread: Callable) -> int:
        """Climb for about one round's work. The first rungs are so cheap that many fit."""
        work = 0
        for _ in range(RUNGS_PER_ROUND):
            if self.sweep is None:
                self.rung = min(self.rung, math.log(goal_w / self.state.bound_w) / 2, 10.0)
                self.sweep = Sweep(self.state, self.state.bound_w * math.exp(self.rung))
            work += self.sweep.advance(goal_w, quantum - work // tree.LANES, spread)
            if self.sweep.open_lanes:
                break
            growth = max(self.sweep.work / max(self.last_work, FIRST_QUANTUM), 1.01)
            self.rung *= min(math.log(RUNG_GROWTH) / math.log(growth), 1.2)  # work grows about exponentially
            self.last_work, self.sweep = self.sweep.work, None
            if work >= quantum * tree.LANES / 2:
                break
        return work


def default_threads() -> int:
    """All cores, or OMP_NUM_THREADS, which joblib and Dask set in their workers."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return int(limit) if limit.isdigit() and int(limit) > 0 else joblib.cpu_count()


def _goal_w(state: Search) -> float:
    """The lower bound that would settle the problem."""
    power_w = state.best[0]
    return power_w * (1 - TOLERANCE) if within_cap(state.problem, power_w) else cap_cutoff_w(state.problem)


def _adopt_full_search(state: Search, rng: np.random.Generator) -> None:
    """With this, a proof that cannot finish still ends no worse than `search` with the same seed."""
    if state.clock.seconds > state.clock.limit_s / 2:
        return  # its set-up cannot be interrupted
    full = Search(state.problem, rng, state.clock)
    full.run()
    state.offer(*full.best)
    state.bound_w = max(state.bound_w, full.bound_w)


def _prove(state: Search, budget: float, spread: Callable, report: Callable[[int], None]) -> str:
    """Run sweeps until the gap closes or a limit is hit. Returns the reason for stopping."""
    unused_rng: np.random.Generator | None = copy.deepcopy(state.rng)
    state.run(SEARCH_EFFORT)
    main, ladder, work, rounds = None, Ladder(state), 0, 0
    while state.bound_w < _goal_w(state):
        if work >= budget or state.clock.expired:
            return state.clock.reason if state.clock.expired else "stopped by the work budget"
        main = main or Sweep(state, _goal_w(state))
        if not main.open_lanes:
            return "some assignments are too ill-conditioned to settle"
        rounds += 1
        quantum = int(min(FIRST_QUANTUM << min(rounds, 8), QUANTUM, (budget - work) / tree.LANES + 1))
        work += (main if rounds % LADDER_EVERY else ladder).advance(_goal_w(state), quantum, spread)
        if unused_rng is not None and work >= FULL_SEARCH_AT and main.open_lanes:
            _adopt_full_search(state, unused_rng)
            unused_rng = None
        report(work)
    return "every other assignment is ruled out"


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
    threads = min(default_threads() if threads is None else checks.integer("threads", threads, 1), tree.LANES)
    details: dict = {"work": 0, "bounds_w": []}
    line = tqdm(bar_format="{desc} [{elapsed}]", delay=QUIET_S, disable=not progress, miniters=0, mininterval=0.5)

    def report(work: int) -> None:
        details["work"] = work
        if [state.bound_w] != details["bounds_w"][-1:]:
            details["bounds_w"].append(state.bound_w)
        if clock.seconds > QUIET_S and not clock.expired:
            best_dbm, gap_db = to_dbm(state.best[0]), to_db(state.best[0] / state.bound_w)
            line.set_description_str(f"best {best_dbm:.3f} dBm, gap {gap_db:.3f} dB", refresh=False)
            line.update()

    with line, clock.stopping_on_interrupt(), ThreadPoolExecutor(threads) as pool:
        state = Search(problem, rng, clock)
        reason = _prove(state, budget, pool.map if threads > 1 else map, report)
    return conclude(problem, state.best[1], state.bound_w, reason, history=tuple(state.history), details=details)
