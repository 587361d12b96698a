"""The answer to a problem, and its two descriptions, `in_numbers` and `in_words`, which tables and printouts use."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, TypedDict

import numpy as np

from irslib import display
from irslib.objectives import OBJECTIVES
from irslib.units import to_db, to_dbm

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Status = Literal["optimal", "feasible", "infeasible", "unknown"]

NUMBERS = ("status", "message", "power_w", "power_dbm", "lower_bound_dbm", "gap_db", "seconds")
MAXIMUM_NUMBERS = ("objective", "value", "upper_bound", "unit", "value_gap")  # which only `maximise` sets
SHOWN_MODES = 32  # in a notebook's table, where more would not fit on a line


class Details(TypedDict, total=False):
    """What only some methods report. Each method's own documentation says more."""

    # `algorithm1`; the first two also come from `beamform` with a CVXPY solver
    covariances_w: np.ndarray
    relaxation_w: float
    binary: bool
    penalised_w: list[float]
    big_m_w: float
    first_weights: np.ndarray
    weights: np.ndarray
    iteration_work: float
    relaxations_w: list[float]
    leading_modes: np.ndarray
    duality_gaps: list[float]
    # `sca`
    penalties_w: list[float]
    fractional: float
    # `optimal`
    work: int
    bounds_w: list[float]
    # `linear_design`
    outage: bool
    unrepaired_w: float
    worst_margin_db: float
    # a solve under a channel error; a power budget that is too small; a problem of a batch that failed
    exact_channel_w: float | None
    least_power_w: float
    error: str


@dataclass(frozen=True)
class Receiver:
    """What a design gives one receiver, against its target.

    Parameters
    ----------
    kind : str
        "information" or "energy".
    index : int
        The receiver's number among those of its kind, from 0.
    achieved : float
        Its SINR in dB, or its harvested power in dBm.
    required : float
        Its target in the same unit, or -inf if that quantity is being maximised.
    unit : str
        "dB" or "dBm".
    """

    kind: str
    index: int
    achieved: float
    required: float
    unit: str

    @property
    def quantity(self) -> str:
        """What is measured: "SINR" or "harvested"."""
        return "SINR" if self.kind == "information" else "harvested"

    @property
    def margin_db(self) -> float:
        """By how much the target is exceeded, in dB."""
        return self.achieved - self.required


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """What a method found. A design is reported only after C1, C2 and the power cap were evaluated from its beams.

    In a notebook a solution shows as a table. If there is no design, the power, the modes and the beams are None.

    Parameters
    ----------
    status : str
        "optimal" if a proven bound lies within 0.001 dB of the design, or within the objective's tolerance for
        `maximise`; "feasible" for any other design; "infeasible" if it is proven that no design exists; and "unknown"
        if there is neither a design nor such a proof.
    power_w : float, optional
        The design's transmit power, in watts.
    lower_bound_w : float, optional
        A proven lower bound on the power of every design, in watts.
    modes : ndarray of shape (T,), optional
        Each tile's mode, or each cell's state, counted from 0. It is None if the phases are free.
    info_beams : ndarray of shape (K, N), optional
        The beams w_k, in √W.
    energy_beams : ndarray of shape (J, N), optional
        The beams v_j, in √W. One that is not needed is zero.
    history : tuple of float
        The method's objective in watts, after each iteration or each improvement.
    seconds : float
        The time that the call took, without the one-off compilation. The paper's methods leave it at 0 when they are
        called directly, and not through `solve`.
    message : str
        Why the method stopped.
    cell_phases_rad : ndarray of shape (x, y), optional
        The phase of every cell in radians, where the codebook is known or the phases are free.
    details : dict
        Whatever else the method reports. It is not saved in files.
    achieved_db : ndarray of shape (K+J,), optional
        Each IR's SINR in dB, then each ER's harvested power in dBm. Under a channel error these are the worst cases.
    required_db : ndarray of shape (K+J,), optional
        The targets, in the same units.
    channel_error_db : float, optional
        The channel error that the design survives, as 20 log10 ε.
    objective : str, optional
        What `maximise` maximised. Only its answers have this field and the next two.
    value : float, optional
        The design's value of that objective, in `unit`.
    upper_bound : float, optional
        A proven upper bound on the value of every design, in `unit`.
    cell_amplitudes : ndarray of shape (x, y), optional
        The magnitude of every cell's reflection coefficient, where your own `codebook` or `states` set it.
    """

    status: Status
    power_w: float | None = None
    lower_bound_w: float | None = None
    modes: np.ndarray | None = None
    info_beams: np.ndarray | None = field(default=None, repr=False)
    energy_beams: np.ndarray | None = field(default=None, repr=False)
    history: tuple[float, ...] = field(default=(), repr=False)
    seconds: float = 0.0
    message: str = ""
    cell_phases_rad: np.ndarray | None = field(default=None, repr=False)
    details: Details = field(default_factory=Details, repr=False)
    achieved_db: np.ndarray | None = field(default=None, repr=False)
    required_db: np.ndarray | None = field(default=None, repr=False)
    channel_error_db: float | None = field(default=None, repr=False)
    objective: str | None = field(default=None, repr=False)
    value: float | None = None
    upper_bound: float | None = None
    cell_amplitudes: np.ndarray | None = field(default=None, repr=False)

    @property
    def power_dbm(self) -> float | None:
        """The design's transmit power, in dBm."""
        return None if self.power_w is None else float(to_dbm(self.power_w))

    @property
    def lower_bound_dbm(self) -> float | None:
        """The proven lower bound, in dBm."""
        return float(to_dbm(self.lower_bound_w)) if self.lower_bound_w else None

    @property
    def gap_db(self) -> float | None:
        """The certified gap: the most by which the design's power can exceed the optimum, in dB."""
        if self.power_w is None or not self.lower_bound_w:
            return None
        return float(to_db(self.power_w / self.lower_bound_w))

    @property
    def unit(self) -> str | None:
        """The unit of `value` and `upper_bound`."""
        return None if self.objective is None else OBJECTIVES[self.objective].unit

    @property
    def value_gap(self) -> float | None:
        """The most by which the optimum can exceed `value`: in per cent for the sum rate, and otherwise in dB."""
        if self.objective is None or self.value is None or self.upper_bound is None:
            return None
        return OBJECTIVES[self.objective].gap(self.upper_bound, self.value)

    @property
    def setting(self) -> np.ndarray:
        """The modes, or each cell's phase if there are none, shape (T,). `evaluate` and `beamform` take this."""
        if self.modes is not None:
            return self.modes
        if self.cell_phases_rad is None:
            raise ValueError(f"this solution, with status '{self.status}', does not set the surface")
        return self.cell_phases_rad.ravel()

    @property
    def beams(self) -> np.ndarray:
        """All beams in √W, shape (K+J, N), with the information beams first."""
        if self.info_beams is None or self.energy_beams is None:
            raise ValueError(f"a solution with status '{self.status}' has no beams")
        return np.vstack([self.info_beams, self.energy_beams])

    @property
    def receivers(self) -> list[Receiver]:
        """Each receiver's level against its target. The list is empty if there is no design."""
        if self.achieved_db is None or self.required_db is None or self.info_beams is None:
            return []
        k = len(self.info_beams)
        levels = list(zip(self.achieved_db.tolist(), self.required_db.tolist(), strict=True))
        info = [Receiver("information", index, *pair, "dB") for index, pair in enumerate(levels[:k])]
        energy = [Receiver("energy", index, *pair, "dBm") for index, pair in enumerate(levels[k:])]
        return info + energy

    def plot(self) -> "Figure":
        """Draw the phases or the modes, and each receiver's margin, and return the Matplotlib figure."""
        from irslib.study.design_plots import of_solution

        return of_solution(self)

    def _repr_html_(self) -> str:
        facts = in_words(self)
        status = facts.pop("status")
        if self.modes is not None and len(self.modes) <= SHOWN_MODES:
            facts["modes, from 0"] = " ".join(map(str, self.modes))
        html = display.html_table(["status", status], facts.items())
        if self.receivers:
            html += display.html_table(["receiver", "achieved", "required", "unit"], receivers_in_words(self))
        return html


