"""Distributions of variances and of effects, and the solvers that learn them."""
