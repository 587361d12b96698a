"""How the bounds are computed fast: in single precision, for 16 modes at a time."""
