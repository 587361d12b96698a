"""The energy harvesting circuits: harvested DC power as a function of received RF power.

`LogisticHarvester` is the paper's non-linear model, eqs. (6) and (7). `LinearHarvester` is the model that the paper
argues against, and any other circuit derives from `Harvester`.

Each curve never falls, and so has an inverse, `input_w`. So constraint C2 of problem (10), which asks each energy
receiver (ER) for a harvested power, becomes a lower limit on its received RF power of eq. (9). The solvers work with
that limit.
"""

import abc
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from irslib import addresses, checks

# The inputs at which a user's curve is checked: ten for each decade, from -120 to 60 dBm.
_CHECKED_W = np.logspace(-15, 3, 181)
# A curve may fall by this share of its output, plus this much, since its formula is rounded.
_ROUNDING, _ROUNDING_W = 1e-6, 1e-15
# Its inverse is sought between these inputs, which span all that a Problem can hold.
_SEARCHED_W = np.logspace(-33, 30, 22)
_BISECTIONS = 60  # these narrow three decades down to the last digit


class Harvester(abc.ABC):
    """The circuit of an energy receiver. For one of your own, derive a class and give it `output_w`.

    The curve must never fall, which is checked from -120 to 60 dBm of input when a problem or a scenario gets it. Your
    harvester then works wherever a built-in one does, except that a problem file cannot hold it.

    Examples
    --------
    >>> import irslib
    >>> class Diode(irslib.Harvester):
    ...     def output_w(self, input_w):
    ...         return 0.6 * input_w**2 / (input_w + 1e-3)
    >>> print(f"{Diode().input_w(3e-4):.6f} W")
    0.001000 W
    """

    def __init_subclass__(cls, **keywords: object) -> None:
        """A class that changes a built-in curve must not inherit the inverse of the old one."""
        super().__init_subclass__(**keywords)
        nearest = next(parent for parent in cls.__mro__ if {"input_w", "output_w"} & vars(parent).keys())
        if "input_w" not in vars(nearest):
            cls.input_w = Harvester.input_w  # type: ignore[method-assign]

    def __repr__(self) -> str:
        constants = ", ".join(f"{name}={value!r:.40}" for name, value in vars(self).items())
        return f"{type(self).__name__}({constants})"

    @abc.abstractmethod
    def output_w(self, input_w: float) -> float:
        """Return the harvested power in watts.

        Parameters
        ----------
        input_w : float
            The received RF power in watts. irslib asks for one value at a time.
        """

    def input_w(self, output_w: float) -> float:
        """Return the least RF power in watts that yields a harvested power, or infinity if none does.

        This one bisects `output_w`. A subclass may give a formula in its place.

        Parameters
        ----------
        output_w : float
            The harvested power in watts.
        """
        # Where the formula breaks down, the search goes on below, since the target may still be reached there.
        high_w = next((one for one in _SEARCHED_W if not _output_or_nan(self, one) < output_w), math.inf)
        if high_w == math.inf:
            return high_w
        low_w = high_w * _SEARCHED_W[0] / _SEARCHED_W[1]
        for _ in range(_BISECTIONS):
            middle_w = np.sqrt(low_w * high_w)
            low_w, high_w = (middle_w, high_w) if _output_or_nan(self, middle_w) < output_w else (low_w, middle_w)
        harvested_w(self, high_w)  # which refuses a breakdown
        return float(high_w)


def harvested_w(harvester: Harvester, input_w: float) -> float:
    """Return a harvester's output as a plain number of at least 0 W, or raise an InputError if it gives none."""

    def refusal(found: str) -> checks.InputError:
        wanted = f"one real number of watts for the input {input_w:.3g} W"
        return checks.expected(f"{type(harvester).__name__}.output_w", wanted, found)

    try:
        with np.errstate(all="ignore"):
            output_w = checks.as_array(harvester.output_w(np.float64(input_w)))
    except checks.InputError:
        raise
    except (ArithmeticError, ValueError) as error:
        advice = "A receiver can get any input, so extend a table past its ends, as np.interp does"
        raise refusal(f"{type(error).__name__}: {str(error).rstrip('.'):.120}. {advice}") from None
    if output_w.size != 1 or output_w.dtype.kind not in "iuf" or np.isnan(output_w).any():
        raise refusal(f"{output_w!s:.60}")
    return max(float(output_w.item()), 0.0)


