"""Per-cell channels and many realisations, from files and from Python."""

import itertools
import json
import os
import re
import shutil
import signal
import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import ROOT, SHARED, SMALL, fixed, gaussian, needs_shared

import irslib
from irslib import InputWarning, batches
from irslib.cli import main
from irslib.io import matlab

TARGETS = ["--sinr-db", "10", "--noise-dbm", "-80"]
RNG = np.random.default_rng(0)
GS, HRS, HDS = (1e-2 * gaussian(RNG, 5, *shape) for shape in ((6, 3), (2, 6), (2, 3)))
G, HR, HD = GS[0], HRS[0], HDS[0] * 1e-2
HDS[0], HDS[1:] = HD, HDS[1:] * 1e-2


def power_dbm(g, hr, hd, phases):
    return irslib.beamform(fixed(hd + hr @ np.diag(np.exp(1j * np.ravel(phases))) @ g, 2, noise_dbm=-80), [0]).power_dbm


@pytest.fixture(scope="module")
def optima():
    """At one bit, by trying every setting."""
    settings = list(itertools.product([0, np.pi], repeat=6))
    return [min(power_dbm(*one, phases) for phases in settings) for one in zip(GS, HRS, HDS, strict=True)]


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(variables, *flags, files=("c.mat",)):
        scipy.io.savemat("c.mat", variables)
        code = main(["solve", *files, "--json", *TARGETS, *flags])
        said = capsys.readouterr()
        return code, [json.loads(line) for line in said.out.splitlines()], said.err

    return run


def cell(arrays):
    result = np.empty(len(arrays), object)
    result[:] = list(arrays)
    return result


@pytest.mark.parametrize(
    ("variables", "flags", "reading"),
    [
        ({"G": G, "Hr": HR, "Hd": HD}, [], "G: 6 cells × 3 antennas; Hr: 2 receivers × 6 cells"),
        ({"G": G, "Hr": HR.conj(), "Hd": HD.conj()}, ["--conjugate", "yes"], "Hr and Hd are conjugated"),
        ({"G": G, "Hr": HR.conj().T, "Hd": HD.conj().T}, ["--conjugate", "yes"], "Hr: 6 cells × 2 receivers"),
        ({"G": G.T, "Hr": HR.T, "Hd": HD.T}, ["--conjugate", "no"], "G: 3 antennas × 6 cells"),
        ({"a": G, "b": HR, "c": HD, "note": "lab 2"}, ["--keys", "G=a,Hr=b,Hd=c"], "G = a; Hr = b"),
        ({"run": {"G": G, "Hr": HR, "Hd": HD}, "title": cell(["x", "y"])}, [], "G = run.G"),
    ],
)
def test_one_realisation_in_any_layout(solve, optima, variables, flags, reading):
    code, (found,), said = solve(variables, "--bits", "1", *flags)
    assert (code, found["status"]) == (0, "optimal") and reading in said
    assert found["power_dbm"] == pytest.approx(optima[0], abs=1e-3)
    assert np.ravel(found["cell_phases_rad"]) == pytest.approx(np.pi * np.array(found["modes"]))
    assert power_dbm(G, HR, HD, found["cell_phases_rad"]) == pytest.approx(optima[0], abs=1e-3)
    assert np.sum(np.square([found["beams"]["real"], found["beams"]["imag"]])) == pytest.approx(found["power_w"])


