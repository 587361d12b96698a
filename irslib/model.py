"""The addresses that the system model had up to release 0.3.0, which notebooks and pickles from then still use.

New code imports `irslib.codebook` and its neighbours directly.
"""

import sys

from irslib import channels, codebook, harvesters, propagation, scenario, tile

__path__: list[str] = []  # it was a package, and `addresses.py` supplies its module `rays`

for _module in (channels, codebook, harvesters, propagation, scenario, tile):
    sys.modules[_module.__name__.replace("irslib", __name__, 1)] = _module
