"""Run a notebook's Monte Carlo experiments, and keep their results.

An experiment is a named list of points, each measured on the same channel realisations (draws). Every finished
realisation is stored at once, so a run that is stopped can resume. See docs/experiments.md and docs/study.md.
"""

import dataclasses
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from IPython.core.getipython import get_ipython
from matplotlib.figure import Figure

from irslib import batches, checks
from irslib.harvesters import Harvester
from irslib.io.files import PathLike, replacing
from irslib.scenario import Scenario
from irslib.solvers.machine.clock import COMPILER_TIME
from irslib.solvers.machine.progress import explain_the_wait
from irslib.study import geometry
from irslib.study.claims import FURTHER
from irslib.study.parameters import as_mapping, as_value
from irslib.study.points import DRAWS_PER_SEED, Point, code_version
from irslib.study.report import say, show
from irslib.study.rows import HISTORIES, load_provenance, save_rows, write_csv
from irslib.study.runner import published
from irslib.study.runner.agreement import BUDGET_TOLERANCES, TOLERANCES, Agreement
from irslib.study.runner.measure import measure
from irslib.study.runner.published import Result
from irslib.study.runner.store import Store

NEW_DRAWS = 20
LISTED = 5  # rows that disagree
BUDGETED = ("rate_energy", "sum_rate", "sum_rate_rivals")
# Results of an earlier release lack these.
LATER: tuple[str, ...] = (*FURTHER, "surface_bounds", "near_field", "near_field_causes", "channel_error", *BUDGETED)
LATER += ("readings", "fig3_largest")
BULKY = ("iterations", *HISTORIES)  # columns that are kept only on request


