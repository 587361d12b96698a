"""What Ctrl-C does while irslib computes.

Python turns Ctrl-C into a KeyboardInterrupt at whatever line happens to be running. In a solver that would lose the
best design so far, and could strike between two updates that a lower bound needs to happen together. So a solve runs
inside `deferred`, where the first Ctrl-C is only noted. The solver learns of it when it next looks at its clock, and
then ends in good order. A second Ctrl-C raises at once.

A long step, such as one large convex program, does not look at the clock. It asks `is_overdue`, which cuts it short
soon after Ctrl-C or after the time limit.
"""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

# After Ctrl-C or the time limit, one long step may go on for this long before it is cut short. That lets a solver
# finish the design that it is working on in all but the largest problems, and is still a short wait.
GRACE_S = 1.0
POLL_S = 0.05  # between two looks at Ctrl-C while compiled code runs; a delay that nobody notices

Result = TypeVar("Result")


@dataclass
class _State:
    """There is only one, since a signal belongs to the whole process."""

    pressed_at: float | None = None  # the time of a Ctrl-C that is being deferred
    is_noticed: bool = False  # whether the solver has learnt of it
    has_raised: bool = False  # whether a Ctrl-C has raised inside `insisting`


_state = _State()
_seconds_late: ContextVar[Callable[[], float]] = ContextVar("seconds_late", default=lambda: -math.inf)  # per thread


def is_pressed() -> bool:
    """Whether Ctrl-C has asked the running solve to stop. A solver that is told so takes on the duty of stopping."""
    if _state.pressed_at is None:
        return False
    _state.is_noticed = True
    return True


def is_overdue(started: float = -math.inf) -> bool:
    """Whether a long step must now be cut short. Its grace runs no earlier than from its `time.monotonic()` start."""
    now, pressed_at = time.monotonic(), _state.pressed_at
    since_ctrl_c_s = now - pressed_at if is_pressed() and pressed_at is not None else -math.inf
    return min(max(since_ctrl_c_s, _seconds_late.get()()), now - started) > GRACE_S


@contextmanager
def under_time_limit(seconds_late: Callable[[], float]) -> Iterator[None]:
    """Let `is_overdue` know, in this block, how long ago the call's time limit has passed."""
    token = _seconds_late.set(seconds_late)
    try:
        yield
    finally:
        _seconds_late.reset(token)


def has_stopped_solver() -> bool:
    """Whether the running solve has learnt of a Ctrl-C."""
    return _state.is_noticed


def _defer(*_: object) -> None:
    if _state.pressed_at is not None:
        _state.has_raised = True
        raise KeyboardInterrupt
    _state.pressed_at = time.monotonic()


def _insist(*_: object) -> None:
    _state.has_raised = True
    raise KeyboardInterrupt


def _current_handler() -> object:
    """The handler of Ctrl-C, or None in a thread that can neither set one nor receive the signal."""
    return signal.getsignal(signal.SIGINT) if threading.current_thread() is threading.main_thread() else None


@contextmanager
def deferred() -> Iterator[None]:
    """Let the first Ctrl-C ask the solver in this block to stop. A handler that the user has installed is left alone.

    If the solver ends without having learnt of it, the Ctrl-C is raised after all. Otherwise a user could never
    interrupt a loop over quick solves.
    """
    outer = _current_handler()
    if outer not in (signal.default_int_handler, _insist):
        yield
        return
    try:
        signal.signal(signal.SIGINT, _defer)
        yield
    finally:
        signal.signal(signal.SIGINT, _insist if outer is _insist else signal.default_int_handler)
        must_raise = _state.pressed_at is not None and (outer is _insist or not _state.is_noticed)
        _state.pressed_at, _state.is_noticed = None, False
    if must_raise:
        _insist()


@contextmanager
def insisting() -> Iterator[None]:
    """Make sure that a Ctrl-C ends this block with a KeyboardInterrupt, even if the code in it catches that.

    This is for one task of a batch, where a design that was cut short must not be taken for a result.
    """
    if _current_handler() is not signal.default_int_handler:
        yield
        return
    _state.has_raised = False
    try:
        signal.signal(signal.SIGINT, _insist)
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if _state.has_raised:
            raise KeyboardInterrupt from None


def call_kernel(
    kernel: Callable[..., Result], *arguments: Any, is_long: bool, must_stop: Callable[[], bool] = is_overdue
) -> Result:
    """Call a compiled function whose last argument is a flag that tells it to return early.

    Python handles signals only in the main thread, and only between two of its own instructions. So a call that
    `is_long` runs in a second thread, while this one watches `must_stop` and sets the flag.
    """
    stop = np.zeros(1, bool)
    if not is_long:
        return kernel(*arguments, stop)
    with ThreadPoolExecutor(1) as pool:
        try:
            stop[0] = must_stop()
            call = pool.submit(kernel, *arguments, stop)
            while wait([call], POLL_S).not_done:
                stop[0] = must_stop()
        finally:
            stop[0] = True  # after a second Ctrl-C, the thread must end too
    return call.result()
