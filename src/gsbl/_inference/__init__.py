"""The one descent loop, its linear solvers, and what is computed from its result."""
