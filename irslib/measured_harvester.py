"""A harvester that is given by a table of measurements, and its fit by the paper's logistic curve."""

import math
from dataclasses import dataclass, field
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from irslib import checks
from irslib.harvesters import Harvester, LogisticHarvester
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
class MeasuredHarvester(Harvester):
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