def test_one_array_a_file(solve, optima):
    np.save("G.npy", G), np.savez("users.npz", Hr=HR)
    _, (found,), _ = solve({"data": HD}, "--bits", "1", "--keys", "Hd=c", files=["G.npy", "users.npz", "c.mat"])
    assert found["power_dbm"] == pytest.approx(optima[0], abs=1e-3)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"G": G, "Hr": HR.T, "Hd": HD.T}, "conjugate: expected yes or no"),
        ({"G": G, "Hr": HR[:1].T, "Hd": HD[:1].T}, "conjugate: expected yes or no"),
        ({"G": G, "Hr": HR, "H_BU": HD}, "H_BU: name it with --keys Hd=NAME"),
        ({"G": G, "Hr": HR[:, 1:], "Hd": HD}, r"shapes: expected G \(cells, N\)"),
        ({"G": G, "Hr": cell(HR[:, None]), "Hd": cell(HD[:, None])}, "receivers or realisations"),
        ({"a": {"G": G, "Hr": HR}, "b": {"G": G, "Hr": HR}}, "a.G, b.G: choose"),
        ({"H1": G, "H2": HR}, "--keys G=NAME"),
    ],
)
def test_nothing_is_guessed(solve, variables, message):
    code, found, said = solve(variables)
    assert (code, found) == (2, []) and re.search(message, said)


def test_free_phases_tiles_and_harvesters(solve, optima):
    variables = {"G": G, "Hr": HR, "Hd": HD}
    _, (free,), _ = solve(variables)
    assert free["lower_bound_dbm"] <= free["power_dbm"] < optima[0] and free["modes"] is None
    _, (tiled,), _ = solve(variables, "--tiles", "2", "--cells", "3x2")
    assert len(tiled["modes"]) == 2 and np.shape(tiled["cell_phases_rad"]) == (3, 2)
    for found in (free, tiled):
        assert power_dbm(G, HR, HD, found["cell_phases_rad"]) == pytest.approx(found["power_dbm"], abs=1e-4)
        assert min(one["achieved"] for one in found["receivers"]) == pytest.approx(10, abs=1e-4)
    _, (mixed,), _ = solve(variables, "--bits", "2", "--n-energy", "1", "--harvest-dbm", "-10")
    assert [one["kind"] for one in mixed["receivers"]] == ["information", "energy"]


def test_python_needs_one_call(optima):
    assert irslib.solve_cells(G, HR, HD, bits=1, noise_dbm=-80).power_dbm == pytest.approx(optima[0], abs=1e-3)
    batch = irslib.solve_cells(GS, HRS, HDS, bits=1, noise_dbm=-80)
    assert [one.power_dbm for one in batch] == pytest.approx(optima, abs=1e-3)
    feed, out = gaussian(RNG, 100), gaussian(RNG, 100)
    coherent_w = 1e-11 / (np.abs(feed * out).sum() + 2) ** 2
    assert irslib.solve_cells(feed, out, 2j, cells=100).power_w == pytest.approx(coherent_w, rel=1e-3)
    row = irslib.Scenario(cells=100, n_tiles=4, n_info=1, n_energy=0)
    assert irslib.problem_from_cells(feed, out, None, row).tiles.shape == (4, 45, 1, 1)


def test_solve_chooses_free_phases_and_evaluate_takes_them():
    cells = irslib.problem_from_cells(G, HR, HD, noise_dbm=-80)
    found = irslib.solve(cells)
    assert found.power_w == irslib.optimise_cells(cells).power_w
    assert found.power_dbm == pytest.approx(power_dbm(G, HR, HD, found.cell_phases_rad), abs=1e-4)
    for setting in (found.cell_phases_rad, found.setting, np.exp(1j * found.cell_phases_rad)):
        assert irslib.evaluate(cells, setting, found.beams).feasible
        assert irslib.beamform(cells, setting).power_dbm == pytest.approx(found.power_dbm, abs=1e-4)
    with pytest.warns(InputWarning, match="left at zero"):
        unturned = irslib.solve(cells, "exhaustive")
    assert (unturned.status, unturned.lower_bound_w) == ("feasible", None) and unturned.power_w > 1.1 * found.power_w


def test_tiles_of_one_mode_are_not_free():
    problem = irslib.draw_problem(irslib.Scenario(n_modes=1, n_phases=1))
    assert irslib.solve(problem).modes.tolist() == [0] * 8


def structs(**fields):
    return np.array(list(zip(*fields.values(), strict=True)), [(name, object) for name in fields])