def in_numbers(solution: Solution) -> dict[str, str | float | None]:
    """Describe a solution by its single values, for JSON and for tables of results."""
    names = NUMBERS if solution.objective is None else NUMBERS + MAXIMUM_NUMBERS
    return {name: getattr(solution, name) for name in names}


def in_words(solution: Solution) -> dict[str, str]:
    """Describe a solution by short texts, for the command line and for notebooks. What it lacks is left out."""
    facts = {"status": solution.status + (f" ({solution.message})" if solution.message else "")}
    facts |= value_in_words(solution)
    if solution.power_w:
        facts["power"] = f"{solution.power_dbm:.3f} dBm ({solution.power_w:.4g} W)"
    if solution.lower_bound_dbm is not None:
        gap = "" if solution.gap_db is None else f" (gap {solution.gap_db:.4f} dB)"
        facts["lower bound"] = f"{solution.lower_bound_dbm:.3f} dBm{gap}"
    if solution.channel_error_db is not None:
        facts["error"] = f"{solution.channel_error_db:g} dB of each channel; 'achieved' is the worst case"
    return facts


def value_in_words(solution: Solution) -> dict[str, str]:
    """The part of `in_words` that only an answer of `maximise` has."""
    if solution.objective is None or solution.value is None:
        return {}
    objective = OBJECTIVES[solution.objective]
    facts = {objective.words: f"{solution.value:.4f} {objective.unit}"}
    if solution.upper_bound is not None:
        gap = f"gap {solution.value_gap:.3f} {objective.gap_unit}"
        facts["upper bound"] = f"{solution.upper_bound:.4f} {objective.unit} ({gap})"
    return facts


def receivers_in_words(solution: Solution) -> list[tuple[str, str, str, str]]:
    """Return each receiver's name, achieved level, required level and unit."""
    return [
        (
            f"{receiver.kind} {receiver.index}",
            display.level(receiver.achieved),
            display.level(receiver.required),
            f"{receiver.unit} {receiver.quantity}",
        )
        for receiver in solution.receivers
    ]
