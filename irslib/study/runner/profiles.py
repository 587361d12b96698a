"""The parameters of `irslib study`. The notebooks' own defaults are the published experiments."""

from typing import Any

EVERY = "*"  # parameters for every notebook that takes them

Profile = dict[str, dict[str, Any]]  # notebook number → parameters

# The first draws of some of the published points, so that every row can be held against a published one.
QUICK: Profile = {
    EVERY: {"draws": 6, "workers": 2},  # more workers would gain little here, and each needs 350 MB
    "03": {"sinr_db": [0, 10, 20], "n_modes": [45, 300]},
    "04": {"n_tiles": [2, 4, 6, 8]},
    "05": {"harvest_dbm": [-20, -10, 0, 3]},
    "06": {"n_tiles": [2, 4, 6, 8]},
    "07": {"variants": ["printed pre-selection", "near field"]},  # the verdicts rest on the first
    "08": {"surfaces": [[24, 20], [48, 40], [96, 100]], "bound_draws": 1},
    "11": {"distance_m": [2, 8, 32], "error_db": [-30, -20]},
    "13": {"draws": 1, "rates": [2, 12]},
    "14": {"draws": 3, "power_dbm": [-10, 0, 20], "n_cells": [25, 100], "rival_draws": 1, "rival_power_dbm": [0]},
    "15": {"small_draws": 2, "penalty_ratios": [1, 1000], "big_m_ratios": [10]},
    "16": {"draws": 2, "workers": 1},
}

PAPER: Profile = {
    EVERY: {"draws": 200, "workers": 0},
    "02": {"large_draws": 20},
    "03": {"large_draws": 20},
    "08": {"bound_draws": 20},
    "13": {"draws": 10},
    "14": {"draws": 20, "rival_draws": 20},
    "15": {"small_draws": 30},
    "16": {"draws": 10},
}

PROFILES: dict[str, Profile] = {"quick": QUICK, "paper": PAPER, "published": {EVERY: {}}}
