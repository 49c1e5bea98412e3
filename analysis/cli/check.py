from pathlib import Path
from typing import Annotated

import typer

import analysis
from analysis.cli import options
from analysis.cli.terminal import NO_SOLUTION, plain_errors


def command(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A folder written by --out.")],
    quiet: options.Quiet = False,
) -> None:
    """Verify a stored result from its tables alone."""
    with plain_errors():
        verdict = analysis.check(result)
    if not quiet:
        for test in verdict.tests.itertuples():
            mark = "ok  " if test.passed else "FAIL"
            typer.echo(
                f"{mark} {test.condition:<52} {test.residual:8.1e} (limit {test.tolerance:.0e})"
            )
    if not verdict.passed:
        typer.echo(f"{result}: {verdict}", err=True)
        raise typer.Exit(NO_SOLUTION)
    if not quiet:
        typer.echo(f"{result}: {verdict}")
