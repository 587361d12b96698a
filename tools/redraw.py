"""Redraw the Monte Carlo figures from saved rows: python tools/redraw.py ROWS_DIR OUT_DIR.

It runs the notebooks' own cells directly, which saves a kernel start for each.
"""

import contextlib
import io
import sys
from pathlib import Path

import joblib
import matplotlib
import nbformat

from irslib.study.runner.batch import VERDICTS, notebooks, parameters_of


def redraw(path: Path, rows_dir: str, out_dir: str) -> None:
    matplotlib.use("Agg")
    namespace: dict = {}
    for cell in nbformat.read(path, 4).cells:
        if cell.cell_type == "code":
            with contextlib.redirect_stdout(io.StringIO()):
                exec(compile(cell.source, path.name, "exec"), namespace)
        if "parameters" in cell.metadata.get("tags", []):
            namespace.update(rows_dir=rows_dir, out_dir=out_dir)
    print(path.stem)


if __name__ == "__main__":
    drawn = [path for path in notebooks() if "rows_dir" in parameters_of(path) and not path.name.startswith(VERDICTS)]
    joblib.Parallel(-1)(joblib.delayed(redraw)(path, *sys.argv[1:]) for path in drawn)
