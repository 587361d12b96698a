"""Monte Carlo experiments: what the notebooks import to run, average and draw them.

A `Point` is one method in one scenario. `Study.run` measures points on the same channel realisations, which are called
*draws*, and returns *rows*: a DataFrame with one row for each point and draw. `select`, `mean`, `paired` and `relative`
analyse the rows, and `plots` draws them. `PUBLISHED` is the folder of the published rows. docs/experiments.md has a
worked example, and explains the columns.
"""

from irslib.study import plots
from irslib.study.experiment import Study
from irslib.study.parameter_rules import check_parameters
from irslib.study.parameters import as_flag, as_list, as_value
from irslib.study.points import Point
from irslib.study.report import latex_table, say, table
from irslib.study.runner.published import PUBLISHED
from irslib.study.statistics import mean, paired, relative, select

__all__ = [
    "PUBLISHED",
    "Point",
    "Study",
    "as_flag",
    "as_list",
    "as_value",
    "check_parameters",
    "latex_table",
    "mean",
    "paired",
    "plots",
    "relative",
    "say",
    "select",
    "table",
]
