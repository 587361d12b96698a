"""A general mixed-integer solver beside `optimal`, without energy receivers, where the problem is a cone program.

The beams are scaled to a norm of at most 1 and the noise amplitude τ is maximised, so that P = 1/τ². Each tile has one
variable for what each receiver hears of each beam. Big-M rows tie it to the chosen mode, with the exact constant for
every pair of modes. A copy of the beams for each mode (the convex hull) relaxes more tightly, but solves more slowly.
"""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import numpy as np

import irslib
from irslib.units import to_db

SIZES, DRAWS, SECONDS = ((2, 6), (3, 6), (4, 6), (4, 9), (8, 45)), 2, 30.0
SETTINGS = {
    "limits/time": SECONDS,
    "limits/gap": 1e-4,
    # The relaxation is weak until nearly all modes are fixed, so cheap nodes pay: these more than halve the time.
    "nlp/disable": True,
    "propagating/obbt/freq": -1,
    "branching/pscost/priority": 100_000,
    "separating/maxrounds": 1,
    "separating/maxroundsroot": 3,
    "separating/aggregation/freq": -1,
}


def real_rows(problem: irslib.Problem) -> tuple[np.ndarray, float]:
    """The modes' rows and last the direct link's, as real matrices (piece, 2K, 2·rank) in their span; the scale."""
    pieces = np.concatenate([problem.tiles.reshape(-1, *problem.direct.shape), problem.direct[None]])
    pieces = pieces / np.sqrt(problem.floor_w)[:, None]
    scale = np.linalg.norm(pieces, axis=2).max()
    _, values, basis = np.linalg.svd(pieces[:-1].reshape(-1, problem.n_antennas), full_matrices=False)
    pieces = pieces / scale @ np.linalg.qr(np.vstack([basis[values > 1e-9 * values[0]], pieces[-1]]).conj().T).Q
    rows = np.block([[pieces.real, -pieces.imag], [pieces.imag, pieces.real]])
    return np.where(np.abs(rows) < 1e-9, 0, rows), scale


def scip(problem: irslib.Problem) -> tuple[float, float, float]:
    """The power of SCIP's modes, its lower bound, and its own seconds, without building the model."""
    from pyscipopt import Model, quicksum, sqrt

    (rows, scale), k, model = real_rows(problem), problem.n_info, Model()

    def variables(*shape: int, **kind: object) -> np.ndarray:
        return np.asarray(model.addMatrixVar(shape, **kind))

    def within(values: np.ndarray, constants: np.ndarray, chosen: np.ndarray) -> None:
        for (i, _), value in np.ndenumerate(values):
            room = quicksum(constants[:, i] * chosen)
            model.addConss([value <= room, value >= -room])

    beams, tau = variables(rows.shape[2], k, lb=-1, ub=1), model.addVar()
    chosen, parts = (
        variables(problem.n_tiles, problem.n_modes, vtype="B"),
        variables(problem.n_tiles, 2 * k, k, lb=None),
    )
    for modes, own, part in zip(np.split(rows[:-1], problem.n_tiles), chosen, parts, strict=True):
        model.addCons(quicksum(own) == 1)
        within(part, np.linalg.norm(modes, axis=2), own)
        for mode in modes:
            within(part - mode @ beams, np.linalg.norm(modes - mode, axis=2), own)
    heard = variables(2 * k, k, lb=None)
    model.addConss([one == 0 for one in (heard - parts.sum(axis=0) - rows[-1] @ beams).flat])
    model.addCons(quicksum((beams * beams).flat) <= 1)
    for i in range(k):
        leaks = np.delete(heard[[i, k + i]], i, axis=1)
        model.addCons(heard[k + i, i] == 0)
        model.addCons(sqrt(tau * tau + quicksum((leaks * leaks).flat)) <= heard[i, i] / np.sqrt(problem.sinr[i]))
    model.setObjective(tau, "maximize")
    model.setParams(SETTINGS)
    model.hideOutput()
    model.optimize()
    modes = np.vectorize(model.getVal)(chosen).argmax(axis=1) if model.getNSols() else None
    power_w = np.inf if modes is None else irslib.beamform(problem, modes).power_w or np.inf
    return power_w, (scale * model.getDualbound()) ** -2, model.getSolvingTime()


def compare_with_scip(first_seed: int) -> list[dict]:
    """SCIP runs in a child process, since it can crash."""
    lines = []
    for (n_tiles, n_modes), draw in ((size, draw) for size in SIZES for draw in range(DRAWS)):
        problem = irslib.draw_problem(irslib.Scenario(n_tiles=n_tiles, n_modes=n_modes, n_energy=0), first_seed + draw)
        ours = irslib.solve(problem, threads=1, progress=False)
        line = {"T, S": f"{n_tiles}, {n_modes}", "irslib": f"{ours.status} in {1e3 * ours.seconds:.1f} ms"}
        try:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as child:
                power_w, bound_w, seconds = child.submit(scip, problem).result()
        except BrokenProcessPool:
            power_w, bound_w, seconds = np.inf, 0.0, np.nan
        proven = power_w <= 1.002 * bound_w
        line["SCIP"] = "crashed" if np.isnan(seconds) else f"{'proven' if proven else 'not proven'} in {seconds:.1f} s"
        line["its design (dB above ours)"] = "none" if power_w == np.inf else f"{to_db(power_w / ours.power_w):z.3f}"
        line["its bound (dB below ours)"] = f"{to_db(ours.power_w / bound_w):z.3f}" if bound_w else "none"
        lines.append(
            line
            | {
                "time over irslib's": ""
                if np.isnan(seconds)
                else f"{'' if proven else '> '}{seconds / ours.seconds:,.0f}"
            }
        )
    return lines
