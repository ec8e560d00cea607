"""Whole analyses: the named methods, discover, Result, select and combine."""
