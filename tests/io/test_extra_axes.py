"""Parts, surfaces, cell arrays and uplinks: each must give the very problem of the usual layout, or a message."""

import re

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import SHARED, gaussian, needs_shared

import irslib
from irslib import InputError, InputWarning
from irslib.cli import main

TARGETS = {"sinr_db": 3, "noise_dbm": -80}
AXES = {"G": "cell,antenna", "Hr": "receiver,cell", "Hd": "receiver,antenna"}
RNG = np.random.default_rng(5)
MANY = {"G": gaussian(RNG, 5, 18, 4), "Hr": gaussian(RNG, 5, 3, 18), "Hd": gaussian(RNG, 5, 3, 4)}
ONE = {key: array[0] for key, array in MANY.items()}


def assert_same(problems, usual):
    feeds, outs, directs = (np.reshape(usual[key], (-1, *np.shape(usual[key])[-2:])) for key in AXES)
    for problem, feed, out, direct in zip(problems, feeds, outs, directs, strict=True):
        np.testing.assert_allclose(problem.tiles[:, 0], np.einsum("kc,cn->ckn", out, feed), rtol=1e-12)
        np.testing.assert_allclose(problem.direct, direct, rtol=1e-12)


def cell(entries, shape=None):
    """A MATLAB cell array: one row, or else of this shape with the entries by rows."""
    entries = list(entries)
    result = np.empty(len(entries), object)
    for index, entry in enumerate(entries):
        result[index] = entry
    return result.reshape(shape or (1, -1))


def save_v73(path, variables):
    def store(file, name, array):
        matlab_class = b"cell" if array.dtype == object else b"double"
        if array.dtype == object:
            references = [store(file, f"#refs#/{name}{i}", entry).ref for i, entry in enumerate(array.flat)]
            array = np.array(references, h5py.ref_dtype).reshape(array.shape)
        elif np.iscomplexobj(array):
            array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
        node = file.create_dataset(name, data=array.T)
        node.attrs["MATLAB_class"] = matlab_class
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for key, value in variables.items():
            store(file, key, value)


@pytest.fixture(params=[scipy.io.savemat, save_v73], ids=["v5", "v7.3"])
def load(request, tmp_path):
    def run(variables, **options):
        request.param(tmp_path / "c.mat", variables)
        return irslib.load_problems(tmp_path / "c.mat", **TARGETS | options)

    return run


def offered(message):
    return dict(re.findall(r"--axes (\w+)=(\S+)", str(message)))


def in_parts(arrays, axis):
    return {key: np.stack([array.real, array.imag], axis) for key, array in arrays.items()}


def by_surfaces(arrays, axis, count=3):
    feeds, outs = np.split(arrays["G"], count, -2), np.split(arrays["Hr"], count, -1)
    return arrays | {"G": np.stack(feeds, axis), "Hr": np.stack(outs, axis)}


def last(arrays):
    return {key: np.moveaxis(array, 0, -1) for key, array in arrays.items()}


def per_receiver(array, as_entry):
    return cell(as_entry(row) for row in array)


REFUSED = {
    "parts last": (in_parts(ONE, -1), ONE),
    "parts first": (in_parts(ONE, 0), ONE),
    "parts after the realisations": (in_parts(MANY, 1), MANY),
    "realisations first and parts last": (in_parts(MANY, -1), MANY),
    "realisations and then parts last": (in_parts(last(MANY), -1), MANY),
    "a cell for each part": ({key: cell([array.real, array.imag]) for key, array in ONE.items()}, ONE),
    "parts in a cell for each realisation": ({key: cell(array) for key, array in in_parts(MANY, -1).items()}, MANY),
    "surfaces in each realisation": (by_surfaces(MANY, 1), MANY),
    "surfaces before the realisations": (last(by_surfaces(MANY, -1)), MANY),
    "surfaces in parts": (in_parts(by_surfaces(ONE, -1), -1), ONE),
    "a cell of rows": (ONE | {key: per_receiver(ONE[key], lambda h: h[None]) for key in ("Hr", "Hd")}, ONE),
    "a cell of columns": (ONE | {key: per_receiver(ONE[key], lambda h: h[:, None]) for key in ("Hr", "Hd")}, ONE),
    "a cell of each receiver's realisations": (last(MANY) | {key: cell(last(MANY)[key]) for key in ("Hr", "Hd")}, MANY),
}


