"""A compiled solver for problem (27), the convex program of each iteration of Algorithm 1, at the paper's sizes.

`irslib/lifting.py` states the program, and docs/methods.md derives the method. From the top down:

    step.py         what Algorithm 1 calls: the threads, the limits and the progress
    program.py      the program's data, and the memory that it needs
    interior.py     the interior-point method
    pairs.py        the elimination of each pair of modes from Newton's system
    blocks.py       the compiled passes over the matrices Ŵ
    matrices.py     their linear algebra, on sixteen small matrices at once
"""
