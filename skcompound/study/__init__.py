"""From an analyst's matrix, sample sheet and options to a problem that is ready to fit."""
