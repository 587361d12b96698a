"""Named axes and cascaded channels: each layout must give the very problem of the usual one."""

import itertools
import re

import numpy as np
import pytest
import scipy.io
from helpers import gaussian

import irslib
from irslib.cli import main

TARGETS = {"sinr_db": 3, "noise_dbm": -80}
FLAGS = ["--sinr-db", "3", "--noise-dbm", "-80", "--bits", "1"]


def channels(n_cells=5, n_antennas=3, n_users=2, count=4):
    rng = np.random.default_rng(1)
    shapes = {"G": (n_cells, n_antennas), "Hr": (n_users, n_cells), "Hd": (n_users, n_antennas)}
    return {key: gaussian(rng, count, *shape) for key, shape in shapes.items()}


def assert_same(problems, usual):
    assert len(problems) == len(usual["G"])
    for problem, feed, out, direct in zip(problems, usual["G"], usual["Hr"], usual["Hd"], strict=True):
        np.testing.assert_allclose(problem.tiles[:, 0], np.einsum("kc,cn->ckn", out, feed), rtol=1e-12)
        np.testing.assert_allclose(problem.direct, direct, rtol=1e-12)


@pytest.fixture
def load(tmp_path):
    def run(variables, **options):
        scipy.io.savemat(tmp_path / "c.mat", variables)
        return irslib.load_problems(tmp_path / "c.mat", **TARGETS, **options)

    return run


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_any_order_of_equal_axes(load, order):
    usual = channels(3, 3, 3, 3)
    names = {"G": ["cell", "antenna"], "Hr": ["receiver", "cell"], "Hd": ["receiver", "antenna"]}
    axes = {key: ",".join((["realisation"] + own)[axis] for axis in order) for key, own in names.items()}
    assert_same(load({key: array.transpose(order) for key, array in usual.items()}, axes=axes), usual)


def test_a_square_array_is_read_with_a_warning_whose_flags_work(load, tmp_path, capsys):
    usual = channels(n_cells=3, n_antennas=3, n_users=3, count=1)
    columns = {"G": usual["G"][0], "Hr": usual["Hr"][0].T, "Hd": usual["Hd"][0].T}
    with pytest.warns(irslib.InputWarning, match="equal sizes leave the axes open") as said:
        load(columns, conjugate=False)
    flags = re.search("or else (.+?) OR", str(said[0].message))[1].split()
    assert main(["solve", str(tmp_path / "c.mat"), *FLAGS, *flags, "--output", str(tmp_path / "s.npz")]) == 0
    cascade = np.einsum("kc,cn->ckn", usual["Hr"][0], usual["G"][0])
    right = irslib.solve(irslib.problem_from_cells(cascade=cascade, direct=usual["Hd"][0], bits=1, **TARGETS))
    assert irslib.load_solution(tmp_path / "s.npz").power_w == pytest.approx(right.power_w)
    assert "warning" not in capsys.readouterr().err


def test_as_many_users_as_antennas_need_no_names(load):
    usual = channels(n_antennas=2, count=1)
    assert_same(load({key: array[0] for key, array in usual.items()}), usual)


def test_single_links_with_realisations_at_either_end(load):
    usual = channels(n_antennas=1, n_users=1)
    saved = {"G": usual["G"][..., 0], "Hr": usual["Hr"][:, 0].T, "Hd": usual["Hd"][:, 0]}
    assert_same(load(saved, axes={"G": "realisation,cell", "Hr": "cells, realizations", "Hd": "realisation"}), usual)
    for options in ({}, {"realisations": "last", "conjugate": False}):
        with pytest.raises(irslib.InputError, match="--axes G=realisation,cell --axes Hr=cell,realisation"):
            load(saved, **options)


@pytest.mark.parametrize("count", [1, 4])
def test_paths_are_summed_and_matlab_may_drop_the_last_axis(load, count):
    usual, rng = channels(count=count), np.random.default_rng(2)

    def split(array):
        parts = gaussian(rng, *array.shape[1:], 5, count)
        parts[:, :, 0] += np.moveaxis(array, 0, -1) - parts.sum(axis=2)
        return parts if count > 1 else parts[..., 0]

    axes = {"G": "cell,antenna", "Hr": "receiver,cell", "Hd": "receiver,antenna"}
    axes = {key: f"{names},path,realisation" for key, names in axes.items()}
    assert_same(load({key: split(array) for key, array in usual.items()}, axes=axes), usual)


@pytest.mark.parametrize("conjugate", [False, True])
def test_a_cascade(load, conjugate):
    usual = channels()
    saved = {"H": np.einsum("rkc,rcn->cnkr", usual["Hr"], usual["G"]), "D": usual["Hd"]}
    saved = {key: array.conj() if conjugate else array for key, array in saved.items()}
    axes = {"cascade": "cell,antenna,receiver,realisation", "Hd": "realisation,receiver,antenna"}
    assert_same(load(saved, keys={"cascade": "H", "Hd": "D"}, axes=axes, conjugate=conjugate), usual)
    with pytest.raises(irslib.InputError, match="choose --axes cascade="):
        load({"cascade": saved["H"]}, keys={"Hd": "none"})


def test_names_from_python_and_a_shared_array(load):
    usual = channels()
    usual["G"][:] = usual["G"][0]
    saved = usual | {"G": usual["G"][0].T}
    assert_same(load(saved, axes={"G": "antenna,cell"}), usual)
    alone = irslib.problem_from_cells(saved["G"], usual["Hr"][0], usual["Hd"][0], axes={"G": ("antenna", "cell")})
    assert_same([alone], {key: array[:1] for key, array in usual.items()})


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"G": "cell,antena"}, "did you mean 'antenna'"),
        ({"H": "cell"}, "unknown array with axes 'H'"),
        ({"G": "cell,cell"}, "'cell' twice"),
        ({"G": "cell"}, r"G: expected 1 axes \(cell\), found shape \(5, 3\)"),
        ({"G": "cell,receiver"}, "G: expected the axes cell, antenna, found 3 receivers"),
        ({"G": "antenna,cell", "Hr": "receiver,cell", "Hd": "receiver,antenna"}, "sizes that agree, found G: 5 ant"),
        ("G=cell,antenna", "a mapping"),
    ],
)
def test_wrong_names_are_refused(load, axes, message):
    with pytest.raises(irslib.InputError, match=message):
        load({key: array[0] for key, array in channels().items()}, axes=axes)


def test_realisations_times_levels_are_held_to_the_size_limit(load):
    with pytest.raises(irslib.InputError, match=r"all realisations together.*\(3000, 5, 1024, 2, 3\)"):
        load(channels(count=3000), bits=10)
