"""Lets ``python -m skcompound`` run the command."""

from skcompound.cli.app import main

if __name__ == "__main__":
    main()
