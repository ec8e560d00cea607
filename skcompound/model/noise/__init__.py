"""The kinds of noise, one in each file. Each is a subclass of `Kind`, and is found by itself."""
