"""What `irslib solve` prints: of one solution, and of many."""

import dataclasses
from collections import Counter
from typing import Any

import numpy as np

from irslib.problem import Solution
from irslib.solvers.machine.clock import INTERRUPTED
from irslib.worst_case import error_ratio

SHOWN_CELLS = 128  # modes or phases in the text; JSON and output files have all


def as_dict(solution: Solution, method: str, channel_error_db: float | None) -> dict[str, Any]:
    error = error_ratio(channel_error_db)
    fields = ("status", "message", "power_w", "power_dbm", "lower_bound_dbm", "gap_db", "seconds")
    report = {name: getattr(solution, name) for name in fields}
    return report | {
        "power_dbm": solution.power_dbm if solution.power_w else None,  # JSON has no -inf
        "method": method,
        "modes": None if solution.modes is None else solution.modes.tolist(),
        "modes_count_from": 0,
        "channel_error_db": channel_error_db if error else None,
        "receivers": [dataclasses.asdict(one) for one in solution.receivers],
        "cell_phases_rad": None if solution.cell_phases_rad is None else solution.cell_phases_rad.tolist(),
        "beams": None
        if solution.power_w is None
        else {"real": solution.beams.real.tolist(), "imag": solution.beams.imag.tolist()},
    }


def _if_short(listed: str, count: int) -> str:
    return listed if count <= SHOWN_CELLS else f"of {count} cells: see --json or --output"


def as_text(report: dict[str, Any]) -> str:
    lines = [f"status       {report['status']}" + (f" ({report['message']})" if report["message"] else "")]
    if report["power_dbm"] is not None:
        lines.append(f"power        {report['power_dbm']:.3f} dBm ({report['power_w']:.4g} W)")
    if report["lower_bound_dbm"] is not None:
        gap = "" if report["gap_db"] is None else f" (gap {report['gap_db']:.4f} dB)"
        lines.append(f"lower bound  {report['lower_bound_dbm']:.3f} dBm{gap}")
    if report["modes"] is not None:
        listed = f"{' '.join(map(str, report['modes']))} (counted from 0)"
        lines.append(f"modes        {_if_short(listed, len(report['modes']))}")
    if report["cell_phases_rad"] is not None:
        degrees = np.degrees(np.ravel(report["cell_phases_rad"]))
        listed = " ".join(f"{one:.0f}" for one in degrees) + " (degrees)"
        lines.append(f"phases       {_if_short(listed, len(degrees))}")
    lines.append(f"time         {report['seconds']:.2f} s with {report['method']}")
    if report["channel_error_db"] is not None:
        lines.append(f"error        {report['channel_error_db']:g} dB of each channel; 'achieved' is the worst case")
    if report["receivers"]:
        lines += ["", f"{'receiver':14} {'achieved':>9} {'required':>9}"]
    for one in report["receivers"]:
        name, quantity = f"{one['kind']} {one['index']}", "SINR" if one["unit"] == "dB" else "harvested"
        lines.append(f"{name:14} {one['achieved']:z9.2f} {one['required']:z9.2f}  {one['unit']} {quantity}")
    return "\n".join(lines)


def as_line(report: dict[str, Any]) -> str:
    """One of many realisations."""
    line = f"{report['realisation']:11}  {report['status']:10}  "
    if report["power_dbm"] is None:
        return line + report["message"]
    return (
        line
        + f"{report['power_dbm']:8.3f} dBm"
        + ("" if report["gap_db"] is None else f"  gap {report['gap_db']:.4f} dB")
    )


def summary(solutions: list[Solution]) -> str:
    def outcome(one: Solution) -> str:
        return "bad" if "error" in one.details else "interrupted" if one.message == INTERRUPTED else one.status

    text = ", ".join(f"{count} {name}" for name, count in Counter(map(outcome, solutions)).most_common())
    if powers_dbm := [one.power_dbm for one in solutions if one.power_w]:
        text += f"; mean power of the {len(powers_dbm)} designs {np.mean(np.array(powers_dbm)):.3f} dBm"
    if gaps_db := [one.gap_db for one in solutions if one.gap_db is not None]:
        text += f", largest gap {max(gaps_db):.4f} dB"
    return f"{len(solutions)} realisations, counted from 0: {text}"
