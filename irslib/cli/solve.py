"""`irslib solve`: solve the problems in files. Exit codes: 0 solved, 2 bad input, 3 infeasible, 4 undecided."""

import argparse
import json
import sys
from typing import Any

import numpy as np

from irslib import checks, solvers
from irslib.batches.many import answer_all, batch_request
from irslib.cli import harvester, report, tables
from irslib.io.arrays import check_suffix
from irslib.io.axes import AXES, PLACES, SIDES
from irslib.io.files import check_output, naming, replacing
from irslib.io.loading import READING_OPTIONS, SURFACE_OPTIONS, Options, read_problems
from irslib.io.realisations import Batch
from irslib.io.solutions import save_solution
from irslib.objectives import OBJECTIVES
from irslib.problem import Problem
from irslib.solution import Solution
from irslib.solvers.machine.clock import INTERRUPTED
from irslib.solvers.request import Request, answer, prepare

BAD_INPUT = 2
EXIT_CODES = {"optimal": 0, "feasible": 0, "infeasible": 3, "unknown": 4}
TARGETS = ("sinr_db", "noise_dbm", "harvest_dbm")
CONJUGATE = {"yes": True, "no": False, "all": "all"}


def _levels(text: str) -> list[float]:
    try:
        return [float(part) for part in text.strip("[]").split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers such as 10 or 3,17, found '{text}'") from None


def _key(text: str) -> str:
    return {key.lower(): key for key in AXES}.get(text.lower(), text)


def _keys(text: str) -> dict[str, str]:
    pairs = [[side.strip() for side in pair.split("=")] for pair in text.split(",")]
    if any(len(pair) != 2 or not all(pair) for pair in pairs):
        raise argparse.ArgumentTypeError(f"expected G=NAME,Hr=NAME,Hd=NAME, found '{text}'")
    return {_key(key): name for key, name in pairs}


def _axes(text: str) -> tuple[str, str]:
    key, _, names = text.partition("=")
    if not names or "=" in names:
        raise argparse.ArgumentTypeError(f"expected one array's axes, such as Hr=cell,receiver, found '{text}'")
    return _key(key.strip()), names


def _bits(text: str) -> int | str:
    if text != "free" and not text.isdigit():
        raise argparse.ArgumentTypeError(f"expected a whole number or 'free', found '{text}'")
    return int(text) if text.isdigit() else text


def _add_cell_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("per-cell channels: the receivers see Hd + Hr diag(exp(j phases)) G")
    group.add_argument(
        "--keys",
        metavar="G=NAME,Hr=NAME,Hd=NAME",
        type=_keys,
        help="their names; Hd=none blocks it; cascade=NAME stands for G and Hr",
    )
    group.add_argument(
        "--axes",
        metavar="KEY=AXES",
        type=_axes,
        action="append",
        help="an array's axes, as in Hr=cell,receiver: cell, antenna, receiver, realisation, path (summed), "
        "part (real, imaginary) or surface (joined); a cell array's index is the last",
    )
    group.add_argument(
        "--conjugate", choices=CONJUGATE, help="whether Hr and Hd hold h (yes) or its Hermitian (no); all: G too"
    )
    group.add_argument("--receivers", choices=SIDES, help="of Hr and Hd, where their sizes do not say")
    group.add_argument("--n-energy", metavar="J", type=int, help="the last J receivers harvest (default: none)")
    group.add_argument("--bits", metavar="B|free", type=_bits, help="phases of each cell (default: free)")
    group.add_argument("--states", metavar="TABLE", help="a real cell's reflection coefficients, CSV or Excel")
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
    group.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster")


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
    group = parser.add_argument_group("the best for a power budget, --max-power-dbm, in place of the least power")
    objectives = "|".join(OBJECTIVES).replace("_", "-")
    group.add_argument("--maximise", metavar=objectives, help="the other kind of receiver keeps its targets")
    group.add_argument("--weights", metavar="W,W", type=_levels, help="of the sum rate, one per information receiver")
    group.add_argument("--no-bound", action="store_true", help="seek the design alone, which is much faster")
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
    tables.add_flags(parser)
    parser.set_defaults(run=run)


def _note(text: str) -> None:
    print(f"irslib: {text}", file=sys.stderr)


def _load(arguments: argparse.Namespace) -> Batch:
    names = (*TARGETS, "max_power_dbm", *READING_OPTIONS, *SURFACE_OPTIONS)
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    given["conjugate"] = CONJUGATE.get(arguments.conjugate)
    given["axes"] = dict(arguments.axes or ())
    if len(given["axes"]) < len(set(arguments.axes or ())):
        raise checks.expected("--axes", "each array once", ", ".join(key for key, _ in arguments.axes))
    from_tables, states_source = tables.read(arguments)
    given |= from_tables
    if states_source:
        _note(f"read {arguments.states}, {states_source}")
    if arguments.harvester is not None:
        curve = given["harvesters"]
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
    return batch


def _request(arguments: argparse.Namespace, is_single: bool) -> Request:
    options = {name: getattr(arguments, name) for name in ("work_budget", "weights")}
    options = {name: value for name, value in options.items() if value is not None}
    if arguments.maximise is not None:
        options["bound"] = not arguments.no_bound
    elif arguments.weights is not None or arguments.no_bound:
        raise checks.expected("--weights and --no-bound", "--maximise with them", "none")
    limits = arguments.seed, arguments.time_limit, arguments.channel_error_db
    return batch_request(arguments.method, arguments.maximise, options, *limits, progress=is_single)


def _is_unfinished(solution: Solution) -> bool:
    return solution.message == INTERRUPTED and solution.power_w is None


def run(arguments: argparse.Namespace) -> int:
    inputs = [*arguments.files, *filter(None, [arguments.harvester, arguments.states])]
    if arguments.output is not None:
        check_suffix(arguments.output)
        check_output(arguments.output, inputs)
    if arguments.plot is not None:
        harvester.check_plot(arguments.plot, inputs)
    batch = _load(arguments)
    first = next(one for one in batch if isinstance(one, Problem))
    request = _request(arguments, is_single=len(batch) == 1)
    method = prepare(first, request)[1].method  # this also refuses, once, what would spoil every realisation
    if len(batch) > 1:
        solutions = answer_all(batch, request, arguments.workers, arguments.scheduler)
    else:
        solutions = [answer(first, request)]
    attempted = [solution for problem, solution in zip(batch, solutions, strict=True) if isinstance(problem, Problem)]
    if all(map(_is_unfinished, attempted)):
        raise KeyboardInterrupt  # there is nothing to save, so the files of an earlier run are left alone
    if arguments.output is not None:
        save_solution(solutions if len(batch) > 1 else solutions[0], arguments.output)
    for number, solution in enumerate(solutions):
        if arguments.json:
            fields = report.as_dict(solution, method, arguments.channel_error_db)
            print(json.dumps(({"realisation": number} if len(batch) > 1 else {}) | fields, allow_nan=False))
        elif len(batch) > 1:
            print(report.as_line(number, solution))
        else:
            has_states = first.mode_amplitudes is not None and first.mode_amplitudes.ndim == 1
            print(report.as_text(solution, method, has_states))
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
