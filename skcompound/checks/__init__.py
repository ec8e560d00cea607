"""Every check of the data. A check reads a fit, and returns findings."""
