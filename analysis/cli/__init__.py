"""The `gridclear` command."""

import sys
from typing import Annotated

import typer

from analysis.cli import check, example, solving
from analysis.cli.options import GroupedCommand, with_declared_flags

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _command in solving.COMMANDS:
    app.command(cls=GroupedCommand)(with_declared_flags(_command))
app.command("check")(check.command)
app.command("example")(example.command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"gridclear {version('gridclear')}")
        raise typer.Exit


@app.callback()
def _gridclear(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Clear day-ahead electricity markets with flexible demand, and explain the prices.

    Try: gridclear clear ieee30-prds --out day

    Exit status: 0 solved, 1 no solution, 2 bad input.
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy code page must not lose a finished solve
            stream.reconfigure(errors="replace")
    app(prog_name="gridclear")
