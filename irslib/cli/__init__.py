"""The command line: `irslib solve`, `irslib harvester` and `irslib study`."""

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import irslib
from irslib.cli import harvester, solve, study
from irslib.solvers.machine.clock import COMPILER_TIME
from irslib.solvers.machine.progress import explain_the_wait

INTERRUPTED, CLOSED_PIPE = 130, 141


class _Parser(argparse.ArgumentParser):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        kwargs["allow_abbrev"] = False  # a later flag could make an abbreviation ambiguous
        super().__init__(*args, **kwargs)
        # argparse takes only plain negative numbers for values, and would refuse -10,-3 and -1e1.
        self._negative_number_matcher = re.compile(r"-\.?\d")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, as the command `irslib` does.

    Parameters
    ----------
    argv : sequence of str, optional
        The words after "irslib". The default is those of this process.

    Returns
    -------
    int
        The exit code, which is 0 on success. docs/formats.md lists the others.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a pipe on Windows is cp1252, which has no η
            stream.reconfigure(errors="backslashreplace")
    parser = _Parser(prog="irslib", description=irslib.__doc__)
    parser.add_argument("--version", action="version", version=f"irslib {irslib.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (solve, harvester, study):
        module.add_to(commands)
    arguments = parser.parse_args(argv)
    COMPILER_TIME.notice = explain_the_wait
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", irslib.InputWarning)
            warnings.showwarning = lambda message, *_: print(f"irslib: warning: {message}", file=sys.stderr)
            code = arguments.run(arguments)
            sys.stdout.flush()
            return code
    except BrokenPipeError:  # the reader has seen enough, as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return CLOSED_PIPE
    except (irslib.InputError, OSError, MemoryError) as error:
        print(f"irslib: error: {str(error) or 'not enough memory'}", file=sys.stderr)
        return solve.BAD_INPUT
    except KeyboardInterrupt:
        print("irslib: interrupted", file=sys.stderr)
        return INTERRUPTED
