"""From measurements to the summary table: contrasts, trend and counts."""
