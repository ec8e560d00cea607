"""The command as a process: how it starts and ends."""

import subprocess
import sys
from pathlib import Path

import skcompound
from skcompound.files import tables


def test_running_out_of_memory_gives_a_message(command, monkeypatch):
    def exhaust(path):
        raise MemoryError

    monkeypatch.setattr(tables, "read_bytes", exhaust)
    status, _, errors = command("discover", "large.csv")
    assert status == 2
    assert "not enough memory" in errors


def test_unused_parts_of_numpy_wait_and_nothing_is_lost_at_exit():
    program = """
import atexit, sys
import skcompound.cli.app
from skcompound.__main__ import run

def main():
    import scipy.special
    print("numpy.f2py.crackfortran" in sys.modules, "numpy.testing._private" in sys.modules)
    from numpy.polynomial import Polynomial
    import numpy
    numpy.testing.assert_equal(Polynomial([1, 2])(3), 7)
    atexit.register(print, "tidied")
    sys.exit(0)

skcompound.cli.app.main = main
run()
"""
    root = Path(skcompound.__file__).parents[1]
    # -E, lest the environment turn off the buffering that could lose output.
    output = subprocess.check_output([sys.executable, "-E", "-c", program], cwd=root, text=True)
    assert output.split() == ["False", "False", "tidied"]
