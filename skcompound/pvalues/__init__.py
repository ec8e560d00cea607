"""Constructions of ordinary and compound p-values."""
