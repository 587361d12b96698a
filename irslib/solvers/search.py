"""`search`: the climbs with which a proof begins, as a method of their own."""

import numpy as np

from irslib.problem import Problem, Solution
from irslib.solvers.beams.solutions import conclude
from irslib.solvers.machine.clock import Clock
from irslib.solvers.proof.walks.incumbent import Search


def search(problem: Problem, rng: np.random.Generator, clock: Clock) -> Solution:
    state = Search(problem, rng, clock)
    state.run()
    reason = clock.reason if clock.expired else "local search finished"
    return conclude(problem, state.modes, state.bound_w, reason, history=tuple(state.history))
