"""One line on stderr that says how a long solve is getting on."""

import sys
from typing import Any

from irslib.solvers.machine.clock import Clock

QUIET_S = 2.0  # a solve that ends sooner shows no progress, since nobody is waiting yet


def explain_the_wait() -> None:
    print("irslib: compiling the solvers; this happens once and takes about twenty seconds", file=sys.stderr)


class ProgressLine:
    """The line appears once the clock has run for `QUIET_S`, and each text replaces the one before."""

    def __init__(self, clock: Clock, is_shown: bool) -> None:
        self.clock = clock
        self.is_shown = is_shown
        self._line: Any = None

    @property
    def is_due(self) -> bool:
        return self.is_shown and self.clock.seconds > QUIET_S and not self.clock.expired

    def show(self, text: str) -> None:
        if self.is_due:
            from tqdm import tqdm

            if self._line is None:
                self._line = tqdm(desc=text, bar_format="{desc}", mininterval=0.5, miniters=0, disable=False)
            self._line.set_description_str(text, refresh=False)
            self._line.update()

    def close(self) -> None:
        if self._line is not None:
            self._line.close()
