"""The time limit of one call, and Ctrl-C as a way to bring it forward."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = "interrupted"


class Clock:
    def __init__(self, limit_s: float | None = None) -> None:
        self.started = time.perf_counter()
        self.limit_s = math.inf if limit_s is None else limit_s
        self.reason = "stopped by the time limit"

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def expired(self) -> bool:
        return self.seconds >= self.limit_s

    def extend(self, seconds: float) -> None:
        self.limit_s += seconds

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
