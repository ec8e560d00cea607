"""The `skcompound` command. Each subcommand imports what it needs only when it runs."""

import sys
from contextlib import redirect_stderr, redirect_stdout

import click

from skcompound import __version__
from skcompound.cli.demo import demo
from skcompound.cli.discover import discover
from skcompound.cli.plan import plan
from skcompound.cli.select import combine, select
from skcompound.cli.terminal import ForgivingStream, printable
from skcompound.exceptions import listening, listing
from skcompound.io.writing import noting_replaced


@click.group(
    commands=[demo, discover, select, combine, plan], context_settings={"max_content_width": 100}
)
@click.version_option(__version__, message="%(prog)s %(version)s")
def app() -> None:
    """Test thousands of hypotheses with few replicates, with a bounded false discovery rate."""


def main(arguments: list[str] | None = None) -> None:
    """Run the command. A failure gives one paragraph, and status 2 if no file was written."""
    with (
        noting_replaced() as written,
        redirect_stdout(output := ForgivingStream(sys.stdout)),
        redirect_stderr(ForgivingStream(sys.stderr)),
        listening(lambda text: print(f"Warning: {printable(text)}", file=sys.stderr)),
    ):
        status, problem = _run(arguments)
        output.flush()
        if output.failure and not problem:
            status = status or 2
            problem = f"The summary could not be printed: {output.failure.strerror}."
        if problem:
            done = f" Written all the same: {listing(path.name for path in written)}."
            print(f"Error: {problem}{done * bool(written)}", file=sys.stderr)
    sys.exit(1 if status == 2 and written else status)


def _run(arguments: list[str] | None) -> tuple[int | str | None, str]:
    """The exit status, and what went wrong if that has not been told."""
    # On Windows, click expands arguments as a shell would. It would take the "~" of a formula
    # for the home folder, and only the commands that take several files need it.
    has_formula = (sys.argv[1:] if arguments is None else arguments)[:1] in (["discover"], ["plan"])
    try:
        return app(arguments, prog_name="skcompound", windows_expand_args=not has_formula), ""
    except SystemExit as stop:
        return stop.code, ""
    except (ValueError, OSError, ImportError) as error:
        return 2, " ".join(str(error).splitlines())
    except MemoryError:
        return 2, (
            "There is not enough memory for this input. Use a machine with more, leave out the "
            "columns that you do not need, or save the matrix as .npy, which is read a block at a "
            "time."
        )
