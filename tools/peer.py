"""A general mixed-integer solver beside `optimal`, without energy receivers, where the problem is a cone program.

The beams are scaled to a norm of at most 1 and the noise amplitude τ is maximised, so that P = 1/τ². Each tile and mode
has its own copy of the beams, of norm at most its binary: the convex hull of that tile's choices, with no big-M.
"""

import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import numpy as np

import irslib
from irslib.units import to_db

SIZES, DRAWS, SECONDS = ((2, 6), (3, 6), (4, 9), (8, 45)), 2, 30.0


def scip(problem: irslib.Problem) -> tuple[float, float, float]:
    """The power of SCIP's modes, its lower bound, and its own seconds, without building the model."""
    import cvxpy as cp

    n_tiles, n_modes, k, n = problem.tiles.shape
    scale = (np.linalg.norm(problem.tiles, axis=3).max(axis=1).sum(axis=0) / np.sqrt(problem.floor_w)).min()
    pieces = (
        np.concatenate([problem.tiles.reshape(-1, k, n), problem.direct[None]])
        / (scale * np.sqrt(problem.floor_w))[:, None]
    )
    # The copies need only the tiles' span.
    _, values, basis = np.linalg.svd(pieces[:-1].reshape(-1, n), full_matrices=False)
    basis = basis[values > 1e-9 * values[0]].conj().T
    beams, tau, chosen = cp.Variable((n, k), complex=True), cp.Variable(), cp.Variable((n_tiles, n_modes), boolean=True)
    copies = [cp.Variable((basis.shape[1], k), complex=True) for _ in pieces[:-1]]
    heard = pieces[-1] @ beams + sum((piece @ basis) @ copy for piece, copy in zip(pieces, copies, strict=False))

    def length(*parts: cp.Expression) -> cp.Expression:
        return cp.norm(cp.hstack([cp.vec(side(part), "C") for part in parts for side in (cp.real, cp.imag)]))

    rules = [length(beams) <= 1, cp.sum(chosen, axis=1) == 1]
    rules += [length(copy) <= chosen[divmod(i, n_modes)] for i, copy in enumerate(copies)]
    rules += [sum(copies[t * n_modes : (t + 1) * n_modes]) == basis.conj().T @ beams for t in range(n_tiles)]
    for i in range(k):
        leaks = [side(heard[i, j]) for j in range(k) if j != i for side in (cp.real, cp.imag)]
        rules += [
            cp.norm(cp.hstack([*leaks, tau])) * np.sqrt(problem.sinr[i]) <= cp.real(heard[i, i]),
            cp.imag(heard[i, i]) == 0,
        ]
    program, started = cp.Problem(cp.Maximize(tau), rules), time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore"):
            program.solve("SCIP", scip_params={"limits/time": SECONDS, "limits/gap": 1e-4})
    except cp.SolverError:
        return np.inf, 0.0, time.perf_counter() - started
    model = program.solver_stats.extra_stats["model"]
    power_w = irslib.beamform(problem, chosen.value.argmax(axis=1)).power_w or np.inf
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
