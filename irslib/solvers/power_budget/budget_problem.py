"""A problem under a power budget, and the least-power problems that it leads to (docs/bounds.md, section 10).

Every search and proof of `maximise` chooses some targets for the K information receivers (IRs) and the J energy
receivers (ERs), and asks whether the power budget covers them. `BudgetProblem` answers that for one setting, by a
search over the settings, or by a proof. A *setting* is a mode for each tile, or a phase for each element.

Soon after Ctrl-C or the time limit, a large problem starts no further solve, search or proof (see `is_overdue`). Its
callers then find nothing better, and so end with the design that they have.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from irslib import checks
from irslib.harvesters import LinearHarvester
from irslib.problem import Problem, ProblemFields
from irslib.solution import Solution
from irslib.solvers import per_cell
from irslib.solvers.beams.compiled import LONG_STEP_WORK, BeamSolution, solve_beams, step_cost
from irslib.solvers.beams.robust import solve_robust
from irslib.solvers.machine import interrupts
from irslib.solvers.machine.clock import Clock
from irslib.solvers.methods import least_power
from irslib.solvers.multistart import FEWEST_STARTS
from irslib.solvers.phase_descent import descend
from irslib.units import to_db, to_dbm

SEARCH_SHARE = 1 / 4  # of the time that is left, for one search; it leaves time for more searches and for the proof
SPARE_SHARE = 0.9  # of the time that is left at the end, for further starts; the rest is for their design's beams
FINE_TOLERANCE = 1e-5  # of a power whose level can move a hundred times as much as it does, in dB
# The accuracy to which a level is found, on the exact channel and under a channel error. Each is about twice that of
# the powers that the beam solvers return.
EXACT_ACCURACY_DB = 1e-6
ROBUST_ACCURACY_DB = 1e-3
# Stands for the logarithm of an infinite power over the power budget, since SciPy needs finite values. It is 217 dB.
LOG_OF_INFINITY = 50.0


class Targets(NamedTuple):
    """What the receivers are to get."""

    sinr: np.ndarray  # (K,), as ratios; an IR with zero is left out
    input_w: np.ndarray | None = None  # (J,), the RF power at each ER; None keeps the problem's own targets


class Design(NamedTuple):
    """A setting with beams that stay within the power budget."""

    value: float  # of the objective: a level in dB or dBm, or a weighted sum rate in bit/s/Hz
    setting: np.ndarray  # (T,), modes or phases in radians
    beams: np.ndarray  # (K+J, N), in √W
    targets: Targets  # what the beams deliver at least


def better(first: Design, second: Design | None) -> Design:
    """Return the design with the higher value, and the first if they tie."""
    return second if second is not None and second.value > first.value else first


class _LastSolve:
    """The last beams that were within the power budget. A first design is made from them if Ctrl-C allows no more."""

    def __init__(self) -> None:
        self._key = b""
        self._solved: BeamSolution | None = None

    @staticmethod
    def _key_of(channel: np.ndarray, targets: Targets) -> bytes:
        return b"".join(array.tobytes() for array in (channel, *targets) if array is not None)

    def remember(self, channel: np.ndarray, targets: Targets, solved: BeamSolution) -> None:
        self._key = self._key_of(channel, targets)
        self._solved = solved

    def recall(self, channel: np.ndarray, targets: Targets) -> BeamSolution | None:
        """Return those beams if they were for the same channel and targets."""
        return self._solved if self._key == self._key_of(channel, targets) else None


@dataclass(frozen=True, eq=False)
class BudgetProblem:
    """One call of `maximise`: its problem, its options and its limits."""

    problem: Problem  # its power cap is the power budget
    weights: np.ndarray  # (K,); an IR with zero is not served
    error: float  # the relative channel error ε, or zero
    rng: np.random.Generator
    clock: Clock
    threads: int | None
    _last_solve: _LastSolve = field(default_factory=_LastSolve, init=False)

    @cached_property
    def _has_slow_solves(self) -> bool:
        """Whether one solve for the beams can take a time that a user notices."""
        return self.error > 0 or step_cost(self.problem) > LONG_STEP_WORK

    @property
    def is_overdue(self) -> bool:
        """Whether it is too late for further solves. Quick ones are never refused, so a first design is made."""
        return self._has_slow_solves and interrupts.is_overdue()

    def _is_served(self, targets: Targets) -> np.ndarray:
        """Return which receivers (K+J,) have a target: all ERs, and the IRs with a positive SINR."""
        return np.append(targets.sinr > 0, np.ones(self.problem.n_energy, bool))

    def with_targets(self, targets: Targets, *, is_capped: bool) -> Problem:
        """Return the least-power problem with these targets. If `is_capped`, the power budget is its power cap."""
        problem = self.problem
        is_served = self._is_served(targets)
        has_sinr = targets.sinr > 0
        changes: ProblemFields = {
            "direct": problem.direct[is_served],
            "tiles": problem.tiles[:, :, is_served],
            "n_info": int(has_sinr.sum()),
            "sinr_db": to_db(targets.sinr[has_sinr]),
            "noise_dbm": problem.noise_dbm[has_sinr],
            "free_phases": problem.has_free_phases,
            "max_power_dbm": problem.max_power_dbm if is_capped else None,
        }
        if targets.input_w is not None:  # a lossless harvester makes the harvesting target one on the RF power
            changes |= {"harvest_dbm": to_dbm(targets.input_w), "harvesters": LinearHarvester(1)}
        with checks.derived_levels():
            return problem.replace(**changes)

    def beams_for(self, channel: np.ndarray, targets: Targets, cutoff_w: float = math.inf) -> BeamSolution:
        """Find the beams that meet the targets on a channel (K+J, N) with the least power, even above the power budget.

        An IR that is left out gets a zero beam and a zero dual variable. `cutoff_w` is that of `solve_beams`.
        """
        problem = self.problem
        is_served = self._is_served(targets)
        beams = np.zeros_like(channel)
        dual = np.zeros(len(channel))
        if targets.input_w is not None and math.inf in targets.input_w:  # beyond what a harvester can put out
            return BeamSolution(math.inf, math.inf, beams, dual, 0)
        remembered = self._last_solve.recall(channel, targets) if self._has_slow_solves else None
        if remembered is not None:
            return remembered
        if self.is_overdue and is_served.any():
            return BeamSolution(math.inf, 0.0, beams, dual, 0)  # no beams, and nothing is proven

        if self.error:
            solved = solve_robust(
                self.with_targets(targets, is_capped=False), channel[is_served], self.error, self.clock
            )
        else:
            floor_w = problem.floor_w if targets.input_w is None else np.append(problem.noise_w, targets.input_w)
            solved = solve_beams(channel[is_served], targets.sinr[targets.sinr > 0], floor_w[is_served], cutoff_w)
        beams[is_served] = solved.beams
        dual[is_served] = solved.dual
        solved = solved._replace(beams=beams, dual=dual)
        if self._has_slow_solves and solved.power_w <= problem.max_power_w:
            self._last_solve.remember(channel, targets, solved)
        return solved

    def highest_level(
        self,
        setting: np.ndarray,
        targets_at: Callable[[float], Targets],
        low_db: float,
        high_db: float,
        budget_factor: float = 1.0,
    ) -> Design | None:
        """Find the highest level in dB whose targets a setting meets within `budget_factor` times the power budget.

        The least power must rise with the level. The design's value is that level. None means that even `low_db` needs
        more power.
        """
        channel = self.problem.channel(setting)
        budget_w = budget_factor * self.problem.max_power_w
        affordable: list[Design] = []
        excesses: dict[float, float] = {}  # by level, since the root search evaluates both ends again

        def log_excess(level_db: float) -> float:
            """Return the logarithm of the least power over the power budget, and note any design within it."""
            must_hurry = self.is_overdue or (self.error > 0 and self.clock.left_s <= 0)
            if affordable and must_hurry:
                return 0.0  # ends the root search, whose steps are slow under an error or with many receivers
            if level_db not in excesses:
                targets = targets_at(level_db)
                solved = self.beams_for(channel, targets)
                if solved.power_w <= budget_w:
                    affordable.append(Design(level_db, setting, solved.beams, targets))
                excesses[level_db] = min(math.log(solved.power_w / budget_w), LOG_OF_INFINITY)
            return excesses[level_db]

        # The root itself may lie just above the power budget, so the answer is the best of the designs on the way.
        if log_excess(high_db) > 0 and log_excess(low_db) < 0:
            accuracy_db = ROBUST_ACCURACY_DB if self.error else EXACT_ACCURACY_DB
            brentq(log_excess, low_db, high_db, xtol=accuracy_db, disp=False)
        return max(affordable, key=lambda design: design.value, default=None)

    def search_setting(self, targets: Targets, start: np.ndarray) -> np.ndarray:
        """Find a setting that meets the targets with little power, by a local search. `start` is a known setting."""
        if self.is_overdue:
            return start
        problem = self.with_targets(targets, is_capped=False)
        clock = self.clock.part(SEARCH_SHARE)
        if problem.has_free_phases:
            search = per_cell.multistart(problem, self.rng)
            search.start_from(start, clock)
            # Under a time limit, most starts are left to `phases_in_spare_time`, where they aim at the final level.
            search.start_at_random(clock, FEWEST_STARTS if clock.limit_s < math.inf else None)
            return search.best.setting
        modes = least_power(problem, "search", self.rng, clock, self.error).modes
        return start if modes is None else modes

    def nearby_phases(self, targets: Targets, start: np.ndarray) -> np.ndarray:
        """Find the local optimum of free phases for some targets, to a high accuracy, from `start` alone."""
        problem = self.with_targets(targets, is_capped=False)
        return descend(problem, start, FINE_TOLERANCE, self.clock.part(SEARCH_SHARE)).setting

    def phases_in_spare_time(self, targets: Targets, start: np.ndarray) -> np.ndarray:
        """Spend what is left of a time limit on further starts of free phases. `start` holds the best so far."""
        clock = self.clock.part(SPARE_SHARE, self.clock.work_left)
        search = per_cell.multistart(self.with_targets(targets, is_capped=False), self.rng)
        search.start_from(start, clock)
        search.use_spare_time(clock)
        return search.best.setting

    def prove(self, problem: Problem, share: float, start: np.ndarray | None = None) -> Solution:
        """Solve a least-power problem with a lower bound, in this share of the time and of the work that are left.

        Free phases descend from `start`, if it is given.
        """
        if self.is_overdue:
            return Solution(status="unknown")
        clock = self.clock.part(share, share * self.clock.work_left)
        if problem.has_free_phases:
            return per_cell.optimise_cells(problem, self.rng, clock, error=self.error, start=start)
        return least_power(problem, "optimal", self.rng, clock, self.error, threads=self.threads, progress=False)
