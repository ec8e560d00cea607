"""The command as a process: how it starts and ends."""

from skcompound.files import tables


def test_running_out_of_memory_gives_a_message(command, monkeypatch):
    def exhaust(path):
        raise MemoryError

    monkeypatch.setattr(tables, "read_bytes", exhaust)
    status, _, errors = command("discover", "large.csv")
    assert status == 2
    assert "not enough memory" in errors
