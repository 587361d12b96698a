"""WMMSE, the rival for the sum rate, and the points of a study that run it."""

import numpy as np
import pytest

import irslib
from irslib.solvers.power_budget.wmmse import wmmse
from irslib.study import Point
from irslib.study.runner import budget
from irslib.study.runner.measure import measure

SIZES = {"n_info": 3, "n_energy": 0, "n_antennas": 4, "n_tiles": 1, "cells": 12}
QUESTION = {"surface": "rician", "objective": "sum_rate", "max_power_dbm": 5}


def drawn(seed=0, **options):
    return budget.draw(irslib.Scenario(**SIZES), seed, surface="rician", **options).replace(max_power_dbm=5)


@pytest.mark.parametrize("weights", [None, [2, 0.3, 0]])
def test_its_design_keeps_the_budget_and_lies_between_one_start_and_the_bound(weights):
    problem = drawn()
    one, many = (wmmse(problem, starts=starts, weights=weights) for starts in (1, 12))
    best = irslib.maximise(problem, "sum_rate", weights=weights, work_budget=1e6)
    heard_w = abs(problem.channel(many.setting) @ many.beams.T) ** 2
    sinr = np.diag(heard_w) / (heard_w.sum(axis=1) - np.diag(heard_w) + problem.noise_w)
    assert many.value == pytest.approx(np.log2(1 + sinr) @ (weights or np.ones(3)))
    assert many.power_dbm == pytest.approx(5)
    assert max(one.value - 1e-9, 0.99 * best.value) <= many.value <= best.upper_bound


def test_it_aligns_all_paths_of_one_user_even_beside_a_dead_element():
    feed, out, direct = irslib.rician_channels(8, 1, 1)
    feed[3] = 0
    problem = irslib.problem_from_cells(feed, out, direct, bits="free").replace(max_power_dbm=0)
    amplitude = abs(problem.tiles).sum() + abs(problem.direct).sum()
    assert wmmse(problem).value == pytest.approx(np.log2(1 + 1e-3 * amplitude**2 / problem.noise_w[0]), rel=1e-3)


@pytest.mark.parametrize("snr_db", [130, 170])
def test_a_strong_link_does_not_lose_its_noise(snr_db):
    direct = 10 ** (snr_db / 20) * np.eye(2)
    problem = irslib.Problem(direct=direct / 2, tiles=[[direct / 2]], n_info=2, noise_dbm=30, free_phases=True)
    found = wmmse(problem.replace(max_power_dbm=30))
    gain = np.abs(problem.channel(found.setting)[0, 0]) ** 2
    assert found.value == pytest.approx(2 * np.log2(1 + gain / 2), rel=1e-9)


def test_a_point_runs_it_on_the_points_own_channels():
    row = measure(Point("", "maximise", SIZES, QUESTION | {"wmmse_starts": 2, "direct_gain_db": 25}), 3)
    assert row["value"] == wmmse(drawn(3, direct_gain_db=25), starts=2, seed=3).value and row["upper_bound"] is None


def test_each_channel_option_changes_its_own_link():
    plain, strong, sighted = drawn(), drawn(direct_gain_db=20), drawn(feed_rician_factor=1e6)
    assert np.allclose(strong.direct / plain.direct, 10) and np.array_equal(strong.tiles, plain.tiles)
    first, second, *_ = np.linalg.svd(sighted.tiles[:, 0, 0], compute_uv=False)
    assert second < 0.01 * first and np.array_equal(sighted.direct, plain.direct)


@pytest.mark.parametrize(
    ("scenario", "options", "message"),
    [
        ({"n_energy": 1}, {}, "information receivers only"),
        ({}, {"bits": 1}, "free phases"),
        ({}, {"max_power_dbm": None}, "a power budget"),
        ({}, {"objective": "min_sinr"}, "the objective sum_rate"),
        ({}, {"wmmse_starts": 0}, "starts"),
        ({}, {"work_budget": 1}, "work_budget"),
    ],
)
def test_it_refuses_what_it_cannot_do(scenario, options, message):
    with pytest.raises(irslib.InputError, match=message):
        measure(Point("", "maximise", SIZES | scenario, QUESTION | {"wmmse_starts": 1} | options), 0)
