import numpy as np
import pytest
from helpers import db, fixed

import irslib
from irslib.study import Point, geometry
from irslib.study.runner import printed, trials
from irslib.study.runner.measure import measure


def test_a_far_field_design_costs_what_it_claims_only_far_away():
    def cost_db(**changes):
        claim, real = (
            measure(Point("", method, changes, {"work_budget": 1e6}), 0)["power_dbm"]
            for method in ("optimal", "far_design")
        )
        return real - claim

    assert cost_db() > 8
    assert cost_db(station_distance_m=2e5, energy_distance_m=1e5, info_distance_m=1e5) == pytest.approx(0, abs=0.01)


def test_the_far_codebook_has_the_far_fields_modes_and_the_cells_true_channels():
    near = irslib.Scenario(near_field=True)
    problem, modes = trials.far_codebook(near, 1), [0, 5, 44, 7, 7, 20, 31, 2]
    phases = irslib.draw_problem(irslib.Scenario(), 1).cell_phases(modes)
    np.testing.assert_allclose(problem.channel(modes), irslib.draw_cell_problem(near, 1).channel_at(phases), rtol=1e-9)


def test_the_certificate_of_a_local_optimum_fails_where_the_penalty_is_small():
    small = {"n_tiles": 2, "n_modes": 3, "n_antennas": 2, "n_phases": 1, "sinr_db": 3}
    problem = irslib.draw_problem(irslib.Scenario(**small))
    best = irslib.solve(problem)
    end = irslib.solve(problem, "algorithm1", start=best.modes, penalty_w=1e4 * best.power_w)
    assert max(printed.local_columns(problem, end, 1e4 * best.power_w).values()) < 0.01
    assert min(printed.local_columns(problem, end, 0.1 * best.power_w).values()) > 0.1


def test_outage_of_one_receiver_with_and_without_extra_power():
    problem = fixed([[1e-3, 0, 0, 0]], 1)
    design = irslib.beamform(problem, [0])
    columns = trials.error_columns(problem, design, -20, 0)
    assert 35 < columns["outage_percent"] < 65 and columns["worst_margin_db"] == pytest.approx(db(0.81), abs=1e-5)
    louder = trials.with_extra_power(design, 1)
    assert louder.power_dbm == pytest.approx(design.power_dbm + 1) == db(np.sum(np.abs(louder.beams) ** 2)) + 30
    assert trials.error_columns(problem, louder, -20, 0)["outage_percent"] == 0


def test_only_a_far_field_model_with_near_receivers_gets_a_warning():
    assert "as near as 2 m" in geometry.note(irslib.Scenario()) and "59 m" in geometry.note(irslib.Scenario())
    assert "as near as 10 m" in geometry.warning(irslib.Scenario(n_energy=0))
    for changes in ({"near_field": True}, {"energy_distance_m": 40, "info_distance_m": 50}, {"cells": 2, "n_tiles": 1}):
        assert geometry.note(irslib.Scenario(**changes)) == ""
