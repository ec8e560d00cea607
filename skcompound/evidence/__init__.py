"""The summary table, priors, e-values and p-values."""
