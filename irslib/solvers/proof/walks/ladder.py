"""From walks to lower bounds. A walk says nothing until it ends, so a hard problem gets walks with rising targets."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from irslib.solvers.beams.compiled import TIE, solve_designs
from irslib.solvers.beams.solutions import cap_cutoff_w
from irslib.solvers.proof.walks.incumbent import STEPS_PER_SOLVE, Search
from irslib.solvers.proof.walks.tree import Tree

FIRST_QUANTUM, QUANTUM = 20_000, 400_000  # work per lane and round; the latter is about 6 ms
TREE_GROWTH, CONE_GROWTH = 25.0, 5.0  # of the work from one rung to the next
FIRST_RUNG = 4e6  # its work


class Walker(Protocol):
    """Lists, lane by lane, every design that it cannot place at or above its target."""

    n_lanes: int

    def restart(self) -> None: ...
    def aim(self, target_w: float) -> None: ...
    def is_open(self, lane: int) -> bool: ...
    def walk(self, lane: int, quantum: int, most: int) -> tuple[int, np.ndarray]: ...


class Sweep:
    """One walk, with its leaves solved. At its end no design lies below `bound_w`."""

    def __init__(self, state: Search, walker: Walker, target_w: float) -> None:
        self.state, self.walker, self.target_w, self.least_w, self.work = state, walker, target_w, math.inf, 0
        walker.restart()
        walker.aim(target_w)

    @property
    def open_lanes(self) -> list[int]:
        return list(filter(self.walker.is_open, range(self.walker.n_lanes)))

    @property
    def bound_w(self) -> float:
        return min(self.target_w, self.least_w)

    def lower(self, target_w: float) -> None:
        if target_w < self.target_w:
            self.target_w = target_w
            self.walker.aim(target_w)

    def advance(self, quantum: int, spread: Callable) -> int:
        """Give every open lane one quantum; returns the work done. Lanes see each other's finds only after."""
        state, problem, before = self.state, self.state.problem, self.work
        cutoff_w = min(state.power_w * (1 - TIE), cap_cutoff_w(problem))
        # Few leaves at a time in a lone lane, whose first ones often lower the target.
        most = 1 + min(self.walker.n_lanes, 4) * quantum // state.solve_work

        def run(lane: int) -> tuple[int, float, float, np.ndarray]:
            work, designs = self.walker.walk(lane, 0 if state.clock.expired else quantum, most)
            modes = np.zeros(problem.n_tiles, np.int64)
            if len(designs) == 0:
                return work, math.inf, math.inf, modes
            solved = solve_designs(problem, designs, modes, cutoff_w)
            return work + solved.steps * state.solve_work // STEPS_PER_SOLVE, solved.power_w, solved.bound_w, modes

        for work, power_w, least_w, modes in list(spread(run, self.open_lanes)):
            self.work, self.least_w = self.work + work, min(self.least_w, least_w)
            state.offer(power_w, modes)
        if not self.open_lanes:
            state.bound_w = max(state.bound_w, self.bound_w)
        return self.work - before


class Rung(NamedTuple):
    target_w: float
    work: float


Planner = Callable[[list[Rung], float], Rung]  # the next rung, from those climbed and the work that is left


def _next_work(last: float, growth: float, work_left: float) -> float:
    """Rather than a rung that leaves too little for another, the last one takes most of what is left."""
    return 0.7 * work_left if 0.7 * work_left < 4 * growth * last else growth * last


def by_estimate(state: Search, tree: Tree) -> Planner:
    """For a tree, whose size can be sampled."""

    def plan(climbed: list[Rung], work_left: float) -> Rung:
        work = _next_work(max(climbed[-1].work, FIRST_RUNG), TREE_GROWTH, work_left) if climbed else FIRST_RUNG
        whole = tree.estimate(state.goal_w, state.solve_work)
        if whole < (min(6 * work, 1.1 * work_left) if climbed else min(TREE_GROWTH * work, work_left / 4)):
            return Rung(state.goal_w, whole)
        target_w = tree.reachable_w(state.bound_w, state.goal_w, min(work, 0.7 * work_left), state.solve_work)
        return Rung(target_w, work) if target_w > state.bound_w or not climbed else Rung(state.goal_w, work_left)

    return plan


def by_growth(peak_w: float) -> Planner:
    """For the directions. Up to the view's own maximum, `peak_w`, they cost much the same; past it their cost soars."""

    def plan(climbed: list[Rung], work_left: float) -> Rung:
        last = climbed[-1] if climbed else Rung(0.0, 1e7)
        for share in (0.85, 0.998 if 3 * last.work < work_left else 0.92, 1.004)[len(climbed) :][:1]:
            return Rung(share * peak_w, CONE_GROWTH * last.work)
        step, work = math.log(last.target_w / climbed[-2].target_w), _next_work(last.work, CONE_GROWTH, work_left)
        slope = max(math.log(last.work / climbed[-2].work), 0.1) / max(step, 1e-4)
        return Rung(
            last.target_w
            * math.exp(min(0.75 * math.log(work / last.work) / slope, step / 2 if len(climbed) == 3 else 1.5 * step)),
            work,
        )

    return plan


class Ladder:
    """Sweeps with rising targets. One that takes far longer than planned lowers its sights."""

    def __init__(self, state: Search, walker: Walker, plan: Planner) -> None:
        self.state, self.walker, self.plan = state, walker, plan
        self.work, self.bound_w, self.stalled = 0, 0.0, False
        self._timed_work, self._timed_s = 0, 0.0
        self._climbed: list[Rung] = []
        self._sweep: Sweep | None = None

    @property
    def rate(self) -> float:
        """Work per second, which turns a time limit into work."""
        return (self._timed_work + 6e5) / (self._timed_s + 0.01)

    @property
    def n_rungs(self) -> int:
        return len(self._climbed)

    def advance(self, work_left: float, spread: Callable) -> int:
        """One round. Returns the work done."""
        if self._sweep is None:
            target_w, work = self.plan(self._climbed, work_left)
            self._sweep = Sweep(self.state, self.walker, min(max(target_w, 1.0005 * self.bound_w), self.state.goal_w))
            self._allowed = min(4 * work + FIRST_RUNG, 0.97 * work_left)
        sweep = self._sweep
        if sweep.work > self._allowed:
            sweep.lower(math.sqrt(sweep.target_w * (self.bound_w or sweep.target_w / 1.5)))
            self._allowed = sweep.work + min(sweep.work, work_left) / 2
        sweep.lower(self.state.goal_w)
        quantum = min(max(FIRST_QUANTUM, self.work // 8), QUANTUM, work_left / self.walker.n_lanes + 1)
        before_s, work = self.state.clock.seconds, sweep.advance(int(quantum), spread)
        if quantum >= QUANTUM / 2:  # short rounds say little of the speed
            self._timed_work, self._timed_s = (
                self._timed_work + work,
                self._timed_s + self.state.clock.seconds - before_s,
            )
        self.work += work
        if not sweep.open_lanes:
            self.stalled = sweep.least_w < sweep.target_w and sweep.least_w < self.state.goal_w
            self.bound_w, self._sweep = sweep.target_w, None
            self._climbed.append(Rung(sweep.target_w, max(sweep.work, FIRST_QUANTUM)))
        return work
