"""From a sample sheet to a design, and to the hypotheses that are tested in it."""