class Study:
    """The Monte Carlo settings that a notebook's experiments share, and the folder of their results.

    Each argument may also be given as text, which is how papermill or a shell delivers it. The checked values are
    attributes of the same names, and `scenario` is then a whole `Scenario`.

    Parameters
    ----------
    out_dir : str or os.PathLike
        The folder for rows, figures and the store of finished realisations. It is created if need be.
    draws : int or str or None, default 1
        The number of channel realisations for each point, from 1 to 1,000,000. None takes the published rows where the
        points, scenario and seed are exactly the published ones, and otherwise computes 20.
    seed : int or str, default 0
        It selects the realisations: draw d has the seed `seed * 1_000_000 + d`, so two studies with different seeds
        share none.
    workers : int or str, default 1
        The number of local processes, or 0 or -1 for all cores.
    scenario : Mapping[str, object] or str, optional
        Changes to the default `Scenario`, such as `{"n_antennas": 4}`. A point's own changes take precedence.
    scheduler : str or None, optional
        The address of a Dask scheduler, to compute on a cluster.
    rows_dir : str or os.PathLike, optional
        A folder of earlier results. If it is given, rows are read from there and nothing is computed.

    Raises
    ------
    InputError
        If a value is out of range, or cannot be understood.

    Examples
    --------
    Read the published rows of an experiment:

    >>> import irslib.study
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     study = irslib.study.Study(out_dir=folder, rows_dir=irslib.study.PUBLISHED)
    ...     rows = study.rows("sensitivity")
    >>> {"curve", "draw", "power_dbm"} <= set(rows.columns)
    True
    """

    def __init__(
        self,
        *,
        out_dir: PathLike,
        draws: int | str | None = 1,
        seed: int | str = 0,
        workers: int | str = 1,
        scenario: Mapping[str, object] | str | None = None,
        scheduler: str | None = "",
        rows_dir: PathLike | None = "",
    ) -> None:
        self._automatic = as_value(draws) is None
        self.draws = _count(draws) or NEW_DRAWS
        self.seed = checks.integer("seed", as_value(seed), 0, 10**12)
        self.workers = batches.check_workers(as_value(workers)) or joblib.cpu_count()
        self.changes = as_mapping("scenario", scenario)
        self.scenario = Scenario().replace(**self.changes)
        self.scheduler = str(scheduler or "")
        self.rows_dir = Path(str(rows_dir)).expanduser() if rows_dir else None
        self.out_dir = Path(str(out_dir)).expanduser()
        self.out_dir.mkdir(parents=True, exist_ok=True)
        self._used: dict[str, Result] = {}  # kept, since another run may write to the same folder
        self._has_warned = False
        if get_ipython() is not None and not os.environ.get("TQDM_DISABLE"):  # as when outputs must repeat
            COMPILER_TIME.notice = explain_the_wait

    def has(self, name: str) -> bool:
        """Return whether an experiment has saved rows, in `rows_dir` if that is set and otherwise in `out_dir`.

        Parameters
        ----------
        name : str
            The experiment's name.

        Returns
        -------
        bool
            Whether `rows` can find it.
        """
        return published.has(self.rows_dir or self.out_dir, name)

    def rows(self, name: str) -> pd.DataFrame:
        """Read the saved rows of an experiment, from `rows_dir` if that is set and otherwise from `out_dir`.

        Parameters
        ----------
        name : str
            The experiment's name.

        Returns
        -------
        DataFrame
            One row for each point and realisation. docs/experiments.md explains the columns.

        Raises
        ------
        InputError
            If the files are missing or damaged.
        """
        return self._read(self.rows_dir or self.out_dir, name)

    def scenario_of(self, name: str) -> Scenario:
        """Return the scenario of the first point in an experiment's saved rows.

        Parameters
        ----------
        name : str
            The experiment's name.

        Returns
        -------
        Scenario
            The scenario that those rows were computed with, which may differ from this study's.
        """
        return Scenario().replace(**load_provenance(self.rows_dir or self.out_dir, name)["points"][0].scenario)

    def run(
        self,
        name: str,
        points: Iterable[Point],
        *,
        draws: int | str | None = None,
        histories: bool = False,
        at_most: int = DRAWS_PER_SEED,
    ) -> pd.DataFrame:
        """Measure every point on the same channel realisations, and write NAME.csv and NAME.json to `out_dir`.

        Realisations that were finished earlier are reused. One that fails gets the status "failed", makes its point's
        averages NaN, and is tried again on the next run. With `rows_dir`, the saved rows are returned and nothing is
        computed.

        Parameters
        ----------
        name : str
            The experiment's name, which is also that of its files.
        points : Iterable[Point]
            The methods and scenarios to measure.
        draws : int or str, optional
            The number of realisations, in place of the study's.
        histories : bool, default False
            Whether to keep the columns `iterations` and `history_dbm`, the objective at each iteration.
        at_most : int, default DRAWS_PER_SEED
            A cap on the study's number of realisations, for slow points. It does not apply if `draws` is given.
            0 is for experiments that take hours: without `draws` the published rows are returned, with a note if they
            are those of other points.

        Returns
        -------
        DataFrame
            One row for each point and realisation, with columns such as `curve`, `draw`, `status`, `power_dbm` and
            `seconds`, and one for each of the points' scenario changes and labels. docs/experiments.md explains them
            all.

        Raises
        ------
        InputError
            If a point has an unknown method, scenario field or option.
        """
        if self.rows_dir is not None:
            if name in LATER and not self.has(name):
                say(f"*These results have no `{name}`. What follows is the published one, at the default parameters.*")
                return self._read(published.PUBLISHED, name)
            return self.rows(name)
        given, count = list(points), _count(draws)
        whole = [dataclasses.replace(point, scenario=self.changes | point.scenario) for point in given]
        if count is None and (self._automatic or at_most == 0) and published.answers(name, whole, self.seed):
            self._copy(published.PUBLISHED, name)
            return self._read(published.PUBLISHED, name)
        if count is None and at_most == 0:
            return self._published_instead(name)
        first = self.seed * DRAWS_PER_SEED
        return self._compute(name, given, whole, range(first, first + (count or min(self.draws, at_most))), histories)

    def caveat(self) -> None:
        """Display a note if the scenario's receivers are too near for the far-field model.

        Call it before the first result. If it is never called, `check` gives the note at the end.
        """
        self._has_warned = True
        if note := geometry.note(self.scenario):
            say(note)

    def check(self) -> None:
        """Display where the rows that were used came from, and how many agree with the published ones.

        Where published rows were shown, a sample of them is recomputed. Your own rows are compared with any published
        ones for the same realisations. "Published rows" in docs/study.md gives the tolerances.
        """
        copies = [name for name, result in self._used.items() if result.is_published]
        own = [name for name in self._used if name not in copies]
        sample = sum(map(published.recompute_sample, copies), Agreement())
        matched = sum((published.compare_result(name, self._used[name]) for name in own), Agreement())
        text = "**Source.**"
        if copies:
            text += f" Published rows: {self._listed(copies)}. Of a seeded sample, recomputed once just now, {sample}."
        if own:
            text += f" Your own rows: {self._listed(own)}. "
            text += f"Where the same draw was published, {matched}." if matched.compared else "None was published."
        both = sample + matched
        rules = TOLERANCES + (f" {BUDGET_TOLERANCES}" if self._used.keys() & set(BUDGETED) else "")
        lines = [text, *(f"- {line}" for line in both.differing[:LISTED]), rules if both.compared else ""]
        say("\n\n".join(filter(None, [*lines, "" if self._has_warned else self._far_field_note()])))

    def _far_field_note(self) -> str:
        """Return the note on the far-field model if most of the points need it, and otherwise an empty text."""
        points = [point for result in self._used.values() for point in result.provenance["points"] if not point.problem]
        placed = [point for point in points if point.options.get("surface") != "rician"]  # which has no geometry
        warned = [one for point in placed if geometry.warning(one := Scenario().replace(**point.scenario))]
        return geometry.note(warned[0]) if 2 * len(warned) > len(points) else ""

    def _listed(self, names: list[str]) -> str:
        draws = {name: self._used[name].provenance["draws"] for name in names}
        return ", ".join(f"`{name}` ({count} draw{'s' * (count > 1)})" for name, count in draws.items())

    def _read(self, folder: Path, name: str) -> pd.DataFrame:
        self._used[name] = published.load(folder, name)
        return self._used[name].rows.copy()

    def _copy(self, folder: Path, name: str) -> None:
        """Copy an experiment's files to `out_dir`, so that the figures there lie beside the rows that they show."""
        for file in (f"{name}.csv", f"{name}.json"):
            with replacing(self.out_dir / file) as scratch:
                shutil.copyfile(folder / file, scratch)

    def _published_instead(self, name: str) -> pd.DataFrame:
        """Stand in for a long experiment. No copy stays in `out_dir`, where it would pass for this study's own."""
        if not published.has(published.PUBLISHED, name):
            raise checks.expected("draws", "a number, since at_most is 0 and these rows were never published", None)
        if self.has(name) and published.is_copy(self.out_dir, name):
            for suffix in ("json", "csv"):
                (self.out_dir / f"{name}.{suffix}").unlink(missing_ok=True)
        say(f"*`{name}` takes long, and is computed only on request. What follows is at the **default** parameters.*")
        return self._read(published.PUBLISHED, name)

    def _compute(
        self, name: str, given: list[Point], whole: list[Point], seeds: range, histories: bool
    ) -> pd.DataFrame:
        keys = [point.key() for point in whole]
        with closing(Store(self.out_dir / "draws.sqlite")) as store:
            unstored = self._fill(store, name, dict(zip(keys, whole, strict=True)), seeds)

            def table(index: int) -> pd.DataFrame:
                key, point = keys[index], given[index]
                found = pd.DataFrame([unstored.get((key, seed)) or store.get(key, seed) for seed in seeds])
                labels = {field: _flat(value) for field, value in (point.scenario | point.labels).items()}
                front = pd.DataFrame(
                    {"point": index, "curve": point.curve, "method": point.family, **labels, "draw": range(len(seeds))}
                )
                found = found.drop(columns=[] if histories else list(BULKY), errors="ignore")
                return front.rename(columns={one: f"{one}_label" for one in found}).join(found)

            rows = pd.concat(map(table, range(len(given))), ignore_index=True)
            absent = {column: None for column in ("power_dbm", "gap_db", "seconds") if column not in rows}
            # The rows are read back as they were saved, from a folder that no other run can write to meanwhile.
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
                save_rows(rows.assign(**absent), whole, self.seed, Path(folder), name)
                saved = self._read(Path(folder), name)
                with store.locked():  # so that both files are of one run
                    self._copy(Path(folder), name)
        for status, note in (
            ("failed", "whose averages are withheld"),
            ("rejected", "which count as having no design"),
        ):
            reasons = sorted({row["error"] for row in unstored.values() if row["status"] == status})
            for reason in reasons[:LISTED]:
                print(f"{name}: {status} draws, {note}: {reason}", file=sys.stderr)
        if get_ipython() is not None and saved["power_dbm"].isna().all() and (saved["status"] == "infeasible").any():
            proven = f"{(saved['status'] == 'infeasible').sum()} of its {len(saved)} rows"
            say(f"*No method has found a design in `{name}`. In {proven} it is proven that no design exists.*")
        return saved

    def _fill(self, store: Store, name: str, points: dict[str, Point], seeds: range) -> dict[tuple[str, int], dict]:
        """Compute the missing rows. Failed ones, and those of a user's code, are returned and not stored."""
        missing = sorted((seed, key) for key in points for seed in set(seeds) - store.seeds(key))
        tasks, unstored = [(measure, points[key], seed, code_version()) for seed, key in missing], {}
        where: dict[str, Any] = {"workers": self.workers, "scheduler": self.scheduler}
        where["has_user_code"] = any(point.is_own for point in points.values())
        results = batches.run(_with_same_code, tasks, **where, label=name, done=len(points) * len(seeds) - len(tasks))
        with closing(results):
            for index, row in results:
                seed, key = missing[index]
                if not isinstance(row, batches.Failure) and points[key].is_own:
                    unstored[key, seed] = row
                elif not isinstance(row, batches.Failure):
                    store.put(key, seed, row)
                elif row.is_bad_input:
                    raise checks.InputError(row.reason)  # the point itself is wrong, so every draw would fail
                else:
                    unstored[key, seed] = {"status": "failed", "error": row.reason}
        return unstored

    def save(self, figure: Figure, name: str, data: pd.DataFrame | None = None) -> None:
        """Write a figure to `out_dir` as NAME.pdf and NAME.png, and show it in a notebook.

        Parameters
        ----------
        figure : Figure
            The figure. It is closed afterwards.
        name : str
            The name of the files, without a suffix.
        data : DataFrame, optional
            The numbers behind a figure that has no rows of its own. They are written as NAME.csv.
        """
        if data is not None:
            with replacing(self.out_dir / f"{name}.csv") as scratch:
                write_csv(data, scratch, "%.5g")
        for suffix, metadata in (("pdf", {"CreationDate": None}), ("png", {})):
            with replacing(self.out_dir / f"{name}.{suffix}") as scratch:
                figure.savefig(scratch, dpi=110, metadata=metadata)
        show(figure)


def _with_same_code(measuring: Callable[[Point, int], dict], point: Point, seed: int, version: str) -> dict[str, Any]:
    if version != code_version():
        raise RuntimeError("the worker runs other code or library versions than the notebook")
    return measuring(point, seed)


def _count(draws: int | str | None) -> int | None:
    return None if as_value(draws) is None else checks.integer("draws", as_value(draws), 1, DRAWS_PER_SEED)


def _flat(value: object) -> object:
    """Return a label as one value, for a cell of each of a point's rows."""
    if isinstance(value, np.ndarray | pd.Series):
        value = value.tolist()
    if isinstance(value, list | tuple | dict):
        return json.dumps(value, default=repr)
    return repr(value) if isinstance(value, Harvester) else value
