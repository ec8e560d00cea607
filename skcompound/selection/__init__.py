"""From evidence to discoveries: e-BH and its relatives, and the rules for a whole family."""