@pytest.mark.parametrize(
    ("variables", "flags"),
    [
        ({"G": GS, "Hr": HRS, "Hd": HDS}, []),
        ({"G": GS.transpose(1, 2, 0), "Hr": HRS.conj().T, "Hd": HDS.conj().T}, ["--conjugate", "yes"]),
        ({"G": cell(GS), "Hr": cell(HRS), "Hd": cell(HDS)}, []),
        ({"draws": structs(G=GS, Hr=HRS, Hd=HDS)}, []),
    ],
)
@pytest.mark.parametrize("output", ["all.mat", "all.npz"])
def test_many_realisations(solve, optima, variables, flags, output):
    code, found, said = solve(variables, "--bits", "1", "--output", output, *flags)
    assert code == 0 and [one["realisation"] for one in found] == list(range(5)) and "5 optimal" in said
    assert [one["power_dbm"] for one in found] == pytest.approx(optima, abs=1e-3)
    last = irslib.load_solutions(output)[4]
    assert last.status == "optimal" and last.beams.shape == (2, 3)
    assert power_dbm(GS[4], HRS[4], HDS[4], last.cell_phases_rad) == pytest.approx(optima[4], abs=1e-3)


def test_a_cell_array_in_a_struct_of_a_v73_file(tmp_path, optima):
    with h5py.File(tmp_path / "c.mat", "w", userblock_size=512) as file:
        file.create_group("s").attrs["MATLAB_class"] = b"struct"
        for name, arrays in {"G": GS, "Hr": HRS, "Hd": HDS}.items():
            references = [[file.create_dataset(f"#refs#/{name}{i}", data=one.T).ref] for i, one in enumerate(arrays)]
            file.create_dataset(f"s/{name}", data=references, dtype=h5py.ref_dtype).attrs["MATLAB_class"] = b"cell"
    problems = irslib.load_problems(tmp_path / "c.mat", bits=1, sinr_db=10, noise_dbm=-80)
    assert [one.power_dbm for one in irslib.solve_many(problems)] == pytest.approx(optima, abs=1e-3)


@pytest.mark.parametrize("stack", [np.stack, lambda arrays: np.stack(arrays, -1), cell])
def test_realisations_of_tile_channels(solve, stack):
    problems = [irslib.draw_problem(SMALL.replace(n_energy=0, noise_dbm=-80), seed) for seed in range(5)]
    variables = {key: stack([getattr(one, key) for one in problems]) for key in ("direct", "tiles")}
    _, found, _ = solve(variables | {"n_info": 2})
    assert [one["power_dbm"] for one in found] == pytest.approx([irslib.solve(one).power_dbm for one in problems])


def test_one_bad_realisation_loses_no_other(solve, optima):
    broken = GS.copy()
    broken[2, 0, 0] = np.nan
    code, found, said = solve({"G": broken, "Hr": HRS, "Hd": HDS}, "--bits", "1", "--output", "all.mat")
    assert code == 2 and "NaN" in found[2]["message"] and "4 optimal, 1 bad" in said
    kept = [one.power_dbm for one in irslib.load_solutions("all.mat")]
    assert kept.pop(2) is None and kept == pytest.approx(optima[:2] + optima[3:], abs=1e-3)


@pytest.mark.parametrize("workers", [0, 2])
def test_workers_give_the_same_solutions(monkeypatch, optima, workers):
    monkeypatch.setattr(batches, "WORTH_WORKERS_S", 0)
    problems = [irslib.problem_from_cells(*one, bits=1, noise_dbm=-80) for one in zip(GS, HRS, HDS, strict=True)]
    assert [one.power_dbm for one in irslib.solve_many(problems, workers=workers)] == pytest.approx(optima, abs=1e-3)


