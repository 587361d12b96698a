"""One channel realisation of one point, and the stopwatch for its method."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from irslib.problem import Problem
from irslib.scenario import Scenario
from irslib.solution import Solution
from irslib.solvers.methods import function_of
from irslib.solvers.request import answer, make_request, prepare

QUIET = {"threads": 1, "progress": False}  # unless a point says otherwise, since the draws are what runs in parallel


def _now() -> float:
    """The processor time of all threads. On Windows that ticks only every 15.6 ms, so there it is the wall clock."""
    return time.perf_counter() if sys.platform == "win32" else time.process_time()


@dataclass
class Draw:
    """`seconds` adds up the time of the method alone, and `columns` collects what a recipe adds to the row."""

    scenario: Scenario
    seed: int
    seconds: float = 0.0
    columns: dict[str, Any] = field(default_factory=dict)

    @contextmanager
    def timed(self) -> Iterator[None]:
        started = _now()
        yield
        self.seconds += _now() - started

    def solve(
        self,
        problem: Problem,
        method: str,
        /,
        *,
        time_limit: float | None = None,
        channel_error_db: float | None = None,
        **options: Any,
    ) -> Solution:
        """Make a request of the library, by the path that every entrance takes, and count its time."""
        request = make_request(method, options, self.seed, time_limit, channel_error_db, QUIET)
        function_of(prepare(problem, request)[1].method)  # its import is not timed
        with self.timed():
            return answer(problem, request)
