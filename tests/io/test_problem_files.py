import struct
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import ROOT, SMALL

import irslib
from irslib import InputError
from irslib.io import problems

RELEASED = ROOT / "tests" / "io" / "released"


def plain_arrays(scenario=SMALL):
    """The keys that a user writes by hand: no version, and one value for all receivers."""
    problem = irslib.draw_problem(scenario, 1)
    targets = {"sinr_db": scenario.sinr_db, "noise_dbm": -90.0, "harvest_dbm": -10.0}
    harvester = {"eh_saturation_w": 0.02, "eh_steepness_per_w": 6400.0, "eh_midpoint_w": 0.003}
    return problem, {"direct": problem.direct, "tiles": problem.tiles, "n_info": problem.n_info, **targets, **harvester}


def as_matlab(value):
    array = np.atleast_2d(value if np.iscomplexobj(value) else np.asarray(value, float))
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def save_v73(path, arrays):
    """MATLAB's layout: a 512-byte header, reversed axes, complex numbers as records."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for key, value in arrays.items():
            array = np.asarray(value).T
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            node = file.create_dataset(key, data=array if array.size else np.array(value.shape, np.uint64))
            node.attrs["MATLAB_class"] = np.bytes_("double")
            if not array.size:
                node.attrs["MATLAB_empty"] = np.uint8(1)
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "v5": scipy.io.savemat,
    "v7": lambda path, arrays: scipy.io.savemat(path, arrays, do_compression=True),
    "v7.3": save_v73,
}


def assert_same_problem(one, other):
    for key in ("direct", "tiles", "n_info", "sinr_db", "noise_dbm", "harvest_dbm", "harvesters", "max_power_dbm"):
        np.testing.assert_array_equal(getattr(one, key), getattr(other, key))


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize(
    "changes", [{}, {"n_info": 0}, {"n_energy": 0}, {"n_antennas": 1, "n_tiles": 1}, {"n_tiles": 480}]
)
def test_problems_and_solutions_come_back_as_saved(tmp_path, suffix, changes):
    problem = irslib.draw_problem(SMALL.replace(sinr_db=-3, max_power_dbm=120, **changes))
    irslib.save_problem(problem, tmp_path / f"p{suffix}")
    loaded, solution = irslib.load_problem(tmp_path / f"p{suffix}"), irslib.solve(problem, "random_modes")
    assert_same_problem(loaded, problem)
    irslib.save_solution(solution, tmp_path / f"s{suffix}")
    back = irslib.load_solution(tmp_path / f"s{suffix}")
    for key in ("status", "power_w", "lower_bound_w", "modes", "info_beams", "energy_beams", "history", "seconds"):
        np.testing.assert_array_equal(getattr(back, key), getattr(solution, key), strict=True)
    np.testing.assert_array_equal(back.cell_phases_rad, loaded.cell_phases(back.modes))


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_files_of_format_version_1_still_open(suffix):
    problem, solution = (
        irslib.load_problem(RELEASED / f"problem_v1{suffix}"),
        irslib.load_solution(RELEASED / f"solution_v1{suffix}"),
    )
    assert problem.harvesters == (
        irslib.LogisticHarvester(),
        irslib.LinearHarvester(0.4),
        irslib.MeasuredHarvester((1e-4, 1e-3, 1e-2), (1e-5, 4e-4, 5e-3)),
    )
    assert irslib.evaluate(problem, solution.modes, solution.beams).feasible
    assert irslib.solve(problem).power_w == pytest.approx(solution.power_w, rel=1e-5)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_problem_files_of_format_version_2_still_open(suffix):
    scenario = irslib.Scenario(near_field=True, cells=(4, 3), n_tiles=2, n_modes=6, n_antennas=2)
    problem = irslib.load_problem(RELEASED / f"problem_v2{suffix}")
    rows = irslib.draw_cell_problem(scenario).channel_at(problem.cell_phases([1, 5]))
    np.testing.assert_allclose(problem.channel([1, 5]), rows, rtol=1e-9)


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize(
    "changes",
    [
        {"sinr_db": (3, 7)},
        {"n_antennas": 1, "sinr_db": -5},
        {"n_antennas": 1, "n_info": 1, "n_energy": 0},
        {"n_info": 0},
    ],
)
@pytest.mark.parametrize("as_columns", [False, True])
def test_mat_files_as_matlab_saves_them(tmp_path, writer, changes, as_columns):
    problem, arrays = plain_arrays(SMALL.replace(**changes))
    arrays = {key: as_matlab(value) for key, value in arrays.items()} | {"max_power_dbm": np.zeros((0, 0))}
    if as_columns:
        arrays |= {key: value.T for key, value in arrays.items() if 1 in value.shape and key != "tiles"}
    WRITERS[writer](tmp_path / "p.mat", arrays)
    assert_same_problem(irslib.load_problem(tmp_path / "p.mat"), problem)


@pytest.mark.parametrize("writer", WRITERS)
def test_real_and_single_precision_channels(tmp_path, writer):
    problem, arrays = plain_arrays()
    arrays = {key: as_matlab(value) for key, value in arrays.items()}
    WRITERS[writer](tmp_path / "p.mat", arrays | {"direct": problem.direct.real, "tiles": problem.tiles.astype("c8")})
    expected = irslib.solve(problem.replace(direct=problem.direct.real))
    assert irslib.solve(irslib.load_problem(tmp_path / "p.mat")).power_w == pytest.approx(expected.power_w, rel=1e-5)


def test_a_file_without_a_version_is_version_1(tmp_path):
    problem, arrays = plain_arrays()
    np.savez_compressed(tmp_path / "p.npz", **arrays | {"tiles": np.asfortranarray(problem.tiles)})
    assert_same_problem(irslib.load_problem(tmp_path / "p.npz"), problem)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"direct": None}, "direct: expected this key in the file, found only tiles"),
        ({"eh_midpoint_w": None}, "eh_midpoint_w: expected this key"),
        ({"sinr_db": None, "SINR_dB": 10}, "sinr_db.*'SINR_dB', which looks misspelt"),
        ({"max_power_db": 30}, "max_power_dbm.*misspelt"),
        ({"tiles": np.ones((3, 6, 8, 4))}, r"tiles: expected shape \(T, S, 4, 8\).*found \(3, 6, 8, 4\)"),
        ({"direct": np.full((4, 8), np.nan)}, r"direct: expected finite numbers, found NaN at index \(0, 0\)"),
        ({"direct": np.ones(8)}, "direct: expected shape"),
        ({"n_info": 5}, "n_info: expected a value from 0 to 4, found 5"),
        ({"n_info": 1.5}, "n_info: expected a whole number"),
        ({"sinr_db": [1, 2, 3]}, "sinr_db: expected one value or 2"),
        ({"noise_dbm": "low"}, "noise_dbm: expected numbers"),
        ({"harvest_dbm": 1j}, "harvest_dbm: expected real"),
        ({"eh_steepness_per_w": -1}, "eh_steepness_per_w: expected a positive"),
        ({"format_version": np.zeros((0, 0))}, "format_version: expected a whole number, found an empty array"),
        ({"format_version": 4}, "format_version.*upgrade"),
        ({"direct": np.array([{}, {}])}, "direct.*never unpickled"),
    ],
)
def test_a_bad_file_names_the_key(tmp_path, change, message):
    np.savez(
        tmp_path / "p.npz", **{key: value for key, value in (plain_arrays()[1] | change).items() if value is not None}
    )
    with pytest.raises(InputError, match=f"p.npz: {message}"):
        irslib.load_problem(tmp_path / "p.npz")


@pytest.mark.parametrize("writer", WRITERS)
def test_any_empty_variable_is_read_as_none_or_refused_by_name(tmp_path, writer):
    for key in problems.KEYS:
        arrays = {name: as_matlab(value) for name, value in plain_arrays()[1].items()}
        WRITERS[writer](tmp_path / "p.mat", arrays | {key: np.zeros((0, 0))})
        try:
            assert_same_problem(irslib.load_problem(tmp_path / "p.mat"), plain_arrays()[0])
        except InputError as error:
            assert key in str(error)


def test_a_solution_with_an_empty_version_is_refused(tmp_path):
    np.savez(tmp_path / "s.npz", status="unknown", format_version=[])
    with pytest.raises(InputError, match="format_version: expected a whole number"):
        irslib.load_solution(tmp_path / "s.npz")


def test_unrelated_keys_only_warn(tmp_path):
    scipy.io.savemat(tmp_path / "p.mat", plain_arrays()[1] | {"notes": {"by": "lab"}})
    with pytest.warns(irslib.InputWarning, match="notes"):
        assert irslib.load_problem(tmp_path / "p.mat").n_tiles == 3


@pytest.mark.parametrize("name", ["power_dbm", "tx_power_dbm", "min_power_dbm"])
def test_a_result_beside_the_problem_is_no_misspelling(tmp_path, name):
    scipy.io.savemat(tmp_path / "p.mat", plain_arrays()[1] | {name: 3.0})
    with pytest.warns(irslib.InputWarning, match=name):
        assert irslib.load_problem(tmp_path / "p.mat").max_power_dbm is None


def test_a_problem_in_a_struct(tmp_path):
    problem, arrays = plain_arrays()
    scipy.io.savemat(tmp_path / "p.mat", {"run": {"problem": arrays}, "old": {"n_info": 0}})
    assert_same_problem(irslib.load_problem(tmp_path / "p.mat"), problem)


def opaque(name):
    """The start of a MATLAB string as it lies in a v7 file: class 17, which has no dimensions."""
    body = struct.pack("<IIII", 6, 8, 17, 0)
    for text in (name, b"MCOS", b"string"):
        body += struct.pack("<II", 1, len(text)) + text + bytes(-len(text) % 8)
    packed = zlib.compress(struct.pack("<II", 14, len(body)) + body)
    return struct.pack("<II", 15, len(packed)) + packed


def test_strings_and_tables_beside_the_problem(tmp_path):
    problem, arrays = plain_arrays()
    scipy.io.savemat(tmp_path / "p.mat", arrays)
    whole = (tmp_path / "p.mat").read_bytes()
    (tmp_path / "p.mat").write_bytes(whole[:128] + opaque(b"title") + whole[128:] + opaque(b"results"))
    with pytest.warns(irslib.InputWarning, match="title, results"):
        assert_same_problem(irslib.load_problem(tmp_path / "p.mat"), problem)
    with pytest.raises(InputError, match="title: expected a numeric array, found a MATLAB string"):
        irslib.load_problem(tmp_path / "p.mat", keys={"sinr_db": "title"})


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"noise_dbm": 1e-11}, "noise_dbm: 1e-11 looks like a power in W.*-80 dBm"),
        ({"harvest_dbm": 1e-4}, "harvest_dbm"),
        ({"direct": np.full((4, 8), -90.0)}, "direct.*look like dB"),
    ],
)
def test_values_in_another_unit_are_pointed_out(tmp_path, change, warning):
    np.savez(tmp_path / "p.npz", **plain_arrays()[1] | change)
    with pytest.warns(irslib.InputWarning, match=warning):
        irslib.load_problem(tmp_path / "p.npz")


@pytest.mark.parametrize("writer", ["npz", *WRITERS])
def test_a_file_cut_anywhere_is_refused(tmp_path, writer):
    path = tmp_path / ("p.npz" if writer == "npz" else "p.mat")
    arrays = {key: as_matlab(value) for key, value in plain_arrays()[1].items()}
    np.savez(path, **arrays) if writer == "npz" else WRITERS[writer](path, arrays)
    whole = path.read_bytes()
    for length in [0, 1, 100, 130, *range(200, len(whole), 499), *range(len(whole) - 90, len(whole), 7)]:
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="expected"):
            irslib.load_problem(path)


def test_a_huge_array_is_refused_from_its_header(tmp_path):
    shape = (4000, 4000, 100, 100)
    with zipfile.ZipFile(tmp_path / "p.npz", "w") as archive, archive.open("tiles.npy", "w") as stream:
        np.lib.format.write_array_header_1_0(stream, {"descr": "<c16", "fortran_order": False, "shape": shape})
    save_v73(tmp_path / "p.mat", {})
    with h5py.File(tmp_path / "p.mat", "r+") as file:
        file.create_dataset("tiles", shape, float, chunks=(1, 1, 10, 10))
    for name in ("p.npz", "p.mat"):
        with pytest.raises(InputError, match="tiles: expected at most 67,108,864 entries"):
            irslib.load_problem(tmp_path / name)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def fail(stream, **_):
        stream.write(b"half")
        raise OSError("disk full")

    (tmp_path / "p.npz").write_bytes(b"old")
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match="disk full"):
        irslib.save_problem(irslib.draw_problem(SMALL), tmp_path / "p.npz")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_files_of_release_a0064a6_open_whole(suffix):
    """Cells with states; and a maximum, a design under a channel error and an infeasible answer in one file."""
    problem = irslib.load_problem(RELEASED / f"problem_a0064a6{suffix}")
    assert problem.mode_amplitudes == pytest.approx(np.abs(irslib.practical_states(1))) and not problem.has_free_phases
    best, robust, nothing = irslib.load_solutions(RELEASED / f"solutions_a0064a6{suffix}")
    assert (best.objective, best.value, best.upper_bound) == (
        "min_harvest",
        pytest.approx(-83.389395),
        pytest.approx(-83.385395),
    )
    assert best.required_db.tolist() == [10, -np.inf] and best.modes.tolist() == [1, 1, 0, 0]
    assert irslib.evaluate(problem, robust.modes, robust.beams, robust.channel_error_db).feasible
    assert (robust.channel_error_db, nothing.status) == (-30, "infeasible")
    assert irslib.solve(problem, channel_error_db=-30).power_dbm == pytest.approx(robust.power_dbm, abs=1e-3)
