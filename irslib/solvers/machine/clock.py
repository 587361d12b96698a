"""The time limit of one call, and Ctrl-C as a way to bring it forward."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

INTERRUPTED = "interrupted"


class _Pauses:
    """The time that this process has spent in the compiler, whose lock can be taken many times over."""

    def __init__(self) -> None:
        self.seconds, self._depth, self._since, self._lock = 0.0, 0, 0.0, threading.Lock()
        self.notice: Callable[[], None] | None = None  # called once, when something must really be compiled

    def announce(self) -> None:
        notice, self.notice = self.notice, None
        if notice is not None:
            notice()

    def begin(self) -> None:
        with self._lock:
            self._since = self._since if self._depth else time.perf_counter()
            self._depth += 1

    def end(self) -> None:
        with self._lock:
            self._depth -= 1
            self.seconds += 0.0 if self._depth else time.perf_counter() - self._since


PAUSES = _Pauses()


class Clock:
    """The limit is on the time that passes, but compilation never takes more than half of it from the solver."""

    def __init__(self, limit_s: float | None = None) -> None:
        self.started, self._paused = time.perf_counter(), PAUSES.seconds
        self.limit_s = math.inf if limit_s is None else limit_s
        self.reason = "stopped by the time limit"

    @property
    def seconds(self) -> float:
        """Without compilation."""
        return time.perf_counter() - self.started - (PAUSES.seconds - self._paused)

    @property
    def left_s(self) -> float:
        return max(self.limit_s - (time.perf_counter() - self.started), self.limit_s / 2 - self.seconds)

    @property
    def expired(self) -> bool:
        return self.left_s <= 0

    @contextmanager
    def halved(self) -> Iterator[None]:
        """Half the limit for a first stage. Ctrl-C ends the whole call."""
        whole_s, self.limit_s = self.limit_s, self.limit_s / 2
        yield
        if self.reason != INTERRUPTED:
            self.limit_s = whole_s

    @contextmanager
    def stopping_on_interrupt(self) -> Iterator[None]:
        """The first Ctrl-C lets the clock expire; a second one raises as usual.

        An exception could strike between two updates that the lower bound needs to happen together.
        """
        in_main = threading.current_thread() is threading.main_thread()
        if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def expire(*_: object) -> None:
            self.limit_s, self.reason = 0.0, INTERRUPTED
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, expire)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
