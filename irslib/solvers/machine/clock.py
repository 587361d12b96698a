"""The limits of one call: a time limit, a work budget, and Ctrl-C.

*Work* is a count of operations that the solvers keep themselves. One core does 3e7 to 6e7 units a second. Unlike a time
limit, a work budget ends a solve at the same point on every run.
"""

import math
import threading
import time
from collections.abc import Callable

from irslib.solvers.machine import interrupts

# A solution's message, when one of the limits has ended the solve.
INTERRUPTED = "interrupted"
OUT_OF_TIME = "stopped by the time limit"
OUT_OF_WORK = "stopped by the work budget"


class _CompilerTime:
    """The time that this process has spent compiling. Compilations nest, and only the outermost one is counted."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.notice: Callable[[], None] | None = None  # called once, when something really must be compiled
        self._depth = 0
        self._since = 0.0
        self._lock = threading.Lock()

    def announce(self) -> None:
        notice, self.notice = self.notice, None
        if notice is not None:
            notice()

    def begin(self) -> None:
        with self._lock:
            if self._depth == 0:
                self._since = time.perf_counter()
            self._depth += 1

    def end(self) -> None:
        with self._lock:
            self._depth -= 1
            if self._depth == 0:
                self.seconds += time.perf_counter() - self._since


COMPILER_TIME = _CompilerTime()


class Clock:
    """The time and the work that a solver has used, and has left. It starts when it is made.

    The time limit is on the time that really passes. But the one-off compilation after an install never takes more than
    half of it from the solver. After Ctrl-C no time is left.
    """

    def __init__(self, limit_s: float = math.inf, work_limit: float = math.inf, whole: "Clock | None" = None) -> None:
        self.limit_s = limit_s
        self.work_limit = work_limit
        self.work = 0
        self._started = time.perf_counter()
        self._compiler_s_before = COMPILER_TIME.seconds
        self._whole_call: Clock = self if whole is None else whole._whole_call

    def part(self, time_share: float, work_limit: float = math.inf) -> "Clock":
        """Make the clock of one step of a solver, with a share of the time that is left and its own work budget.

        Its work is also counted on the clock of the whole call, but not on any clock in between.
        """
        return Clock(time_share * self.left_s, work_limit, self)

    def spend(self, work: float) -> None:
        """Count some work, here and on the clock of the whole call."""
        for clock in {self, self._whole_call}:
            clock.work += int(work)

    @property
    def seconds(self) -> float:
        """The time since the start, without compilation."""
        return time.perf_counter() - self._started - (COMPILER_TIME.seconds - self._compiler_s_before)

    @property
    def left_s(self) -> float:
        """The time that is left, which is never negative."""
        return 0.0 if self.is_interrupted else max(0.0, -self.seconds_late())

    def seconds_late(self) -> float:
        """The time since the time limit has passed, which is negative before that."""
        return min(time.perf_counter() - self._started - self.limit_s, self.seconds - self.limit_s / 2)

    @property
    def work_left(self) -> float:
        """The work that is left, which is never negative."""
        return max(self.work_limit - self.work, 0.0)

    @property
    def is_interrupted(self) -> bool:
        """Whether Ctrl-C was pressed. Steps that are made even when no time is left look at this alone."""
        return interrupts.is_pressed()

    @property
    def expired(self) -> bool:
        """Whether any of the limits has been reached."""
        return self.work >= self.work_limit or self.left_s <= 0

    @property
    def reason(self) -> str:
        """Which limit has been reached, once the clock has expired."""
        if self.is_interrupted:
            return INTERRUPTED
        return OUT_OF_WORK if self.work >= self.work_limit else OUT_OF_TIME

    def reason_to_stop(self) -> str:
        """The `reason` once the clock has expired, and until then an empty text."""
        return self.reason if self.expired else ""
