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
        for (why, file), names in verdict.not_verified.groupby(["why", "file"], sort=False)["name"]:
            heads = dict.fromkeys(_head(name, names.tolist()) for name in names)
            typer.echo(f"not verified in {file}: {', '.join(heads)} ({why})")
        if not verdict.has_digest:
            typer.echo("The result has no digest, so an edit of those would not show.")
    if not verdict.passed:
        typer.echo(f"{result}: {verdict}", err=True)
        raise typer.Exit(NO_SOLUTION)
    if not quiet:
        typer.echo(f"{result}: {verdict}")


def _head(name: str, names: list[str]) -> str:
    """A group of figures, such as the versions, is named once."""
    group = name.rpartition(".")[0]
    return f"{group}.*" if group and sum(n.startswith(f"{group}.") for n in names) > 2 else name
