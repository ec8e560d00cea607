"""Arrays, blocks, projections and solvers."""
