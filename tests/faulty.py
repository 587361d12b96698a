"""Stand-ins for a measurement that goes wrong. Workers import them by name, so they live in a module."""

import os
import signal
from pathlib import Path

from irslib.study.runner.measure import measure


def dies_once(point, seed):
    marker = Path(point.labels["marker"])
    if seed == 3 and not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return measure(point, seed)


def dies_always(point, seed):
    if seed == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    return measure(point, seed)


def raises(point, seed):
    if seed == 3:
        raise FloatingPointError("overflow")
    return measure(point, seed)
