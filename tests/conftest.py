import os
import signal

import matplotlib
import pytest
from hypothesis import settings

from irslib.solvers.proof.searches.tree import Tree

matplotlib.use("Agg")
os.environ["TQDM_DISABLE"] = "1"  # in the notebooks' kernels, a bar that appears only after a delay would not repeat
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")

# A shell's background job starts with Ctrl-C ignored, and would hand that on to the processes that tests start.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def press_ctrl_c_in_the_next_tree_search(monkeypatch):
    walk = Tree.advance

    def press(*arguments):
        monkeypatch.setattr(Tree, "advance", walk)
        signal.raise_signal(signal.SIGINT)
        return walk(*arguments)

    return lambda: monkeypatch.setattr(Tree, "advance", press)
