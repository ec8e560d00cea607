import pytest

from skcompound.cli.app import main


@pytest.fixture
def command(capsys):
    """Run the command in this process; gives its exit status, output and errors."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run
