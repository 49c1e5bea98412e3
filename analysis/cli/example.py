from pathlib import Path
from typing import Annotated

import typer

import analysis
from analysis.cli.terminal import plain_errors


def command(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="The study to copy. Omit it to list them."),
    ] = None,
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="The new folder. Default: NAME.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The same as DIR.")] = None,
) -> None:
    """List the bundled studies, or copy one as a template."""
    with plain_errors():
        studies = analysis.example(name, out or folder)
    for study in studies.itertuples():
        typer.echo(
            f"Copied {name} to {study.folder}" if name else f"{study.name:<17}{study.description}"
        )
