"""The energy harvesting circuits: harvested DC power as a function of received RF power.

`LogisticHarvester` is the paper's non-linear model, eqs. (6) and (7). `LinearHarvester` is the model that the paper
argues against, and `MeasuredHarvester` interpolates a table of measurements.

Each curve never falls, and has an exact inverse, `input_w`. So constraint C2 of problem (10), which asks each energy
receiver (ER) for a harvested power, becomes a lower limit on its received RF power of eq. (9). The solvers work with
that limit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from irslib import checks
from irslib.units import from_dbm, to_db, to_dbm

# A target may lie outside a table's outputs by this share, so that its end points survive the rounding of a conversion
# to dBm and back.
_RANGE_TOLERANCE = 1e-12

# The logistic curve has three constants, so a fit needs a fourth point to be more than an interpolation.
_FEWEST_FIT_POINTS = 4

# The fit can have local minima, so it starts from a gentle and a steep curve, each with an early and a later midpoint.
# The values are rough guesses a decade apart, in the scaled units of `fit_logistic`.
_START_STEEPNESSES = (3.0, 30.0)
_START_MIDPOINTS = (0.03, 0.3)

# The least scaled saturation, steepness and midpoint. The first two need only be kept positive.
_FIT_LOWER_BOUNDS = (1e-6, 1e-6, 0)

# So many points show a curve's shape well enough to find the best start. Only that one is then fitted to all points.
_MOST_SEARCH_POINTS = 2000

# That takes a few steps. Only a table that never saturates would take more, as its saturation grows without end.
_MOST_FINAL_STEPS = 20


@dataclass(frozen=True)
class LogisticHarvester:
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
class LinearHarvester:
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


@dataclass(frozen=True)
class MeasuredHarvester:
    """A harvester that is given by a table of measurements.

    The table is interpolated linearly in watts, and never extrapolated. Below the first input the output counts as
    zero, and above the last input it stays at the last output. `irslib.read_harvester` reads such a table from a file.

    Parameters
    ----------
    inputs_w : sequence of float
        The RF input powers in watts, of shape (points,). There must be at least two, rising strictly, and none
        negative.
    outputs_w : sequence of float
        The harvested power at each input in watts, of shape (points,). The outputs must not be negative, fall or all be
        zero, and an input of 0 W must give 0 W.
    source : str, optional
        A note on the columns that the table was read from. It is ignored when harvesters are compared.

    Raises
    ------
    InputError
        If the table breaks one of those rules.

    Examples
    --------
    >>> import irslib
    >>> curve = irslib.MeasuredHarvester((1e-3, 2e-3, 4e-3), (2e-4, 8e-4, 2e-3))
    >>> print(f"{curve.output_w(3e-3):.4f} W, {curve.input_w(5e-4):.4f} W")
    0.0014 W, 0.0015 W
    """

    inputs_w: tuple[float, ...]
    outputs_w: tuple[float, ...]
    source: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        """Check that the table is a rising curve, and store it as tuples of floats."""
        inputs = checks.numbers("inputs_w", self.inputs_w).ravel()
        outputs = checks.numbers("outputs_w", self.outputs_w).ravel()
        if len(inputs) != len(outputs) or len(inputs) < 2:
            found = f"{len(inputs)} inputs and {len(outputs)} outputs"
            raise checks.expected("harvester curve", "at least two input/output pairs", found)
        if inputs[0] < 0 or np.any(np.diff(inputs) <= 0):
            raise checks.expected("inputs_w", "rising powers of at least 0 W", f"{inputs!s:.80}")
        if outputs[0] < 0 or np.any(np.diff(outputs) < 0) or outputs[-1] == 0:
            wanted = "powers of at least 0 W that never fall and are not all zero"
            raise checks.expected("outputs_w", wanted, f"{outputs!s:.80}")
        if inputs[0] == 0 and outputs[0] > 0:
            raise checks.expected("outputs_w", "no output at an input of 0 W", f"{outputs[0]:g} W")
        object.__setattr__(self, "inputs_w", tuple(inputs.tolist()))
        object.__setattr__(self, "outputs_w", tuple(outputs.tolist()))

    @overload
    def output_w(self, input_w: float) -> float: ...
    @overload
    def output_w(self, input_w: ArrayLike) -> np.ndarray: ...
    def output_w(self, input_w: ArrayLike) -> float | np.ndarray:
        """Return the harvested power, interpolated from the table.

        Parameters
        ----------
        input_w : ArrayLike
            The received RF power in watts, of any shape.

        Returns
        -------
        float or ndarray
            The harvested power in watts, in the same shape.
        """
        return np.interp(checks.as_array(input_w).astype(float), self.inputs_w, self.outputs_w, left=0.0)

    def input_w(self, output_w: float) -> float:
        """Return the least RF power in the table's range that yields a given harvested power.

        Parameters
        ----------
        output_w : float
            The harvested power in watts.

        Returns
        -------
        float
            The RF power in watts.

        Raises
        ------
        InputError
            If `output_w` lies outside the measured outputs.
        """
        lowest_w = self.outputs_w[0]
        highest_w = self.outputs_w[-1]
        if not lowest_w * (1 - _RANGE_TOLERANCE) <= output_w <= highest_w * (1 + _RANGE_TOLERANCE):
            wanted = f"a target inside the measured range, {to_dbm(lowest_w):.2f} to {to_dbm(highest_w):.2f} dBm"
            raise checks.expected("harvest_dbm", wanted, f"{to_dbm(output_w):.2f} dBm")
        # Interpolate up to the first point that reaches the target. On a flat stretch, that gives the least input.
        first_reaching = int(np.searchsorted(self.outputs_w, min(output_w, highest_w)))
        segment = slice(max(first_reaching - 1, 0), first_reaching + 1)
        return float(np.interp(output_w, self.outputs_w[segment], self.inputs_w[segment]))

    def fit_logistic(self) -> LogisticHarvester:
        """Fit the paper's logistic curve to the table, by least squares on the output in watts.

        Such a fit follows the large outputs, and can be several dB off at a small one. `fit_error_db` tells by how
        much. The solvers take the table itself, so they need no fit.

        Returns
        -------
        LogisticHarvester
            The curve that is nearest to the table.

        Raises
        ------
        InputError
            If the table has fewer than four points.

        Examples
        --------
        >>> import irslib
        >>> import numpy as np
        >>> inputs_w = np.linspace(0, 0.05, 20)
        >>> outputs_w = irslib.LogisticHarvester(0.024, 150, 0.014).output_w(inputs_w)
        >>> fit = irslib.MeasuredHarvester(inputs_w, outputs_w).fit_logistic()
        >>> print(f"{fit.saturation_w:.3f}, {fit.steepness_per_w:.0f}, {fit.midpoint_w:.3f}")
        0.024, 150, 0.014
        """
        from scipy.optimize import least_squares

        if len(self.inputs_w) < _FEWEST_FIT_POINTS:
            wanted = f"at least {_FEWEST_FIT_POINTS} points for a fit"
            raise checks.expected("harvester curve", wanted, len(self.inputs_w))
        inputs_w = np.array(self.inputs_w)
        outputs_w = np.array(self.outputs_w)
        # Measure a, ϱ and c in units that the table's last point sets, so that all three are of the order of 1.
        units = np.array([outputs_w[-1], 1 / inputs_w[-1], inputs_w[-1]])

        def residuals(scaled_constants: np.ndarray, step: int) -> np.ndarray:
            """Return the curve's error at every `step`-th point, as a share of the largest output."""
            curve = LogisticHarvester(*(scaled_constants * units))
            return (curve.output_w(inputs_w[::step]) - outputs_w[::step]) / outputs_w[-1]

        starts = [(1.0, steepness, midpoint) for steepness in _START_STEEPNESSES for midpoint in _START_MIDPOINTS]
        bounds = (_FIT_LOWER_BOUNDS, np.inf)
        step = math.ceil(len(inputs_w) / _MOST_SEARCH_POINTS)
        fits = [least_squares(residuals, start, bounds=bounds, args=(step,)) for start in starts]
        best_fit = min(fits, key=lambda fit: fit.cost)
        if step > 1:
            best_fit = least_squares(residuals, best_fit.x, bounds=bounds, args=(1,), max_nfev=_MOST_FINAL_STEPS)
        return LogisticHarvester(*(best_fit.x * units))

    def fit_error_db(self, fit: LogisticHarvester, target_dbm: float) -> float:
        """Return by how much a fitted curve misjudges the RF power that a target needs.

        Parameters
        ----------
        fit : LogisticHarvester
            The fitted curve, usually from `fit_logistic`.
        target_dbm : float
            The harvested power to compare at, in dBm.

        Returns
        -------
        float
            The input that the fit asks for, over the input that the table asks for, in dB. If it is negative, a design
            for the fit delivers too little.

        Raises
        ------
        InputError
            If the target lies outside the measured outputs.
        """
        target_w = float(from_dbm(target_dbm))
        return float(to_db(fit.input_w(target_w) / self.input_w(target_w)))


Harvester = LogisticHarvester | LinearHarvester | MeasuredHarvester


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
        If an item is no harvester, or their number is wrong.
    """
    given: tuple = tuple(harvesters) if isinstance(harvesters, list | tuple) else (harvesters,)
    if not all(isinstance(harvester, Harvester) for harvester in given):
        wanted = "a LogisticHarvester, LinearHarvester or MeasuredHarvester"
        raise checks.expected("harvesters", wanted, f"{harvesters!r:.60}")
    if len(given) not in (1, count):
        raise checks.expected("harvesters", f"one or {count} (one per energy receiver)", len(given))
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
