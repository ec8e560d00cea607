"""Constructions of compound e-values, one a file."""
