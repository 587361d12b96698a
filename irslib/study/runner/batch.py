"""Running the notebooks through papermill."""

import json
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nbformat
import papermill
from nbclient.exceptions import DeadKernelError
from papermill.exceptions import PapermillExecutionError

from irslib import checks
from irslib.io.files import replacing
from irslib.study.claims import EXPERIMENTS
from irslib.study.experiment import LISTED, Study
from irslib.study.parameters import as_value
from irslib.study.runner import html, published
from irslib.study.runner.agreement import Agreement
from irslib.study.runner.profiles import EVERY, PROFILES

KERNEL = "irslib"
VERDICTS = "00"
SEQUELS = {"02": "15"}  # the second makes rows that the first did in earlier releases, so choosing the first runs both
SETTINGS = ("draws", "seed", "workers", "scenario")


class NotebookError(RuntimeError):
    """A notebook stopped with an exception."""


def notebooks() -> list[Path]:
    """In running order: the verdicts need the others' rows, so they come last."""
    return sorted(
        published.bundled("notebooks").glob("[0-9][0-9]_*.ipynb"),
        key=lambda path: (path.name[:2] == VERDICTS, path.name),
    )


def _literal(path: Path) -> str:
    """papermill reads a path as a format."""
    return str(path).replace("{", "{{").replace("}", "}}")


def parameters_of(notebook: Path) -> list[str]:
    return list(papermill.inspect_notebook(_literal(notebook), {}))


def _chosen(only: list[str]) -> list[Path]:
    """The notebooks named by number, by name or by a word of it; all if none is."""
    every, wanted = notebooks(), set()
    for word in only:
        found = [path for path in every if (path.name[:2] == word.zfill(2) if word.isdigit() else word in path.name)]
        if not found:
            raise checks.InputError(
                f"unknown notebook '{word}': {checks.suggestion(word, (one.stem for one in every))}"
            )
        wanted.update(found)
    sequels = {SEQUELS.get(path.name[:2]) for path in wanted}
    return [path for path in every if path in wanted or path.name[:2] in sequels or not only]


@contextmanager
def own_kernel() -> Iterator[None]:
    """Registers this very interpreter as a kernel, for the length of the block."""
    before = os.environ.get("JUPYTER_PATH")
    with tempfile.TemporaryDirectory() as folder:
        argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}", "--log-level=CRITICAL"]
        spec = Path(folder, "kernels", KERNEL, "kernel.json")
        spec.parent.mkdir(parents=True)
        spec.write_text(json.dumps({"argv": argv, "display_name": "Python 3", "language": "python"}))
        os.environ["JUPYTER_PATH"] = os.pathsep.join(filter(None, [folder, before]))
        try:
            yield
        finally:
            os.environ.pop("JUPYTER_PATH")
            os.environ.update({} if before is None else {"JUPYTER_PATH": before})


def _execute(notebook: Path, parameters: dict[str, Any], out: Path) -> None:
    """Leaves the executed notebook in `out`, also when it fails."""
    error = None
    with replacing(out / "notebooks" / notebook.name) as scratch:
        try:
            papermill.execute_notebook(
                _literal(notebook),
                _literal(scratch),
                parameters,
                kernel_name=KERNEL,
                progress_bar=False,
                stderr_file=sys.stderr,
                request_save_on_cell_execute=False,
                cwd=str(out),
            )
        except DeadKernelError:
            advice = "the finished draws are kept, so rerun it, with fewer workers if memory ran out"
            raise NotebookError(f"{notebook.name}: its kernel was killed; {advice}") from None
        except PapermillExecutionError as raised:
            error = raised
        executed = nbformat.read(scratch, 4)
        executed.metadata["kernelspec"] = nbformat.read(notebook, 4).metadata["kernelspec"]
        nbformat.write(executed, scratch)
    if error is not None and error.ename == "InputError":
        raise checks.InputError(f"{notebook.name}: {error.evalue}")
    if error is not None:
        raise NotebookError(f"{notebook.name}: {error.ename}: {error.evalue} (see {out / 'notebooks'})")


def run_study(profile: str, out: Path, only: list[str], overrides: dict[str, Any]) -> Path:
    """Run the notebooks, writing rows, figures, executed notebooks and HTML under `out`. Returns the index."""
    checks.known_names("profile", [profile], PROFILES)
    chosen = _chosen(only)
    taken = {notebook: parameters_of(notebook) for notebook in chosen}
    checks.known_names("parameter", overrides, sorted({name for names in taken.values() for name in names}))
    if "out_dir" in overrides:
        raise checks.expected("out_dir", "--out DIR", "a parameter")
    out = out.expanduser().resolve()
    if (out / "notebooks") == chosen[0].parent.resolve():
        raise checks.expected("--out", "a folder for results", f"{out}, which holds the notebooks themselves")
    given: dict[str, Any] = {
        key: value if key in ("rows_dir", "scheduler") else as_value(value) for key, value in overrides.items()
    }
    Study(out_dir=out, **{key: given[key] for key in SETTINGS if key in given})  # fail before any notebook runs
    rows_dir = Path(given["rows_dir"]).expanduser().resolve() if given.get("rows_dir") else None
    for folder in ("notebooks", "html"):
        (out / folder).mkdir(exist_ok=True)
    before = _stamps(out)
    try:
        with own_kernel():
            for notebook in chosen:
                number, started = notebook.name[:2], time.perf_counter()
                source = rows_dir or (out if number == VERDICTS else "")
                if number == VERDICTS and not all(published.has(Path(source), name) for name in EXPERIMENTS):
                    raise checks.expected("the verdicts", "the rows of notebooks 07 and 15", f"not all in {source}")
                values = PROFILES[profile][EVERY] | PROFILES[profile].get(number, {}) | given
                values |= {"out_dir": str(out), "rows_dir": str(source)}
                print(f"{notebook.stem} ...", flush=True)
                _execute(notebook, {key: value for key, value in values.items() if key in taken[notebook]}, out)
                print(f"{notebook.stem}: done in {time.perf_counter() - started:.0f} s", flush=True)
    finally:
        html.write_site(out, profile)
    _report_agreement(out, [name for name, stamp in _stamps(out).items() if stamp != before.get(name)])
    return out / "html" / "index.html"


def _stamps(out: Path) -> dict[str, int]:
    """When each published experiment was last written to `out`."""
    return {
        path.stem: path.stat().st_mtime_ns
        for path in out.glob("*.json")
        if published.has(published.PUBLISHED, path.stem)
    }


def _report_agreement(out: Path, names: list[str]) -> None:
    own = [name for name in sorted(names) if not published.is_copy(out, name)]
    agreement = sum((published.compare(out, name) for name in own), Agreement())
    if agreement.compared:
        print(f"Of your rows that were also published, {agreement}.")
    for line in agreement.differing[:LISTED]:
        print(f"  {line}")
