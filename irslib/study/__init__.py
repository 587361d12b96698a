"""What notebooks import: points, the resumable runner, statistics, figures and reports. See docs/experiments.md."""

from irslib.study import plots
from irslib.study.experiment import Study
from irslib.study.parameters import as_flag, as_list, as_value
from irslib.study.points import Point
from irslib.study.report import say, table
from irslib.study.runner.published import PUBLISHED
from irslib.study.statistics import mean, paired, relative, select

__all__ = [
    "PUBLISHED",
    "Point",
    "Study",
    "as_flag",
    "as_list",
    "as_value",
    "mean",
    "paired",
    "plots",
    "relative",
    "say",
    "select",
    "table",
]