def _output_or_nan(harvester: Harvester, input_w: float) -> float:
    """A formula may overflow, or a table may end, at inputs far beyond those that matter."""
    try:
        return harvested_w(harvester, input_w)
    except checks.InputError:
        return math.nan


def _check_rises(harvester: Harvester) -> None:
    """Refuse a curve that falls. C2 would then be no threshold on the RF power, and every proof rests on that."""
    harvested_w(harvester, _CHECKED_W[0])
    outputs_w = np.array([_output_or_nan(harvester, one) for one in _CHECKED_W])
    peaks_w = np.fmax.accumulate(outputs_w)
    falls = np.flatnonzero(outputs_w < peaks_w * (1 - _ROUNDING) - _ROUNDING_W)
    if len(falls):
        peak = np.nanargmax(outputs_w[: falls[0]])
        found = f"one that falls from {outputs_w[peak]:.3g} W after an input of about {_CHECKED_W[peak]:.3g} W"
        advice = "hold it at its peak, as by np.minimum(input_w, peak_input_w)"
        raise checks.expected(f"{type(harvester).__name__}.output_w", "a curve that never falls", f"{found}: {advice}")


@dataclass(frozen=True)
class LogisticHarvester(Harvester):
    """The paper's non-linear harvester, eqs. (6) and (7).

    For the received RF power P, the harvested power Υ is

        Υ = (Λ - a Ξ) / (1 - Ξ),  with Ξ = 1 / (1 + exp(ϱ c))    (6)
        Λ = a / (1 + exp(-ϱ (P - c)))                            (7)

    The paper's Table I has c = 6400 and ϱ = 0.3, with no units. 0.1 mW of output then takes 6.4 kW of input if they
    are in watts, and 6.38 mW if in microwatts. We swap the two and rescale one, to ϱ = 6400 per watt and c = 0.003 W.

    The default curve gives more than it gets between about 2.7 and 20 mW of input. docs/model.md discusses both points.

    Parameters
    ----------
    saturation_w : float, default 0.02
        a, the output that the curve approaches at a large input, in watts. It must be positive.
    steepness_per_w : float, default 6400.0
        ϱ, the steepness of the curve, in 1/W. It must be positive.
    midpoint_w : float, default 0.003
        c, the input at which the curve is steepest, in watts. It must be at least 0.

    Raises
    ------
    InputError
        If a constant is outside its range.

    Examples
    --------
    >>> import irslib
    >>> harvester = irslib.LogisticHarvester()
    >>> needed_w = harvester.input_w(1e-4)  # for the paper's target of -10 dBm
    >>> print(f"{needed_w * 1e3:.5f} mW gives {harvester.output_w(needed_w) * 1e3:.1f} mW")
    2.17292 mW gives 0.1 mW
    """

    saturation_w: float = 0.02
    steepness_per_w: float = 6400.0
    midpoint_w: float = 0.003

    def __post_init__(self) -> None:
        """Check the constants, and store them as floats."""
        object.__setattr__(self, "saturation_w", checks.positive("eh_saturation_w", self.saturation_w))
        object.__setattr__(self, "steepness_per_w", checks.positive("eh_steepness_per_w", self.steepness_per_w))
        object.__setattr__(self, "midpoint_w", checks.number("eh_midpoint_w", self.midpoint_w, 0))

    @overload
    def output_w(self, input_w: float) -> float: ...
    @overload
    def output_w(self, input_w: ArrayLike) -> np.ndarray: ...
    def output_w(self, input_w: ArrayLike) -> float | np.ndarray:
        """Return the harvested power Υ of eq. (6).

        The subtraction in eq. (6) loses digits at small inputs, so this computes the equal expression

            Υ = a (1 - exp(-ϱP)) / (1 + exp(-ϱ (P - c))).

        Parameters
        ----------
        input_w : ArrayLike
            The received RF power P in watts, of any shape.

        Returns
        -------
        float or ndarray
            The harvested power in watts, in the same shape.
        """
        power_w = checks.as_array(input_w).astype(float)
        # logaddexp(0, x) is log(1 + exp(x)), and does not overflow.
        exponent = self.steepness_per_w * (self.midpoint_w - power_w)
        logistic = np.exp(-np.logaddexp(0, exponent))  # Λ / a, eq. (7)
        zero_correction = -np.expm1(-self.steepness_per_w * power_w)  # 1 - exp(-ϱP)
        return self.saturation_w * zero_correction * logistic  # Υ, eq. (6)

    def input_w(self, output_w: float) -> float:
        """Return the RF power that yields a given harvested power.

            P = log((1 + u exp(ϱ c)) / (1 - u)) / ϱ,  with the share of saturation u = Υ / a.

        Parameters
        ----------
        output_w : float
            The harvested power Υ in watts.

        Returns
        -------
        float
            The RF power P in watts. It is infinite at or above saturation, and zero for an output of zero or less.
        """
        share = output_w / self.saturation_w
        if share >= 1:
            return math.inf
        if share <= 0:
            return 0.0
        log_numerator = np.logaddexp(0, math.log(share) + self.steepness_per_w * self.midpoint_w)
        log_denominator = math.log1p(-share)
        return float(log_numerator - log_denominator) / self.steepness_per_w  # eqs. (6) and (7), solved for P


