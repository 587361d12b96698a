"""A notebook's Monte Carlo settings, and the run of its experiments."""

import dataclasses
import json
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import joblib
import pandas as pd
from matplotlib.figure import Figure
from tqdm import tqdm

from irslib import checks, solvers
from irslib.io.files import replacing
from irslib.model.scenario import Scenario
from irslib.study.parameters import as_mapping, as_value
from irslib.study.points import DRAWS_PER_SEED, Point
from irslib.study.report import show
from irslib.study.rows import load_rows, save_rows
from irslib.study.runner import workers as pool
from irslib.study.runner.measure import measure
from irslib.study.runner.store import Store

BAR = "{desc}: {n}/{total} rows |{bar:20}| [{elapsed}<{remaining}]"
BULKY = ("iterations", "history_dbm")  # columns that are kept only on request


class Study:
    """Takes a notebook's parameters as papermill delivers them.

    `workers` is a number of processes, 0 or -1 for all cores; `scenario` holds changes to the default Scenario;
    `scheduler` is a Dask address. With `rows_dir`, rows are read from that folder and nothing is computed.
    """

    def __init__(
        self,
        *,
        out_dir: Any,
        draws: Any = 1,
        seed: Any = 0,
        workers: Any = 1,
        scenario: Any = None,
        scheduler: Any = "",
        rows_dir: Any = "",
    ) -> None:
        self.draws = checks.integer("draws", as_value(draws), 1, DRAWS_PER_SEED)
        self.seed = checks.integer("seed", as_value(seed), 0, 10**12)
        self.workers = max(checks.integer("workers", as_value(workers), -1), 0) or joblib.cpu_count()
        self.changes = as_mapping("scenario", scenario)
        self.scenario = Scenario().replace(**self.changes)
        self.scheduler = str(scheduler or "")
        self.rows_dir = Path(str(rows_dir)).expanduser() if rows_dir else None
        self.out_dir = Path(str(out_dir)).expanduser()
        self.out_dir.mkdir(parents=True, exist_ok=True)

    def rows(self, name: str) -> pd.DataFrame:
        """The saved rows of an experiment."""
        return load_rows(self.rows_dir or self.out_dir, name)

    def run(self, name: str, points: Iterable[Point], *, draws: Any = None, histories: bool = False) -> pd.DataFrame:
        """Measure every point on the same draws, reusing finished ones, and write NAME.csv and NAME.json."""
        if self.rows_dir is not None:
            return self.rows(name)
        count = self.draws if draws is None else checks.integer("draws", as_value(draws), 1, DRAWS_PER_SEED)
        seeds = range(self.seed * DRAWS_PER_SEED, self.seed * DRAWS_PER_SEED + count)
        given = list(points)
        whole = [dataclasses.replace(point, scenario=self.changes | point.scenario) for point in given]
        keys = [point.key() for point in whole]
        with closing(Store(self.out_dir / "draws.sqlite")) as store:
            failed = self._fill(store, name, dict(zip(keys, whole, strict=True)), seeds)

            def table(index: int) -> pd.DataFrame:
                key, point = keys[index], given[index]
                found = pd.DataFrame([failed.get((key, seed)) or store.get(key, seed) for seed in seeds])
                labels = {field: _flat(value) for field, value in (point.scenario | point.labels).items()}
                front = pd.DataFrame({"point": index, "curve": point.curve, **labels, "draw": range(count)})
                return front.join(found.drop(columns=[] if histories else list(BULKY), errors="ignore"))

            rows = pd.concat(map(table, range(len(given))), ignore_index=True)
        absent = {column: None for column in ("power_dbm", "gap_db", "seconds") if column not in rows}
        save_rows(rows.assign(**absent), whole, self.seed, self.out_dir, name)
        for reason in sorted({row["error"] for row in failed.values()}):
            print(f"{name}: failed draws, whose averages are withheld: {reason}", file=sys.stderr)
        return self.rows(name)

    def _fill(self, store: Store, name: str, points: dict[str, Point], seeds: range) -> dict[tuple[str, int], dict]:
        """Compute the missing rows. Failed ones are returned and not stored, so the next run tries again."""
        missing = sorted((seed, key) for key in points for seed in set(seeds) - store.seeds(key))
        tasks, failed, total = [(points[key], seed) for seed, key in missing], {}, len(points) * len(seeds)
        with tqdm(desc=name, total=total, initial=total - len(tasks), bar_format=BAR, mininterval=2) as bar:
            for index, row in self._spread(tasks):
                seed, key = missing[index]
                if row["status"] == "failed":
                    failed[key, seed] = row
                else:
                    store.put(key, seed, row)
                bar.update()
        return failed

    def _spread(self, tasks: list[pool.Task]) -> Iterator[pool.Result]:
        if not tasks:
            return iter(())
        if self.scheduler:
            return pool.on_cluster(measure, tasks, self.scheduler)
        solvers.warm_up()  # compile once, not once per worker
        return pool.on_processes(measure, tasks, self.workers)

    def save(self, figure: Figure, name: str, data: pd.DataFrame | None = None) -> None:
        """Write NAME.pdf and NAME.png beside the rows, or beside `data` as NAME.csv, and show the figure."""
        if data is not None:
            with replacing(self.out_dir / f"{name}.csv") as scratch:
                data.to_csv(scratch, index=False, float_format="%.5g", lineterminator="\n")
        for suffix, metadata in (("pdf", {"CreationDate": None}), ("png", {})):
            with replacing(self.out_dir / f"{name}.{suffix}") as scratch:
                figure.savefig(scratch, dpi=130, metadata=metadata)
        show(figure)


def _flat(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | tuple | dict) else value
