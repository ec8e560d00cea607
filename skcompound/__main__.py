"""The entry point of ``skcompound`` and ``python -m skcompound``."""

import gc
import os
import sys
import warnings


def run() -> None:
    """Run the command as a process of its own."""
    # Imports make many objects and no garbage. Collecting among them, as they load and again at
    # exit, would slow a typical run noticeably.
    gc.set_threshold(1_000_000)
    # Our products are small, and starting the library's threads costs more than they save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # openpyxl warns of styles and extensions that it drops, which hold no values.
    warnings.filterwarnings("ignore", module="openpyxl")
    warnings.showwarning = lambda text, *_, **__: print(f"Warning: {text}", file=sys.stderr)
    try:
        from skcompound.io.writing import exit_in_order_when_stopped

        # Before any library registers its own tidying, which must run first.
        exit_in_order_when_stopped()
        from skcompound.cli.app import main

        main()
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
