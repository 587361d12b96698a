"""`irslib study`: run the notebooks."""

import argparse
import logging
import sys
from pathlib import Path
from typing import Any

NOTEBOOK_FAILED = 1


def add_to(commands: Any) -> None:
    parser = commands.add_parser("study", help="run the study's notebooks", description=__doc__)
    parser.add_argument(
        "--profile",
        choices=["quick", "paper", "published"],
        default="quick",
        help="quick (the default) and paper compute; published shows the stored results",
    )
    parser.add_argument("--out", metavar="DIR", type=Path, help="default: results/PROFILE; a rerun resumes")
    parser.add_argument("--only", metavar="NOTEBOOK", nargs="+", default=[], help="numbers, or words of names")
    parser.add_argument(
        "-p",
        "--parameter",
        metavar=("NAME", "VALUE"),
        nargs=2,
        action="append",
        default=[],
        help="for every notebook that takes it: draws, seed, workers, scenario, scheduler, rows_dir, sinr_db, ...",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from irslib.study.runner.batch import NotebookError, run_study

    logging.getLogger("asyncio").setLevel(logging.CRITICAL)  # after Ctrl-C it would print the kernel's traceback
    out = arguments.out or Path("results", arguments.profile)
    try:
        index = run_study(arguments.profile, out, arguments.only, dict(arguments.parameter))
    except NotebookError as error:
        print(f"irslib: error: {error}", file=sys.stderr)
        return NOTEBOOK_FAILED
    print(f"Read the study at {index}")
    return 0
