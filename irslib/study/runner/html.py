"""An HTML copy of the executed notebooks for readers without Python: findings first, and the code folded away."""

import itertools
import re
from html import escape
from pathlib import Path
from typing import Any

import nbformat
from jinja2 import DictLoader
from nbconvert import HTMLExporter
from nbconvert.filters import markdown2html

from irslib.io.files import replacing

STYLE = """<style>
body, body.jp-Notebook {font: 17px/1.55 sans-serif; max-width: 58em; margin: 1em auto !important; padding: 0 1em}
:root {--jp-content-font-size1: 16px}
nav {display: flex; justify-content: space-between; gap: 2em; margin: 1em 0; font-size: 15px}
a, nav a {color: #0163a2}
img {max-width: 100%}
blockquote, .jp-RenderedHTMLCommon blockquote {margin: 1em 0; padding: .2em 1em; background: #f1f7fb;
  border-left: 4px solid #0173b2}
summary {color: #777; font-size: 13px; cursor: pointer}
.jp-RenderedHTMLCommon table {table-layout: auto; font-size: 14px}
.jp-RenderedHTMLCommon td, .jp-RenderedHTMLCommon th {text-align: left; max-width: none}
</style>"""
TEMPLATE = """{% extends 'lab/index.html.j2' %}
{% block html_head_css %}{{ super() }}{{ resources.style | safe }}{% endblock %}
{% block body_header %}{{ super() }}{{ resources.nav | safe }}{% endblock %}
{% block body_footer %}{{ resources.nav | safe }}{{ super() }}{% endblock %}
{% block input_group %}<details><summary>Code</summary>{{ super() }}</details>{% endblock %}"""
INDEX = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>irslib study</title>{style}
<h1>Power-minimal beamforming for IRS-assisted SWIPT</h1>
<p>A reproduction of arXiv 2010.00846, run with the <b>{profile}</b> profile. These are the findings of each page.
The rows (CSV) and figures (PDF, PNG) are in the folder above this one.</p>
{sections}</html>
"""
PROGRESS = re.compile(r"\r[^\r\n]*\d+/\d+ (rows )?\|[^\r\n]*\n?")
LINK = re.compile(r"\[([^\]]+)\]\((\d\d_\w+)\.ipynb\)")
LEADS = ("**Finding.**", "**Recommendation.**", "**Source.**")


def _title(notebook: Any, default: str) -> str:
    headings = (cell.source for cell in notebook.cells if cell.cell_type == "markdown" and cell.source.startswith("# "))
    return next(headings, default).splitlines()[0].removeprefix("# ")


def _linked(text: str, pages: dict[str, str]) -> str:
    """Links to notebooks lead to their pages, or nowhere if this run has none."""
    return LINK.sub(lambda link: f"[{link[1]}]({link[2]}.html)" if link[2] in pages else link[1], text)


def _tidy(notebook: Any, pages: dict[str, str]) -> str:
    """Drop progress bars and widgets, which mean nothing on a static page. Returns the findings as a quotation."""
    notebook.metadata.pop("widgets", None)
    findings = []
    for cell in notebook.cells:
        if cell.cell_type != "code":
            cell.source = _linked(cell.source, pages)
            continue
        cell.outputs = [
            output
            for output in cell.outputs
            if not any("widget" in kind for kind in output.get("data", {}))
            and (output.get("name") != "stderr" or PROGRESS.sub("", output.text).strip())
        ]
        for data in (output.data for output in cell.outputs if "text/markdown" in output.get("data", {})):
            data["text/markdown"] = _linked(data["text/markdown"], pages)
            findings += [data["text/markdown"]] if data["text/markdown"].startswith(LEADS) else []
    return "\n".join(f"> {line}" for line in "\n\n".join(findings).replace("**Finding.** ", "").splitlines())


def _join_silent_cells(notebook: Any) -> None:
    """Code without output joins the next cell's, so that one fold holds it all."""
    for cell, following in itertools.pairwise(list(notebook.cells)):
        if cell.cell_type == following.cell_type == "code" and not cell.outputs:
            following.source = f"{cell.source}\n\n{following.source}"
            notebook.cells.remove(cell)


def _lead_with(notebook: Any, findings: str) -> None:
    """Put the findings after the title and the question."""
    for cell in notebook.cells:
        if cell.cell_type == "markdown" and cell.source.startswith("# "):
            paragraphs = cell.source.split("\n\n")
            cell.source = "\n\n".join([*paragraphs[:2], findings, *paragraphs[2:]])
            return


def _navigation(stem: str, pages: dict[str, str]) -> str:
    stems = list(pages)
    place = stems.index(stem)
    links = [(one, f"← {pages[one]}") for one in stems[:place][-1:]] + [("index", "All findings")]
    links += [(one, f"{pages[one]} →") for one in stems[place + 1 : place + 2]]
    return "<nav>" + "".join(f'<a href="{escape(one)}.html">{escape(text)}</a>' for one, text in links) + "</nav>"


def _write(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_site(out: Path, profile: str) -> None:
    """A page in out/html for each notebook in out/notebooks, and an index of their findings."""
    notebooks = {path.stem: nbformat.read(path, 4) for path in sorted((out / "notebooks").glob("[0-9][0-9]_*.ipynb"))}
    pages = {stem: _title(notebook, stem) for stem, notebook in notebooks.items()}
    bare = {"exclude_input_prompt": True, "exclude_output_prompt": True}
    exporter = HTMLExporter(extra_loaders=[DictLoader({"page": TEMPLATE})], template_file="page", **bare)
    picture = '<img src="../overview.png" alt="A design, and the power that it saves">'
    sections = [picture] if (out / "overview.png").exists() else []
    for stem, notebook in notebooks.items():
        findings = _tidy(notebook, pages)
        _join_silent_cells(notebook)
        _lead_with(notebook, findings)
        notebook.metadata["title"] = pages[stem]
        text, _ = exporter.from_notebook_node(notebook, {"style": STYLE, "nav": _navigation(stem, pages)})
        _write(out / "html" / f"{stem}.html", text)
        sections.append(f'<h2><a href="{escape(stem)}.html">{escape(pages[stem])}</a></h2>\n{markdown2html(findings)}')
    _write(
        out / "html" / "index.html", INDEX.format(style=STYLE, profile=escape(profile), sections="\n".join(sections))
    )
