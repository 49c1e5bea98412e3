"""The `gridclear` command. Each subcommand is the function `command` of the module of its name."""

import sys
from importlib import import_module
from typing import Annotated

import typer

_COMMANDS: tuple[str, ...] = (
    "clear",
    "compare",
    "sweep",
    "explain",
    "commit",
    "equilibrium",
    "feeder",
)
_COMMANDS += ("check", "example")

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _name in _COMMANDS:
    app.command(_name)(import_module(f"analysis.cli.{_name}").command)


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
