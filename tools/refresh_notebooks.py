"""Execute the notebooks at their default parameters and store the outputs that nbval compares."""

import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from irslib.study.runner.batch import KERNEL, notebooks, own_kernel


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, 4)
    metadata = {"kernelspec": notebook.metadata["kernelspec"], "language_info": {"name": "python"}}
    options = {"record_timing": False, "store_widget_state": False, "coalesce_streams": True}
    NotebookClient(notebook, kernel_name=KERNEL, resources={"metadata": {"path": path.parent}}, **options).execute()
    notebook.metadata = nbformat.from_dict(metadata)
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    os.environ["TQDM_DISABLE"] = "1"  # a bar that appears only after a delay would not repeat
    with own_kernel():
        for path in [Path(name) for name in sys.argv[1:]] or notebooks():
            print(path.name, flush=True)
            refresh(path)