@pytest.mark.parametrize(("saved", "usual"), REFUSED.values(), ids=REFUSED)
def test_a_message_prints_the_axes_that_read_the_file(load, saved, usual):
    with pytest.raises((InputError, InputWarning), match="give --axes") as doubt:  # here a warning raises too
        load(saved)
    assert_same(load(saved, axes=offered(doubt.value)), usual)


WARNED = {
    "last": by_surfaces(ONE, -1),
    "first": by_surfaces(ONE, 0, count=2),
    "cells": ONE | {"G": cell(np.split(ONE["G"], 3)), "Hr": cell(np.split(ONE["Hr"], 3, 1))},
    "unequal": ONE | {"G": cell(np.split(ONE["G"], [7])), "Hr": cell(np.split(ONE["Hr"], [7], 1))},
}


@pytest.mark.parametrize("saved", WARNED.values(), ids=WARNED)
def test_one_direct_link_beside_many_surfaces(load, saved):
    with pytest.warns(InputWarning, match="several surfaces") as said:
        count = len(load(saved))
    assert_same(load(saved, axes=offered(said[0].message)), ONE)
    place = re.search(r"--realisations (\w+)", str(said[0].message))[1]
    assert len(load(saved, realisations=place)) == count > 1


def test_the_printed_flags_can_be_added_to_the_command(tmp_path, capsys):
    small = {"G": ONE["G"][:6], "Hr": ONE["Hr"][:, :6], "Hd": ONE["Hd"]}
    np.savez(tmp_path / "c.npz", **in_parts({key: array.conj().T for key, array in small.items()}, -1))
    command = ["solve", str(tmp_path / "c.npz"), "--sinr-db", "3", "--noise-dbm", "-80", "--bits", "1"]
    command += ["--conjugate", "all", "--output", str(tmp_path / "s.npz")]
    assert main(command) == 0
    assert main(command + capsys.readouterr().err.rpartition("give ")[2].splitlines()[0].split()) == 0
    assert "G, Hr and Hd are conjugated" in capsys.readouterr().err
    right = irslib.solve_cells(*small.values(), bits=1, **TARGETS)
    assert irslib.load_solution(tmp_path / "s.npz").power_w == pytest.approx(right.power_w)


def test_two_real_realisations_are_read_with_a_warning_unless_that_is_stated(load):
    usual = {key: array[:2].real for key, array in MANY.items()}
    with pytest.warns(InputWarning, match="real and imaginary parts"):
        assert_same(load(usual), usual)
    assert_same(load(usual, realisations="first"), usual)
    assert_same(load(usual, axes={key: f"realisation,{names}" for key, names in AXES.items()}), usual)
    complex_pair = {key: array[:2] for key, array in MANY.items()}
    assert_same(load(complex_pair), complex_pair)


def test_parts_that_pass_for_two_antennas_and_two_receivers():
    feed, out = in_parts({"G": ONE["G"][:, 0], "Hr": ONE["Hr"][0]}, -1).values()
    with pytest.warns(InputWarning, match="real and imaginary parts") as said:
        irslib.problem_from_cells(feed, out, conjugate=False)
    problem = irslib.problem_from_cells(feed, out, axes=offered(said[0].message))
    np.testing.assert_allclose(problem.tiles.ravel(), ONE["G"][:, 0] * ONE["Hr"][0])


@pytest.mark.parametrize(
    ("saved", "names"),
    [
        (in_parts(ONE, -1), "cell,antenna,part"),
        (in_parts(ONE, 1), "cell,part,antenna"),
        (ONE | in_parts({"G": ONE["G"]}, 0), "part,cell,antenna"),
        (by_surfaces(ONE, -1), "cell,antenna,surface"),
        (by_surfaces(ONE, 0), "surface,cell,antenna"),
    ],
)
def test_the_other_arrays_follow_one_that_is_named(load, saved, names):
    assert_same(load(saved, axes={"G": names}), ONE)
    assert_same([irslib.problem_from_cells(*saved.values(), axes={"G": names})], ONE)


def test_other_cell_arrays_follow_one_that_is_named(load):
    assert_same(load(REFUSED["a cell for each part"][0], axes={"G": "cell,antenna,part"}), ONE)
    assert_same(load(WARNED["cells"], axes={"G": "cell,antenna,surface"}), ONE)
    assert_same(load(REFUSED["a cell of columns"][0], axes={"Hr": "cell,receiver"}), ONE)


