"""The parameters of `irslib study`. The notebooks' own defaults are the smallest that still test them."""

from typing import Any

EVERY = "*"  # parameters for every notebook that takes them

Profile = dict[str, dict[str, Any]]  # notebook number → parameters

QUICK: Profile = {
    EVERY: {"draws": 6, "workers": 2},  # more workers would gain little here, and each needs 350 MB
    "02": {"small_draws": 2, "small_size": [2, 3, 3]},
    "03": {"sinr_db": [0, 10, 20]},
    "04": {"n_modes": [15, 30, 45, 90, 300], "n_tiles": [2, 4, 6, 8]},
    "05": {"harvest_dbm": [-20, -10, 0, 3]},
    "06": {"n_modes": [30, 45, 90, 300], "n_tiles": [2, 4, 6, 8]},
    "07": {"variants": ["ERs at 6 m", "gentler harvester"]},
    "08": {"surfaces": [[24, 20], [48, 40], [96, 100]]},
}

PAPER: Profile = {
    EVERY: {"draws": 200, "workers": 0},
    "02": {"small_draws": 20, "small_size": [2, 3, 4], "penalties_w": [1e1, 1e3, 1e5, 1e8]},
    "03": {"sinr_db": [0, 5, 10, 15, 20], "info_work_budget": 5e7},
    "04": {"n_modes": [15, 30, 45, 90, 300], "n_tiles": [2, 4, 6, 8, 12]},
    "05": {"harvest_dbm": [-20, -10, -5, 0, 3]},
    "06": {"n_modes": [30, 45, 90, 300], "n_tiles": [2, 4, 6, 8, 12]},
    "07": {"variants": "all"},
    "08": {"surfaces": [[24, 20], [48, 40], [72, 60], [96, 100]]},
}

PROFILES = {"quick": QUICK, "paper": PAPER}
