"""Rectifier curves: harvested power against received RF power, each with its exact inverse."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from irslib import checks
from irslib.units import from_dbm, to_db, to_dbm


@dataclass(frozen=True)
class LogisticHarvester:
    """The paper's non-linear model, eqs. (6) and (7), with a, ϱ and c in this order."""

    saturation_w: float = 0.02
    steepness_per_w: float = 6400.0
    midpoint_w: float = 0.003

    def __post_init__(self) -> None:
        for name in ("saturation_w", "steepness_per_w"):
            object.__setattr__(self, name, checks.positive(f"eh_{name}", getattr(self, name)))
        object.__setattr__(self, "midpoint_w", checks.number("eh_midpoint_w", self.midpoint_w, 0))

    def output_w(self, input_w: ArrayLike) -> Any:
        """a (1 - exp(-ϱP)) / (1 + exp(-ϱ(P - c))): eq. (6) in a form that does not cancel."""
        power, steepness = np.asarray(input_w, dtype=float), self.steepness_per_w
        rise = np.exp(-np.logaddexp(0, steepness * (self.midpoint_w - power)))
        return -self.saturation_w * np.expm1(-steepness * power) * rise

    def input_w(self, output_w: float) -> float:
        """RF power that yields `output_w`; infinite at or above saturation."""
        share = output_w / self.saturation_w
        if share >= 1:
            return math.inf
        if share <= 0:
            return 0.0
        rise = np.logaddexp(0, math.log(share) + self.steepness_per_w * self.midpoint_w)
        return float(rise - math.log1p(-share)) / self.steepness_per_w


@dataclass(frozen=True)
class LinearHarvester:
    """A constant conversion efficiency."""

    efficiency: float = 0.5

    def __post_init__(self) -> None:
        object.__setattr__(self, "efficiency", checks.positive("eh_efficiency", self.efficiency, 1))

    def output_w(self, input_w: ArrayLike) -> Any:
        return self.efficiency * np.asarray(input_w, dtype=float)

    def input_w(self, output_w: float) -> float:
        return output_w / self.efficiency


@dataclass(frozen=True)
class MeasuredHarvester:
    """A monotone table, interpolated linearly in watts and never extrapolated.

    Below the first input the output counts as zero; above the last it stays at the last output.
    """

    inputs_w: tuple[float, ...]
    outputs_w: tuple[float, ...]
    source: str = field(default="", compare=False)  # the columns that it was read from

    def __post_init__(self) -> None:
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
        if inputs[0] == 0 < outputs[0]:
            raise checks.expected("outputs_w", "no output at an input of 0 W", f"{outputs[0]:g} W")
        object.__setattr__(self, "inputs_w", tuple(inputs.tolist()))
        object.__setattr__(self, "outputs_w", tuple(outputs.tolist()))

    def output_w(self, input_w: ArrayLike) -> Any:
        return np.interp(np.asarray(input_w, dtype=float), self.inputs_w, self.outputs_w, left=0.0)

    def input_w(self, output_w: float) -> float:
        """The least RF power that yields `output_w`; an error outside the measured range."""
        low, high = self.outputs_w[0], self.outputs_w[-1]
        if not low * (1 - 1e-12) <= output_w <= high * (1 + 1e-12):
            wanted = f"a target inside the measured range, {to_dbm(low):.2f} to {to_dbm(high):.2f} dBm"
            raise checks.expected("harvest_dbm", wanted, f"{to_dbm(output_w):.2f} dBm")
        upper = int(np.searchsorted(self.outputs_w, min(output_w, high)))
        segment = slice(max(upper - 1, 0), upper + 1)
        return float(np.interp(output_w, self.outputs_w[segment], self.inputs_w[segment]))

    def fit_logistic(self) -> LogisticHarvester:
        """The logistic curve nearest to the table, by least squares on the output in watts."""
        from scipy.optimize import least_squares

        if len(self.inputs_w) < 4:
            raise checks.expected("harvester curve", "at least 4 points for a fit", len(self.inputs_w))
        x, y = np.array(self.inputs_w), np.array(self.outputs_w)
        unit = np.array([y[-1], 1 / x[-1], x[-1]])

        def residual(scaled: np.ndarray) -> np.ndarray:
            return (LogisticHarvester(*(scaled * unit)).output_w(x) - y) / y[-1]

        starts = [(1.0, slope, middle) for slope in (3.0, 30.0) for middle in (0.03, 0.3)]
        fits = [least_squares(residual, start, bounds=([1e-6, 1e-6, 0], np.inf)) for start in starts]
        return LogisticHarvester(*(min(fits, key=lambda fit: fit.cost).x * unit))

    def fit_error_db(self, fit: LogisticHarvester, target_dbm: float) -> float:
        """The input that `fit` asks for at a target, over the table's. Negative means too little."""
        target_w = float(from_dbm(target_dbm))
        return float(to_db(fit.input_w(target_w) / self.input_w(target_w)))


Harvester = LogisticHarvester | LinearHarvester | MeasuredHarvester


def per_receiver(harvesters: Any, count: int) -> tuple[Harvester, ...]:
    """One harvester for all energy receivers, or one each, as a tuple of length `count`."""
    given = tuple(harvesters) if isinstance(harvesters, list | tuple) else (harvesters,)
    if not all(isinstance(one, Harvester) for one in given):
        wanted = "a LogisticHarvester, LinearHarvester or MeasuredHarvester"
        raise checks.expected("harvesters", wanted, f"{harvesters!r:.60}")
    if len(given) not in (1, count):
        raise checks.expected("harvesters", f"one or {count} (one per energy receiver)", len(given))
    return given * count if len(given) == 1 else given


def logistic_per_receiver(
    saturation_w: Any, steepness_per_w: Any, midpoint_w: Any, count: int
) -> tuple[LogisticHarvester, ...]:
    """Logistic harvesters from constants that are each one value or one per receiver."""
    given = {"eh_saturation_w": saturation_w, "eh_steepness_per_w": steepness_per_w}
    given["eh_midpoint_w"] = midpoint_w
    columns = [checks.per_receiver(key, value, count, "energy") for key, value in given.items()]
    return tuple(LogisticHarvester(*constants) for constants in zip(*columns, strict=True))