def test_a_list_of_surfaces_in_python():
    feed, out = ONE["G"][:5], ONE["Hr"][:, :5]
    axes = {"G": "cell,antenna,surface", "Hr": "receiver,cell,surface"}
    found = irslib.solve_cells(np.split(feed, [2]), np.split(out, [2], 1), ONE["Hd"], axes=axes, bits=1)
    assert found.power_w == irslib.solve_cells(feed, out, ONE["Hd"], bits=1).power_w


def test_a_cascade_of_surfaces_and_a_cell_of_cascades(load):
    cascade = np.einsum("kc,cn->ckn", ONE["Hr"], ONE["G"])
    for saved, names in [
        (np.stack(np.split(cascade, 2), -1), "cell,receiver,antenna,surface"),
        (cell(cascade.swapaxes(0, 1)), "cell,antenna,receiver"),
        (cell(cascade), "receiver,antenna,cell"),
    ]:
        assert_same(load({"cascade": saved, "Hd": ONE["Hd"]}, axes={"cascade": names}), ONE)


def test_cell_arrays_with_two_indices(load):
    grids = {key: cell((h[:, None] for rows in MANY[key] for h in rows), (5, 3)) for key in ("Hr", "Hd")}
    saved = grids | {"G": cell(MANY["G"])}
    assert_same(load(saved, axes={"Hr": "cell,realisation,receiver", "Hd": "antenna,realisation,receiver"}), MANY)
    with pytest.raises(InputError, match="Hr: expected one row of cells.*--axes"):
        load(saved)
    with pytest.raises(InputError, match="tiles: expected one row of cells"):
        load({"direct": np.ones((1, 1)), "tiles": cell([np.ones((1, 1))] * 6, (2, 3))})


def test_a_struct_for_each_receiver_with_its_target(tmp_path):
    users = np.array(list(zip(ONE["Hr"], ONE["Hd"], [1, 2, 3], strict=True)), "O,O,O")
    users.dtype.names = ("Hr", "Hd", "sinr_db")
    scipy.io.savemat(tmp_path / "c.mat", {"G": ONE["G"], "users": users})
    problem = irslib.load_problem(tmp_path / "c.mat", axes={"Hr": "cell,receiver"}, noise_dbm=-80)
    assert_same([problem], ONE)
    assert problem.sinr_db.tolist() == [1, 2, 3]


def test_columns_of_one_receiver_can_still_be_realisations(load):
    usual = {"G": MANY["G"], "Hr": MANY["Hr"][:, :1], "Hd": MANY["Hd"][:, :1]}
    columns = {key: cell(usual[key].swapaxes(1, 2)) for key in ("Hr", "Hd")}
    axes = {"Hr": "cell,receiver", "Hd": "antenna,receiver"}
    assert_same(load(columns | {"G": cell(MANY["G"])}, axes=axes), usual)
    usual["G"] = np.stack([ONE["G"]] * 5)
    assert_same(load(columns | {"G": ONE["G"]}, axes=axes, realisations="last"), usual)
    assert_same(load(columns | {"G": ONE["G"]}, axes={"Hr": "cell,realisation", "Hd": "antenna,realisation"}), usual)
    in_a_list = [row[:5, None] for row in ONE["Hr"]]
    assert len(irslib.solve_cells(ONE["G"][:5], in_a_list, axes={"Hr": "cell,receiver"}, bits=1)) == 3


def test_rows_that_are_named_as_a_matrix_are_pointed_out(load):
    saved, _ = REFUSED["a cell of rows"]
    with pytest.warns(InputWarning, match="Hr is read as realisations") as said:
        assert len(load(saved, axes=AXES)) == 3
    assert_same(load(saved, axes=offered(said[0].message)), ONE)


def test_an_uplink(load):
    uplink = {key: array.conj().T for key, array in ONE.items()}
    assert_same(load(uplink, conjugate="all"), ONE)
    assert_same([irslib.problem_from_cells(*uplink.values(), conjugate="all")], ONE)
    with pytest.warns(InputWarning, match="--conjugate all"):
        load(uplink, conjugate=True)
    with pytest.raises(InputError, match="conjugate: expected True, False or 'all'"):
        load(uplink, conjugate="G")


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"G": "cell,antenna,subcarriers"}, "wideband channels are not supported"),
        ({"G": "cell,antenna,frequency"}, "wideband"),
        ({"G": "cell,antenna,taps"}, "wideband"),
        ({"Hr": "rx_antenna,cell"}, "receivers with several antennas are not supported"),
        ({"Hr": "antenna,cell"}, "receivers with several antennas"),
        ({"Hd": "receiver,antenna,antenna"}, "receivers with several antennas"),
        ({"G": "cell,part"}, "G: expected a real and an imaginary part on the axis 'part', found 4"),
        ({"Hd": "surface,antenna"}, "Hd: expected the axes receiver, antenna, found 3 surfaces"),
    ],
)
def test_axes_that_the_model_or_the_array_lacks(axes, message):
    with pytest.raises(InputError, match=message):
        irslib.problem_from_cells(*ONE.values(), axes=axes)


