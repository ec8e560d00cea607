"""Formulas, covariates and hypotheses."""
