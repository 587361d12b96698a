"""What notebooks display. Times always carry `ms` or `×`, which is how the notebook tests mask them."""

import inspect
import io
import math
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd
from IPython.core.getipython import get_ipython
from IPython.display import Image, Markdown, display
from matplotlib import pyplot as plt
from matplotlib.figure import Figure

from irslib.study.statistics import Estimate, mean, share


def say(text: str) -> None:
    """Display Markdown, or print it outside a notebook. What looks like HTML, as in a user's name, stays text."""
    if get_ipython() is None:
        print(inspect.cleandoc(text))
    else:
        display(Markdown(re.sub("<(?!br>)(?=[A-Za-z/!?])", "&lt;", inspect.cleandoc(text))))


def show(figure: Figure) -> None:
    """Display a figure once, at a size that keeps notebooks small."""
    plt.close(figure)
    if get_ipython() is not None:
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=80)
        display(Image(picture.getvalue()))


def decibels(value: Estimate | float, spec: str = ".1f") -> str:
    """A mean alone, for a title or a plain sentence: `3.1 dB`."""
    level = value.mean if isinstance(value, Estimate) else value
    return "n/a" if math.isnan(level) else f"{level:z{spec}} dB"


def more(value: Estimate | float, spec: str = ".1f") -> str:
    """`3.1 dB more` or `3.1 dB less`, so that a sentence stays true whatever the data say."""
    level = value.mean if isinstance(value, Estimate) else value
    if float(format(level, spec)) == 0:
        return "no more"
    return f"{decibels(abs(level), spec)} {'less' if level < 0 else 'more'}"


def _three_digits(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def _timing(value: Estimate | float, scale: float, unit: str) -> str:
    if not isinstance(value, Estimate):
        return f"{_three_digits(scale * value)}{unit}"
    middle, low, high = (_three_digits(scale * one) for one in (value.mean, value.low, value.high))
    return f"{middle}{unit}" if math.isnan(value.low) else f"{middle} [{low}, {high}]{unit}"


def ms(seconds: Estimate | float) -> str:
    return _timing(seconds, 1e3, " ms")


def times(ratio: Estimate | float) -> str:
    """A ratio of two run times."""
    return _timing(ratio, 1.0, "×")


def _in_cell(value: Any) -> str:
    text = f"{value:g}" if isinstance(value, float) else f"{value}"
    return re.sub(r"\s*\n\s*", " ", text).replace("|", "&#124;")


def markdown_table(lines: Iterable[dict[str, Any]]) -> str:
    listed = list(lines) or [{"no rows": ""}]
    rows = [list(listed[0]), ["---"] * len(listed[0]), *(line.values() for line in listed)]
    return "\n".join("| " + " | ".join(map(_in_cell, row)) + " |" for row in rows)


def table(lines: Iterable[dict[str, Any]]) -> None:
    """Display one mapping from heading to value for each line."""
    say(markdown_table(lines))


def overview(rows: pd.DataFrame, *labels: str) -> None:
    """A table of every point: power, the shares of draws feasible and proven optimal, failures and time."""
    table(
        {
            **dict(zip(("curve", *labels), names, strict=True)),
            "power (dBm)": mean(group),
            "feasible": share(group["power_dbm"].notna()),
            "proven": share(group["status"] == "optimal"),
            "failed": int((group["status"] == "failed").sum()),
            "time": ms(mean(group, "seconds")),
        }
        for names, group in rows.groupby(["curve", *labels], sort=False)
    )


def gap_summary(rows: pd.DataFrame) -> list[dict[str, Any]]:
    """A line for each `family` of problems: how often it is proven, and the certified gaps."""
    return [
        {
            "problem": name,
            "proven": share(group["status"] == "optimal"),
            "mean gap (dB)": f"{group['gap_db'].mean(skipna=False):.3f}",
            "largest gap (dB)": f"{group['gap_db'].max(skipna=False):.3f}",
            "median time (s)": f"{group['seconds'].median():.2f}",
        }
        for name, group in rows.groupby("family", sort=False)
    ]
