"""Whole analyses: studies, named methods, tuning and guarantees."""
