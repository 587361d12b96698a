"""The best beams for fixed modes: the compiled solve, and the CVXPY reference."""
