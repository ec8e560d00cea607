"""The command as a process: how it starts and ends."""

import io
import os
import signal
import subprocess
import sys
from pathlib import Path

import click
import pytest

import skcompound

posix = pytest.mark.skipif(sys.platform != "linux", reason="needs signals and /dev/full")


class Failing(io.StringIO):
    """A stream that raises an error as soon as something is printed."""

    def __init__(self, error):
        super().__init__()
        self.error = error

    def write(self, text):
        raise self.error


@pytest.fixture
def arguments(tmp_path, matrix, sheet, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matrix.to_csv("m.csv")
    sheet.replace({"KO": "IFN\u03b3"}).to_csv("s.csv", index=False)
    return ["discover", "m.csv", "--samples", "s.csv", "--test", "group"]


def launch(arguments, before="", stdout=subprocess.PIPE, **variables):
    program = f"{before}\nimport runpy\nrunpy.run_module('skcompound', run_name='__main__')"
    environment = {name: text for name, text in os.environ.items() if name != "PYTHONUNBUFFERED"}
    environment |= {"PYTHONPATH": str(Path(skcompound.__file__).parents[1]), **variables}
    command = [sys.executable, "-c", program, *arguments]
    return subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, env=environment)


@posix
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_closed_pipe_ends_quietly(arguments, unbuffered):
    reader, writer = os.pipe()
    os.close(reader)
    ended = launch([*arguments, "-o", "o.csv"], stdout=writer, PYTHONUNBUFFERED=unbuffered)
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (0, b"")
    assert len(Path("o.csv").read_text().splitlines()) == 41


@posix
@pytest.mark.parametrize(("output", "status"), [([], 2), (["-o", "o.csv"], 1)])
def test_a_full_disk_gives_one_line(arguments, output, status):
    with open("/dev/full", "w") as full:
        ended = launch([*arguments, *output], stdout=full)
    (line,) = ended.stderr.decode().splitlines()
    assert (ended.returncode, "'o.csv'" in line) == (status, bool(output))
    assert "could not be printed" in line


def test_a_terminal_that_is_not_unicode(arguments):
    ended = launch(arguments, PYTHONIOENCODING="cp1252")
    assert ended.returncode == 0
    assert rb"IFN\u03b3" in ended.stdout


@posix
@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT"])
def test_termination_leaves_no_temporary_file(arguments, tmp_path, name):
    (tmp_path / "temp").mkdir()
    # The signal comes when a file is opened while the workbook has temporary files.
    stop = f"""
import os, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sent = []
def stop(event, _):
    if event == "open" and not sent and os.listdir("temp"):
        sent.append(True)
        signal.raise_signal(signal.{name})
sys.addaudithook(stop)
"""
    ended = launch([*arguments, "-o", "o.xlsx"], stop, TMPDIR=str(tmp_path / "temp"))
    assert (ended.returncode, ended.stderr) == (-signal.Signals[name], b"")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["m.csv", "s.csv", "temp"]


@pytest.mark.parametrize(
    ("error", "before", "after"),
    [(ValueError("x"), 2, 1), (MemoryError(), 2, 1), (click.UsageError("x"), 2, 1),
     (SystemExit(3), 3, 3)],
)  # fmt: skip
def test_status_2_means_that_nothing_was_written(
    command, arguments, monkeypatch, error, before, after
):
    monkeypatch.setattr(sys, "stdout", Failing(error))
    assert command(*arguments, "-o", "o.csv")[0] == after
    assert command(*arguments)[0] == before


@pytest.mark.parametrize(("name", "expanded"), [("discover", False), ("combine", True)])
def test_windows_leaves_a_formula_alone(command, monkeypatch, name, expanded):
    seen = {}
    monkeypatch.setattr(click.Group, "main", lambda *_, **options: seen.update(options))
    command(name, "~ 0 + group")
    assert seen["windows_expand_args"] is expanded


def test_a_second_file_is_not_dropped(command, arguments):
    status, _, errors = command(*arguments, "--samples", "m.csv")
    assert status == 2
    assert "--samples takes one value" in errors


def test_running_out_of_memory_gives_a_message(command, arguments, monkeypatch):
    monkeypatch.setattr(sys, "stdout", Failing(MemoryError()))
    status, _, errors = command(*arguments)
    assert status == 2
    assert "not enough memory" in errors
