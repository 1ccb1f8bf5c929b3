"""The public functions, which join readers, physics and solvers."""
