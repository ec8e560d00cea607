"""Cross-fitting and scoring."""
