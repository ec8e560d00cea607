"""The entry point of ``skcompound`` and ``python -m skcompound``."""

import gc


def run() -> None:
    """Run the command as a process of its own."""
    # Imports make many objects and no garbage. Collecting among them, as they load and again at
    # exit, would slow a typical run noticeably.
    gc.set_threshold(1_000_000)
    try:
        from skcompound.cli.app import main

        main()
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
