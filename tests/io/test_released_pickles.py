"""What a release's functions returned can be unpickled today."""

import pickle
import subprocess
import sys

import pytest
from helpers import ROOT, release

from irslib.addresses import MOVED

DUMP = """
import pickle, sys
import irslib

problem = irslib.draw_problem(scenario := irslib.Scenario(n_tiles=2, n_modes=3), 0)
solution = irslib.Solution(status="unknown")
things = [scenario, problem, solution, irslib.evaluate(problem, [0, 1], problem.direct.conj())]
things += [irslib.LinearHarvester(0.5), irslib.MeasuredHarvester([1e-3, 1e-2], [1e-4, 2e-3])]
things += [irslib.Paths.from_angles([1e-4], arrival_deg=[[10, 20]], departure_deg=[[30, 40]])]
pickle.dump((things[3].power_w, things), sys.stdout.buffer)
"""
LOAD = """
import pickle, sys
power_w, (scenario, problem, solution, evaluation, linear, measured, paths) = pickle.load(sys.stdin.buffer)
import irslib

again = irslib.evaluate(problem, [0, 1], problem.direct.conj())
assert type(evaluation) is type(again) and evaluation.power_w == power_w == again.power_w
assert (scenario.n_modes, solution.status, linear.efficiency) == (3, "unknown", 0.5)
assert isinstance(paths, irslib.Paths) and measured.output_w(1e-2) == 2e-3
"""


@pytest.mark.parametrize("commit", ["b71bad1", "7323f4e", "a0064a6", "5972672"])
def test_a_releases_objects_load_in_a_new_process(commit, tmp_path):
    dumped = subprocess.check_output([sys.executable, "-c", DUMP], cwd=release(commit, tmp_path))
    subprocess.run([sys.executable, "-c", LOAD], cwd=ROOT, input=dumped, check=True)


def test_every_moved_class_is_found():
    for module, names in MOVED.items():
        assert [pickle.loads(f"c{module}\n{name}\n.".encode()).__name__ for name in names] == list(names)
