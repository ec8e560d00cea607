"""Compound e-values for testing many hypotheses with few replicates each."""

import lazy_loader

__version__ = "0.3.0"

# The public names are listed in __init__.pyi. They load on first use, so that
# `skcompound --help` does not wait for scikit-learn.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
