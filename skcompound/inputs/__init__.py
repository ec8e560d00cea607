"""From tables and arrays to a dataset: roles of columns, matching samples, reshaping."""
