"""A solution as the small table that a notebook shows."""

from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from irslib.problem import Solution

SHOWN_MODES = 32


def _table(lines: list[list[str]], headings: list[str]) -> str:
    def line(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells) + "</tr>"

    return "<table>" + line("th", headings) + "".join(line("td", cells) for cells in lines) + "</table>"


def as_html(solution: "Solution") -> str:
    facts = []
    if solution.power_w is not None:
        facts.append(["power", f"{solution.power_dbm:.3f} dBm"])
    if solution.lower_bound_dbm is not None:
        facts.append(["lower bound", f"{solution.lower_bound_dbm:.3f} dBm"])
    if solution.gap_db is not None:
        facts.append(["gap", f"{solution.gap_db:.3f} dB"])
    if solution.modes is not None and len(solution.modes) <= SHOWN_MODES:
        facts.append(["modes, from 0", " ".join(map(str, solution.modes))])
    if solution.channel_error_db is not None:
        facts.append(["channel error", f"{solution.channel_error_db:g} dB; 'achieved' is the worst case"])
    receivers = [
        [f"{one.kind} {one.index}", f"{one.achieved:z.2f}", f"{one.required:z.2f}", f"{one.unit} {one.quantity}"]
        for one in solution.receivers
    ]
    status = solution.status + (f" ({solution.message})" if solution.message else "")
    html = _table(facts, ["status", status])
    return html + _table(receivers, ["receiver", "achieved", "required", "unit"]) if receivers else html