@pytest.mark.skipif(sys.platform == "win32", reason="signals a process group")
def test_ctrl_c_keeps_the_finished_realisations(tmp_path, monkeypatch):
    np.savez(
        tmp_path / "c.npz", G=gaussian(RNG, 2000, 18, 4), Hr=gaussian(RNG, 2000, 4, 18), Hd=gaussian(RNG, 2000, 4, 4)
    )
    command = [sys.executable, "-m", "irslib", "solve", "c.npz", "--bits", "1", "--output", "all.npz", *TARGETS]
    monkeypatch.delenv("TQDM_DISABLE")
    process = subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, process_group=0
    )
    said = b""
    while not re.search(rb"\d\d/2000", said):
        assert (more := process.stderr.read1())
        said += more
    os.killpg(process.pid, signal.SIGINT)
    assert b"Traceback" not in process.communicate(timeout=120)[1] and process.returncode == 130
    solutions = irslib.load_solutions(tmp_path / "all.npz")
    assert sum(one.status == "optimal" for one in solutions) >= 10 and solutions[-1].message == "interrupted"


@needs_shared
def test_a_papers_channels():
    files = (SHARED / "data" / "paper_channels").glob("*.mat")
    options = {"keys": {"G": "H_BI_ALL", "Hr": "H_IU_ALL", "Hd": "H_BU_ALL"}, "conjugate": True, "bits": 1}
    problems = irslib.load_problems(*files, **options, sinr_db=10, noise_dbm=-90)
    assert len(problems) == 200 and irslib.solve(problems[0]).power_dbm == pytest.approx(29.822, abs=1e-3)


@pytest.mark.skipif(shutil.which("octave") is None, reason="Octave is not installed")
def test_the_script_for_matlab_users(tmp_path):
    (script,) = re.findall("```matlab\n(.+?)```", (ROOT / "docs" / "matlab.md").read_text("utf-8"), re.DOTALL)
    (tmp_path / "example.m").write_text(script)
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    said = subprocess.check_output(
        ["octave", "--no-gui", "--quiet", "example.m"], cwd=tmp_path, env=os.environ | {"PATH": path}
    )
    assert b"SINR 10.00 dB\nSINR 10.00 dB" in said


def test_a_v73_file_that_is_held_open_with_an_empty_cell_and_a_huge_neighbour(tmp_path, optima):
    with h5py.File(tmp_path / "c.mat", "w", userblock_size=512) as file:
        file.create_group("s").attrs["MATLAB_class"] = b"struct"
        empty = file.create_dataset("#refs#/a", data=np.zeros(2, np.uint64))
        empty.attrs.update(MATLAB_class=b"canonical empty", MATLAB_empty=1)
        for name, arrays in {"G": GS, "Hr": HRS, "Hd": HDS}.items():
            full = file.create_dataset(f"#refs#/{name}", data=arrays[0].T)
            file.create_dataset(f"s/{name}", data=[[empty.ref], [full.ref]]).attrs["MATLAB_class"] = b"cell"
        file.create_dataset("s/log", (10**5, 10**5), float, chunks=(100, 100))
    hold = "import h5py, sys; f = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", hold, tmp_path / "c.mat"], **pipes) as holder:
        holder.stdout.readline()
        with pytest.warns(InputWarning, match="s.log"):
            missing, problem = irslib.load_problems(tmp_path / "c.mat", bits=1, sinr_db=10, noise_dbm=-80)
    assert "is empty" in str(missing) and irslib.solve(problem).power_dbm == pytest.approx(optima[0], abs=1e-3)


def test_a_struct_with_very_many_fields_is_passed_over_or_named(solve, monkeypatch):
    monkeypatch.setattr(matlab, "MAX_FIELDS", 50)
    channels, crowd = {"G": G, "Hr": HR, "Hd": HD}, {"inner": {f"field{i}": 1.0 for i in range(51)}}
    assert solve(channels | {"s": crowd})[0] == 0
    code, _, said = solve({"s": channels | crowd})
    assert code == 2 and "s: expected a struct of at most 50 fields, found 51" in said
