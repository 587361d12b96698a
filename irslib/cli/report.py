"""What `irslib solve` prints: of one solution, and of many."""

import math
from collections import Counter
from typing import Any

import numpy as np

from irslib.objectives import OBJECTIVES
from irslib.solution import MAXIMUM_NUMBERS, Solution, in_numbers, in_words, receivers_in_words, value_in_words
from irslib.solvers.machine.clock import INTERRUPTED
from irslib.worst_case import error_ratio

SHOWN_CELLS = 128  # modes or phases in the text; JSON and output files have all


def _finite(fields: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity."""
    return {key: None if value in (math.inf, -math.inf) else value for key, value in fields.items()}


def as_dict(solution: Solution, method: str, channel_error_db: float | None) -> dict[str, Any]:
    numbers = in_numbers(solution)
    if method == "maximise":  # also for a realisation that failed, so that every line has the same keys
        numbers |= {name: numbers.get(name) for name in MAXIMUM_NUMBERS}
    return _finite(numbers) | {
        "method": method,
        "modes": None if solution.modes is None else solution.modes.tolist(),
        "modes_count_from": 0,
        "channel_error_db": channel_error_db if error_ratio(channel_error_db) else None,
        "receivers": [_finite(vars(one)) for one in solution.receivers],
        "cell_phases_rad": None if solution.cell_phases_rad is None else solution.cell_phases_rad.tolist(),
        **({} if solution.cell_amplitudes is None else {"cell_amplitudes": solution.cell_amplitudes.tolist()}),
        "beams": None
        if solution.power_w is None
        else {"real": solution.beams.real.tolist(), "imag": solution.beams.imag.tolist()},
    }


def _if_short(listed: str, count: int) -> str:
    return listed if count <= SHOWN_CELLS else f"of {count} cells: see --json or --output"


def as_text(solution: Solution, method: str, has_states: bool) -> str:
    facts = in_words(solution)
    if solution.modes is not None:
        listed = f"{' '.join(map(str, solution.modes))} (counted from 0)"
        facts["states" if has_states else "modes"] = _if_short(listed, len(solution.modes))
    if solution.cell_phases_rad is not None:
        degrees = np.degrees(solution.cell_phases_rad.ravel())
        facts["phases"] = _if_short(" ".join(f"{one:.0f}" for one in degrees) + " (degrees)", len(degrees))
    facts["time"] = f"{solution.seconds:.2f} s with {method}"
    lines = [f"{name:12} {text}" for name, text in facts.items()]
    if solution.receivers:
        lines += ["", f"{'receiver':14} {'achieved':>9} {'required':>9}"]
    for name, achieved, required, unit in receivers_in_words(solution):
        lines.append(f"{name:14} {achieved:>9} {required:>9}  {unit}")
    return "\n".join(lines)


def as_line(number: int, solution: Solution) -> str:
    """One of many realisations."""
    line = f"{number:11}  {solution.status:10}  "
    if not solution.power_w:
        return line + solution.message
    if solution.objective is not None:
        return line + "  ".join(f"{name} {text}" for name, text in value_in_words(solution).items())
    gap = "" if solution.gap_db is None else f"  gap {solution.gap_db:.4f} dB"
    return f"{line}{solution.power_dbm:8.3f} dBm{gap}"


def summary(solutions: list[Solution]) -> str:
    def outcome(one: Solution) -> str:
        return "bad" if "error" in one.details else "interrupted" if one.message == INTERRUPTED else one.status

    text = ", ".join(f"{count} {name}" for name, count in Counter(map(outcome, solutions)).most_common())
    if designs := [one for one in solutions if one.power_w]:
        kind = OBJECTIVES.get(designs[0].objective or "")
        words, unit, gap_unit = ("power", "dBm", "dB") if kind is None else (kind.words, kind.unit, kind.gap_unit)
        values = np.array([one.power_dbm if kind is None else one.value for one in designs])
        text += f"; mean {words} of the {len(designs)} designs {values.mean():.3f} {unit}"
        if gaps := [gap for one in designs if (gap := one.gap_db if kind is None else one.value_gap) is not None]:
            text += f", largest gap {max(gaps):.4f} {gap_unit}"
    return f"{len(solutions)} realisations, counted from 0: {text}"
