"""The first steps of a pipeline, and the base of every estimator that reads data."""
