"""What the solvers need of the machine: the compiler, vector instructions, threads and the clock."""
