"""From intervals to verdicts.

A test holds if its whole interval lies on the claim's side of the threshold, fails if it lies on the other side, and
is otherwise undecided. More draws can decide a test; too few never refute one. A claim about every case is the
exception: one sound counterexample refutes it, however many other cases hold.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from irslib.study.statistics import Estimate

# Many differences are zero on most draws and large on a few, so a small sample's interval is too narrow.
FEW_DRAWS = 20
FEW_DRAWS_MARGIN = 1.0  # in the test's unit: by this much more must such an interval clear the threshold

REPRODUCED, CONDITIONAL, REFUTED = "reproduced", "reproduced under conditions", "not reproduced"
INCONCLUSIVE, UNTESTED = "inconclusive", "not tested"
MARKS = {True: "✓", False: "✗", None: "?"}


@dataclass(frozen=True)
class Test:
    """One condition under which a claim is tested. `holds` is None if it is undecided."""

    condition: str
    effect: Estimate
    unit: str
    holds: bool | None
    threshold: float | None = None

    @property
    def measured(self) -> str:
        return f"{self.effect} {self.unit} (n = {self.effect.count})"


@dataclass(frozen=True)
class Claim:
    """A claim without tests has, as its `rule`, the reason why it has none."""

    name: str
    rule: str
    tests: Sequence[Test]
    quote: str = ""  # the paper's own words, and their place
    always: bool = False  # whether those words speak of every case
    survives: str = ""  # what is left of the claim if a counterexample refutes it

    @property
    def verdict(self) -> str:
        outcomes = {test.holds for test in self.tests}
        if self.always and False in outcomes:
            return REFUTED
        if {True, False} <= outcomes:
            return CONDITIONAL
        if None in outcomes:
            return INCONCLUSIVE
        return UNTESTED if not outcomes else REPRODUCED if True in outcomes else REFUTED

    @property
    def evidence(self) -> str:
        return "<br>".join(f"{MARKS[test.holds]} {test.condition}: {test.measured}" for test in self.tests)


def exceeds(effect: Estimate, threshold: float) -> bool | None:
    """Whether the effect lies above the threshold; None if its interval does not say."""
    margin = FEW_DRAWS_MARGIN if effect.count < FEW_DRAWS else 0.0
    return True if effect.low > threshold + margin else False if effect.high < threshold - margin else None


def above(condition: str, effect: Estimate, least: float, unit: str = "dB") -> Test:
    return Test(condition, effect, unit, exceeds(effect, least), least)


def below(condition: str, effect: Estimate, most: float, unit: str = "dB") -> Test:
    over = exceeds(effect, most)
    return Test(condition, effect, unit, None if over is None else not over, most)


def never(condition: str, effect: Estimate, unit: str, *, broken: bool, draws: int) -> Test:
    """A claim about every run: one counterexample refutes it, and it takes FEW_DRAWS draws without one to hold."""
    return Test(condition, effect, unit, False if broken else True if draws >= FEW_DRAWS else None)


def contradicts(own: Claim, published: Claim) -> bool:
    """Whether two runs decide one claim differently."""
    return own.verdict != published.verdict and not {own.verdict, published.verdict} & {INCONCLUSIVE, UNTESTED}
