"""An HTML copy of the executed notebooks, with an index, for readers without Python."""

import copy
import re
from html import escape
from pathlib import Path
from typing import Any

import nbformat
from nbconvert import HTMLExporter

from irslib.io.files import replacing

PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>irslib study</title>
<style>body {{font: 17px/1.6 sans-serif; max-width: 44em; margin: 3em auto; padding: 0 1em}}</style>
<h1>Power-minimal beamforming for IRS-assisted SWIPT</h1>
<p>A reproduction of arXiv 2010.00846, run with the <b>{profile}</b> profile. Start with the verdicts.
The rows (CSV) and figures (PDF, PNG) are in the folder above this one.</p>
<ul>
{items}
</ul></html>
"""
PROGRESS = re.compile(r"\r[^\r\n]*\d+/\d+ rows \|[^\r\n]*\n?")


def write_page(notebook: Any, path: Path) -> None:
    """Without progress bars and widgets, which mean nothing on a static page; links lead to the other pages."""
    page = copy.deepcopy(notebook)
    page.metadata.pop("widgets", None)
    for cell in page.cells:
        if cell.cell_type == "markdown":
            cell.source = re.sub(r"\((\d\d_\w+)\.ipynb\)", r"(\1.html)", cell.source)
            continue
        cell.outputs = [
            output
            for output in cell.outputs
            if not any("widget" in kind for kind in output.get("data", {}))
            and (output.get("name") != "stderr" or PROGRESS.sub("", output.text).strip())
        ]
    text, _ = HTMLExporter().from_notebook_node(page, {"metadata": {"name": path.stem}})
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_index(out: Path, profile: str) -> None:
    items = []
    for path in sorted((out / "notebooks").glob("[0-9][0-9]_*.ipynb")):
        headings = (cell.source for cell in nbformat.read(path, 4).cells if cell.source.startswith("# "))
        title = next(headings, path.stem).splitlines()[0].removeprefix("# ")
        items.append(f'<li><a href="{escape(path.stem)}.html">{escape(title)}</a></li>')
    with replacing(out / "html" / "index.html") as scratch:
        scratch.write_text(PAGE.format(profile=escape(profile), items="\n".join(items)), encoding="utf-8")