def test_complex_numbers_have_no_axis_of_parts(load):
    with pytest.raises(InputError, match="G: expected real numbers"):
        load(ONE | {"G": np.stack([ONE["G"]] * 2, -1)}, axes={"G": "cell,antenna,part"})


@pytest.mark.parametrize(("count", "n_receivers"), [(4, 1), (3, 1), (4, 2), (3, 2)])
@pytest.mark.parametrize("is_direct_shared", [False, True])
def test_tiles_of_one_antenna_whose_last_axes_matlab_has_dropped(load, count, n_receivers, is_direct_shared):
    rng = np.random.default_rng(0)
    direct, tiles = gaussian(rng, count, n_receivers, 1), gaussian(rng, count, 6, 4, n_receivers, 1)
    if is_direct_shared:
        direct[:] = direct[0]
    saved = {"direct": direct[0] if is_direct_shared else direct[..., 0], "tiles": tiles.squeeze()}
    problems = load(saved | {"n_info": np.full((1, 1), n_receivers)}, realisations="first")
    np.testing.assert_array_equal([one.direct for one in problems], direct)
    np.testing.assert_array_equal([one.tiles for one in problems], tiles)


def test_dropped_axes_are_pointed_out(load):
    def saved(count):
        return {"direct": np.ones((count, 1)), "tiles": np.ones((count, 6, 4)), "n_info": np.ones((1, 1))}

    with pytest.warns(InputWarning, match="4 realisations of one antenna, give --realisations first"):
        assert len(load(saved(4), harvest_dbm=-10, harvesters=irslib.LogisticHarvester())) == 1
    assert len(load(saved(4) | {"n_info": np.full((1, 1), 4)}, realisations="first")) == 1  # one receiver is too few
    with pytest.raises(InputError, match="3 realisations of one antenna, give --realisations first"):
        load(saved(3))


def test_a_saved_problem_stays_one_problem(tmp_path):
    irslib.save_problem(irslib.draw_problem(irslib.Scenario(n_tiles=4)), tmp_path / "p.mat")
    assert irslib.load_problem(tmp_path / "p.mat", realisations="first").tiles.shape == (4, 45, 4, 8)


def test_cells_of_one_antenna_whose_last_axes_matlab_has_dropped(load):
    usual = MANY | {"G": MANY["G"][..., :1], "Hd": MANY["Hd"][..., :1]}
    assert_same(load({key: array.squeeze() for key, array in usual.items()}, realisations="first"), usual)


def test_tiles_in_parts_give_a_warning(load):
    saved = {"direct": np.ones((3, 4, 2)), "tiles": np.ones((6, 5, 3, 4, 2)), "n_info": np.full((1, 1), 3)}
    with pytest.warns(InputWarning, match="real and imaginary parts.*--realisations last"):
        assert len(load(saved)) == 2
    assert len(load(saved, realisations="last")) == 2


@needs_shared
@pytest.mark.parametrize(
    ("name", "options", "powers_dbm"),
    [
        ("real_and_imaginary.npz", {"axes": {"G": "cell,antenna,part"}, "bits": 1}, [-0.705]),
        ("two_surfaces.mat", {"axes": {"G": "cell,antenna,surface"}, "bits": 1}, [-1.734]),
        ("cell_per_user.mat", {"axes": {"Hr": "cell,receiver"}, "conjugate": True, "bits": 1}, [-2.355]),
        ("uplink.npz", {"conjugate": "all", "bits": 1}, [-3.712]),
        ("one_antenna_tiles.mat", {"realisations": "first"}, [-6.651, -4.180, -5.275, -4.096]),
    ],
)
def test_the_reference_inputs(name, options, powers_dbm):
    problems = irslib.load_problems(SHARED / "reference" / "inputs" / name, sinr_db=10, noise_dbm=-80, **options)
    assert [irslib.solve(problem).power_dbm for problem in problems] == pytest.approx(powers_dbm, abs=1e-3)
