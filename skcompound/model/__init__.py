"""Least squares on each row, and the kinds of noise that it can allow for."""