@dataclass(frozen=True)
class LinearHarvester(Harvester):
    """A harvester that converts a constant share of the received RF power.

    Parameters
    ----------
    efficiency : float, default 0.5
        The harvested power over the RF power, above 0 and at most 1.

    Raises
    ------
    InputError
        If the efficiency is outside that range.

    Examples
    --------
    >>> import irslib
    >>> irslib.LinearHarvester(efficiency=0.5).input_w(1e-4)
    0.0002
    """

    efficiency: float = 0.5

    def __post_init__(self) -> None:
        """Check the efficiency, and store it as a float."""
        object.__setattr__(self, "efficiency", checks.positive("eh_efficiency", self.efficiency, 1))

    @overload
    def output_w(self, input_w: float) -> float: ...
    @overload
    def output_w(self, input_w: ArrayLike) -> np.ndarray: ...
    def output_w(self, input_w: ArrayLike) -> float | np.ndarray:
        """Return the harvested power, which is the efficiency times the RF power.

        Parameters
        ----------
        input_w : ArrayLike
            The received RF power in watts, of any shape.

        Returns
        -------
        float or ndarray
            The harvested power in watts, in the same shape.
        """
        return self.efficiency * checks.as_array(input_w).astype(float)

    def input_w(self, output_w: float) -> float:
        """Return the RF power that yields a given harvested power.

        Parameters
        ----------
        output_w : float
            The harvested power in watts.

        Returns
        -------
        float
            The RF power in watts.
        """
        return output_w / self.efficiency


def per_receiver(harvesters: Harvester | Sequence[Harvester], count: int) -> tuple[Harvester, ...]:
    """Return a harvester for each ER, from one for all or one for each.

    Parameters
    ----------
    harvesters : Harvester or Sequence[Harvester]
        One harvester, or a list or tuple of 1 or J.
    count : int
        The number of ERs J.

    Returns
    -------
    tuple[Harvester, ...]
        J harvesters.

    Raises
    ------
    InputError
        If an item is no harvester or its curve falls, or their number is wrong.
    """
    given: tuple = tuple(harvesters) if isinstance(harvesters, list | tuple) else (harvesters,)
    if not all(isinstance(harvester, Harvester) for harvester in given):
        wanted = "an instance of irslib.Harvester, such as LogisticHarvester()"
        raise checks.expected("harvesters", wanted, f"{harvesters!r:.60}")
    if len(given) not in (1, count):
        raise checks.expected("harvesters", f"one or {count} (one per energy receiver)", len(given))
    for harvester in {id(one): one for one in given if checks.has_own_class(one)}.values():
        _check_rises(harvester)
    return given * count if len(given) == 1 else given


def logistic_per_receiver(
    saturation_w: ArrayLike, steepness_per_w: ArrayLike, midpoint_w: ArrayLike, count: int
) -> tuple[LogisticHarvester, ...]:
    """Build a logistic harvester for each ER.

    Parameters
    ----------
    saturation_w : ArrayLike
        a in watts: one value, or shape (J,).
    steepness_per_w : ArrayLike
        ϱ in 1/W: one value, or shape (J,).
    midpoint_w : ArrayLike
        c in watts: one value, or shape (J,).
    count : int
        The number of ERs J.

    Returns
    -------
    tuple[LogisticHarvester, ...]
        J harvesters.
    """
    saturations = checks.per_receiver("eh_saturation_w", saturation_w, count, "energy")
    steepnesses = checks.per_receiver("eh_steepness_per_w", steepness_per_w, count, "energy")
    midpoints = checks.per_receiver("eh_midpoint_w", midpoint_w, count, "energy")
    return tuple(LogisticHarvester(*constants) for constants in zip(saturations, steepnesses, midpoints, strict=True))


__getattr__ = addresses.moved_from(__name__)
