"""From evidence to discoveries: e-BH and its relatives."""
