"""Claims and their assumptions, and how they pass through a pipeline or a search."""
