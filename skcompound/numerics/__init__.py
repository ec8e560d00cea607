"""Array machinery that knows no statistics: blocks, logs and interpolation."""
