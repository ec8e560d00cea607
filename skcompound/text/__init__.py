"""Reading the names and numbers that people type."""
