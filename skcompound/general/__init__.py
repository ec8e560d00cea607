"""E-values for any distribution: optimal discovery, universal inference and their limits."""
