"""From a dataset to the values that are tested: filters, logarithms, normalisation."""
