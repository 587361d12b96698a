"""What is true: the inequalities of docs/bounds.md, in plain NumPy."""
