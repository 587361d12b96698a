"""The rule that turns confidence intervals into a verdict on one of the paper's claims.

A test holds if its whole interval lies on the claim's side of the threshold. It fails if the whole interval lies on the
other side, and is otherwise undecided. More channel realisations can decide a test, and too few never refute one. A
claim about every case is the exception: one sound counterexample refutes it, however many other cases hold.

A verdict rests on the conditions that the paper states and, where it is silent, on each reasonable reading. Tests under
conditions of our own are kept apart, in `Claim.beyond`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from irslib.study.statistics import Estimate

FEW_DRAWS = 20
"""With fewer realisations than this, a test needs a further margin.

Many differences are zero on most realisations and large on a few, so a small sample's interval is too narrow.
"""

FEW_DRAWS_MARGIN = 1.0
"""That margin, in the test's unit: a small sample's interval must clear the threshold by this much."""

VISIBLE_DB = 0.1
"""A difference below this many dB would not show in a figure."""

LARGE_DB = 3.0
"""Our reading of the paper's "significant" savings: this many dB, which halves the power."""

SAME_COST = 2.0
"""Two costs count as the same if their ratio is below this."""

NO_ROWS = "These results lack the experiment that tests it."

REPRODUCED = "reproduced"
CONDITIONAL = "reproduced under conditions"
REFUTED = "not reproduced"
"""The verdict on a claim that the rows refute. `Claim.verdict` explains all five verdicts."""
INCONCLUSIVE = "inconclusive"
UNTESTED = "not tested"

MARKS = {True: "✓", False: "✗", None: "?"}


@dataclass(frozen=True)
class Test:
    """One condition under which a claim is tested, and the outcome.

    Parameters
    ----------
    condition : str
        The condition in words, such as "no surface".
    effect : Estimate
        What was measured, in `unit`.
    unit : str
        The unit of the effect and the threshold, such as "dB".
    holds : bool or None
        Whether the claim holds under this condition, or None if that is undecided.
    threshold : float, optional
        The value that the effect was compared with, if there is one.
    """

    condition: str
    effect: Estimate
    unit: str
    holds: bool | None
    threshold: float | None = None

    @property
    def measured(self) -> str:
        """The effect as text, with its interval, its unit and the number of values."""
        return f"{self.effect} {self.unit} (n = {self.effect.count})"


@dataclass(frozen=True)
class Claim:
    """A claim with the tests that decide it.

    Parameters
    ----------
    name : str
        The claim in our words.
    rule : str
        What must be measured for it to hold. For a claim without tests, the reason why it has none.
    tests : Sequence[Test]
        One test for each condition that the paper states, or for each reading of its words. These decide the verdict.
    quote : str, optional
        The paper's own words, and where they stand.
    always : bool, default False
        Whether those words speak of every case, so that one failed test refutes the claim.
    survives : str, optional
        What is left of the claim if a counterexample refutes it.
    beyond : Sequence[Test], optional
        Tests under conditions of our own. They are reported beside the verdict, and never enter it.
    subject : str, optional
        What stands for the paper's "proposed scheme" in the tests: "Algorithm 1" or "the optimum".
    """

    name: str
    rule: str
    tests: Sequence[Test]
    quote: str = ""  # the paper's own words, and their place
    always: bool = False  # whether those words speak of every case
    survives: str = ""  # what is left of the claim if a counterexample refutes it
    beyond: Sequence[Test] = ()
    subject: str = ""

    @property
    def verdict(self) -> str:
        """The verdict in words.

        It is "reproduced" if all tests hold, and "not reproduced" if all fail, or if one fails for a claim about every
        case. If some hold and some fail it is "reproduced under conditions". Otherwise an undecided test makes it
        "inconclusive", and a claim without tests is "not tested".
        """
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
        """Each test's outcome, condition and effect, on a line of its own, for a cell of a Markdown table."""
        return _listed(self.tests)

    @property
    def evidence_beyond(self) -> str:
        """The same as `evidence`, for the tests beyond the paper's conditions."""
        return _listed(self.beyond)


def _listed(tests: Sequence[Test]) -> str:
    return "<br>".join(f"{MARKS[test.holds]} {test.condition}: {test.measured}" for test in tests)


def exceeds(effect: Estimate, threshold: float) -> bool | None:
    """Return whether an effect lies above a threshold.

    With fewer than `FEW_DRAWS` values, the interval must clear the threshold by a further `FEW_DRAWS_MARGIN`.

    Parameters
    ----------
    effect : Estimate
        The measured mean with its interval.
    threshold : float
        The value to compare with, in the effect's unit.

    Returns
    -------
    bool or None
        True if the whole interval lies above, False if it lies below, and otherwise None.
    """
    margin = FEW_DRAWS_MARGIN if effect.count < FEW_DRAWS else 0.0
    return True if effect.low > threshold + margin else False if effect.high < threshold - margin else None


def above(condition: str, effect: Estimate, least: float, unit: str = "dB") -> Test:
    """Test that an effect lies above a threshold.

    Parameters
    ----------
    condition : str
        The condition in words.
    effect : Estimate
        The measured mean with its interval.
    least : float
        The threshold, in `unit`.
    unit : str, default "dB"
        The effect's unit.

    Returns
    -------
    Test
        The test with its outcome.
    """
    return Test(condition, effect, unit, exceeds(effect, least), least)


def below(condition: str, effect: Estimate, most: float, unit: str = "dB") -> Test:
    """Test that an effect lies below a threshold.

    Parameters
    ----------
    condition : str
        The condition in words.
    effect : Estimate
        The measured mean with its interval.
    most : float
        The threshold, in `unit`.
    unit : str, default "dB"
        The effect's unit.

    Returns
    -------
    Test
        The test with its outcome.
    """
    over = exceeds(effect, most)
    return Test(condition, effect, unit, None if over is None else not over, most)


def never(condition: str, effect: Estimate, unit: str, *, broken: bool, draws: int) -> Test:
    """Test that something happens in no run.

    Parameters
    ----------
    condition : str
        The condition in words.
    effect : Estimate
        What was measured. It is shown, but does not decide the test.
    unit : str
        The effect's unit.
    broken : bool
        Whether a counterexample was found.
    draws : int
        The number of realisations that were examined.

    Returns
    -------
    Test
        A test that fails on one counterexample, and holds if there is none in at least `FEW_DRAWS` realisations.
    """
    return Test(condition, effect, unit, False if broken else True if draws >= FEW_DRAWS else None)


def contradicts(own: Claim, published: Claim) -> bool:
    """Return whether two runs of the study decide one claim differently.

    Parameters
    ----------
    own : Claim
        The claim as tested on your rows.
    published : Claim
        The same claim as tested on the published rows.

    Returns
    -------
    bool
        Whether the verdicts differ, and neither is "inconclusive" or "not tested".
    """
    return own.verdict != published.verdict and not {own.verdict, published.verdict} & {INCONCLUSIVE, UNTESTED}
