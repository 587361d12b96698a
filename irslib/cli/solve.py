"""`irslib solve`: solve the problems in files. Exit codes: 0 solved, 2 bad input, 3 infeasible, 4 undecided."""

import argparse
import json
import sys
from typing import Any

import numpy as np

from irslib import checks, solvers
from irslib.cli import harvester, report
from irslib.io.arrays import check_suffix
from irslib.io.files import check_output, naming, replacing
from irslib.io.loading import SURFACE_OPTIONS, Options, read_problems
from irslib.io.realisations import Batch
from irslib.io.solutions import save_solution
from irslib.many import solve_any, solve_many
from irslib.model.axes import PLACES, SIDES
from irslib.problem import Problem
from irslib.solvers.machine.clock import INTERRUPTED

BAD_INPUT = 2
EXIT_CODES = {"optimal": 0, "feasible": 0, "infeasible": 3, "unknown": 4}
TARGETS = ("sinr_db", "noise_dbm", "harvest_dbm")


def _levels(text: str) -> list[float]:
    try:
        return [float(part) for part in text.strip("[]").split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers such as 10 or 3,17, found '{text}'") from None


def _keys(text: str) -> dict[str, str]:
    pairs = [[side.strip() for side in pair.split("=")] for pair in text.split(",")]
    if any(len(pair) != 2 or not all(pair) for pair in pairs):
        raise argparse.ArgumentTypeError(f"expected G=NAME,Hr=NAME,Hd=NAME, found '{text}'")
    return {{"g": "G", "hr": "Hr", "hd": "Hd"}.get(key.lower(), key): name for key, name in pairs}


def _bits(text: str) -> int | str:
    if text != "free" and not text.isdigit():
        raise argparse.ArgumentTypeError(f"expected a whole number or 'free', found '{text}'")
    return int(text) if text.isdigit() else text


def _add_cell_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("per-cell channels: the receivers see Hd + Hr diag(exp(j phases)) G")
    group.add_argument("--keys", metavar="G=NAME,Hr=NAME,Hd=NAME", type=_keys, help="their names; Hd=none blocks it")
    group.add_argument(
        "--conjugate", choices=["yes", "no"], help="whether Hr and Hd hold h (yes) or its Hermitian (no)"
    )
    group.add_argument("--receivers", choices=SIDES, help="of Hr and Hd, where their sizes do not say")
    group.add_argument("--n-energy", metavar="J", type=int, help="the last J receivers harvest (default: none)")
    group.add_argument("--bits", metavar="B|free", type=_bits, help="phases of each cell (default: free)")
    group.add_argument("--tiles", metavar="T", dest="n_tiles", type=int, help="set the surface in T tiles instead")
    group.add_argument("--modes", metavar="S", dest="n_modes", type=int, help="of each tile (default: 45)")
    group.add_argument(
        "--cells", metavar="XxY", type=lambda text: _levels(text.lower().replace("x", ",")), help="default: one row"
    )
    group.add_argument(
        "--order", choices=["C", "F"], help="of the cells: y runs fastest (C, the default), or x as in MATLAB's (:)"
    )
    group = parser.add_argument_group("many realisations")
    group.add_argument("--realisations", choices=PLACES, help="their axis, where the sizes do not say")
    group.add_argument("--workers", metavar="N", type=int, default=0, help="processes (default: all cores)")


def add_to(commands: Any) -> None:
    parser = commands.add_parser("solve", help="solve a problem file", description=__doc__)
    parser.add_argument("files", metavar="FILE", nargs="+", help=".mat, .npz or .npy: a problem, or G, Hr and Hd")
    parser.add_argument("--method", metavar="M", default="optimal", help=", ".join(solvers.METHODS))
    parser.add_argument("--time-limit", metavar="S", type=float, help="seconds; the best design so far is kept")
    parser.add_argument("--work-budget", metavar="W", type=float, help="a repeatable limit; 6e7 is about 1 s")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--json", action="store_true", help="print JSON, one object a line")
    parser.add_argument("--output", metavar="FILE", help="save the solution as .npz or .mat; modes count from 0")
    parser.add_argument("--plot", metavar="FILE", help="draw the solution as .png, .pdf or .svg")
    group = parser.add_argument_group("targets, in place of the file's (one value, or one per receiver as 3,17)")
    for key in TARGETS:
        group.add_argument(f"--{key.replace('_', '-')}", metavar="X", type=_levels)
    group.add_argument("--max-power-dbm", metavar="X", type=float)
    group.add_argument(
        "--channel-error-db", metavar="X", type=float, help="meet them under every error of this size, such as -20"
    )
    group.add_argument("--harvester", metavar="CSV", help="a measured table, CSV or Excel, for all energy receivers")
    group.add_argument("--fit", action="store_true", help="use the table's logistic fit, not the table")
    _add_cell_flags(parser)
    harvester.add_table_flags(parser)
    parser.set_defaults(run=run)


def _note(text: str) -> None:
    print(f"irslib: {text}", file=sys.stderr)


def _load(arguments: argparse.Namespace) -> tuple[Batch, bool]:
    """And whether cells of one mode have free phases. In a plain problem file they are solved as they stand."""
    names = (*TARGETS, "max_power_dbm", "keys", "bits", "realisations", "receivers", "n_energy", *SURFACE_OPTIONS)
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    given["conjugate"] = {"yes": True, "no": False}.get(arguments.conjugate)
    if arguments.harvester is None:
        for name in (name for name in (*harvester.TABLE_OPTIONS, "fit") if getattr(arguments, name)):
            raise checks.expected(f"--{name.replace('_', '-')}", "--harvester with it", "none")
    else:
        curve = given["harvesters"] = harvester.read_table(arguments.harvester, arguments)
    if arguments.fit:
        given["harvesters"] = curve.fit_logistic()
    batch, reading = read_problems(arguments.files, Options.of(given))
    first = next(one for one in batch if isinstance(one, Problem))
    if arguments.harvester is not None:
        with naming(source := f"{arguments.harvester}, {curve.source}"):
            _ = first.floor_w  # a target outside the table is refused here
        _note(f"read {source}")
    if reading:
        _note(f"read {reading}")
    if arguments.harvester is not None and not first.n_energy:
        _note("warning: no receiver harvests, so --harvester is not used (see --n-energy)")
    for target_dbm in np.unique(first.harvest_dbm) if arguments.fit else ():
        _note(harvester.describe_fit(curve, given["harvesters"], target_dbm))
    return batch, bool(reading) or arguments.bits == "free"


def run(arguments: argparse.Namespace) -> int:
    inputs = [*arguments.files, *filter(None, [arguments.harvester])]
    if arguments.output is not None:
        check_suffix(arguments.output)
        check_output(arguments.output, inputs)
    if arguments.plot is not None:
        harvester.check_plot(arguments.plot, inputs)
    batch, is_free = _load(arguments)
    problems = [one if isinstance(one, Problem) else None for one in batch]
    options = {
        name: value for name in ("work_budget", "channel_error_db") if (value := getattr(arguments, name)) is not None
    }
    settings = arguments.method, arguments.seed, arguments.time_limit
    if len(batch) > 1 or problems[0] is None:
        solutions = solve_many(batch, *settings, workers=arguments.workers, **options)
    else:
        solutions = [
            solve_any(problems[0], *settings, options) if is_free else solvers.solve(problems[0], *settings, **options)
        ]
    if arguments.output is not None:
        save_solution(solutions if len(batch) > 1 else solutions[0], arguments.output)
    method = "optimise_cells" if is_free and any(one and one.has_free_phases for one in problems) else arguments.method
    for number, solution in enumerate(solutions):
        fields = report.as_dict(solution, method, arguments.channel_error_db)
        fields = ({"realisation": number} if len(batch) > 1 else {}) | fields
        as_text = report.as_line if len(batch) > 1 else report.as_text
        print(json.dumps(fields, allow_nan=False) if arguments.json else as_text(fields))
    if arguments.plot is not None:
        from irslib.study import design_plots

        with replacing(arguments.plot) as scratch:
            design_plots.save(solutions, scratch)
    if len(batch) > 1:
        print(report.summary(solutions), file=sys.stderr if arguments.json else sys.stdout)
        if any(one.message == INTERRUPTED for one in solutions):
            raise KeyboardInterrupt
    return (
        BAD_INPUT
        if any("error" in one.details for one in solutions)
        else max(EXIT_CODES[one.status] for one in solutions)
    )
