"""The `skcompound` command. Each subcommand imports what it needs only when it runs."""

import sys

import click

from skcompound import __version__
from skcompound.cli.combine import combine
from skcompound.cli.demo import demo
from skcompound.cli.discover import discover
from skcompound.cli.select import select
from skcompound.cli.terminal import printable
from skcompound.exceptions import listening


@click.group(
    commands=[demo, discover, select, combine], context_settings={"max_content_width": 100}
)
@click.version_option(__version__, message="%(prog)s %(version)s")
def app() -> None:
    """Test thousands of hypotheses with few replicates, with a bounded false discovery rate."""


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Bad input ends it with one paragraph and exit status 2."""
    with listening(lambda text: print(f"Warning: {printable(text)}", file=sys.stderr)):
        try:
            app(arguments, prog_name="skcompound")
        except (ValueError, OSError, ImportError) as error:
            print(f"Error: {' '.join(str(error).splitlines())}", file=sys.stderr)
            sys.exit(2)
        except MemoryError:
            print(
                "Error: There is not enough memory for this input. Use a machine with more, leave "
                "out the columns that you do not need, or save the matrix as .npy, which is read "
                "a block at a time.",
                file=sys.stderr,
            )
            sys.exit(2)
